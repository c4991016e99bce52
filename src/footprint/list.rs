//! The memory of a list, which is a quicklist of containers or a single container.

use std::collections::VecDeque;

use super::allocator::allocation;
use super::model::Model;
use super::packed::ContainerSize;
use super::sizes::{CountingWalk, Observer};
use crate::rdb::blocks::{BlockBuffers, Blocks, PLAIN_NODE};
use crate::rdb::reader::StringHead;
use crate::rdb::{Layout, Result};

/// The limit on a node's bytes that also applies when the setting limits its number of items.
const SAFE_BYTES: u64 = 8192;

/// Adds up the memory of a list, node by node.
struct QuicklistSize<'m> {
    model: &'m Model<'m>,
    nodes: u64,
    memory: u64,
    /// The bytes that compression would save in the latest nodes. They are not subtracted yet, because a server does
    /// not compress the nodes near the end of a list.
    last_savings: VecDeque<u64>,
    /// The size of the first node, if that could be the whole list.
    first: Option<u64>,
}

/// Whether a node is within `list-max-listpack-size`.
fn fits(model: &Model<'_>, bytes: u64, items: u64) -> bool {
    match model.settings.list_fill {
        fill @ ..0 => bytes <= 2048 << fill.unsigned_abs().min(5),
        fill => items <= fill.max(1) as u64 && bytes <= SAFE_BYTES,
    }
}

impl QuicklistSize<'_> {
    /// Adds a node. `compressed` is the size of its LZF form, if the file stores it compressed.
    fn add(&mut self, bytes: u64, items: u64, compressed: Option<u64>) {
        if self.nodes == 0 && fits(self.model, bytes, items) {
            self.first = Some(bytes);
        }
        self.memory += self.model.layouts.list_node + allocation(bytes);
        self.nodes += 1;
        let depth = self.model.settings.list_compress_depth;
        if depth == 0 || self.nodes <= depth {
            return;
        }
        let saving = compressed.map_or(0, |packed| allocation(bytes).saturating_sub(allocation(8 + packed)));
        self.last_savings.push_back(saving);
        if self.last_savings.len() as u64 > depth {
            self.memory -= self.last_savings.pop_front().unwrap_or(0);
        }
    }

    fn memory(&self) -> u64 {
        match self.first {
            Some(bytes) if self.nodes == 1 && self.model.layouts.packs_sets_and_lists => allocation(bytes),
            _ => self.model.layouts.list + self.memory,
        }
    }
}

pub(crate) fn memory(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    let mut list = QuicklistSize { model, nodes: 0, memory: 0, last_savings: VecDeque::new(), first: None };
    let layout = walk.value.layout;
    if layout.has_nodes() && model.release.loads_layout(layout) {
        stored_nodes(&mut list, walk)?;
    } else {
        pushed_items(&mut list, walk)?;
    }
    Ok(list.memory())
}

/// Adds the nodes as the file has them. A server keeps those, whatever its own limit is.
fn stored_nodes(list: &mut QuicklistSize<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<()> {
    let (model, layout) = (list.model, walk.value.layout);
    let is_kept = model.keeps_containers(layout);
    let reader = walk.value.rewind()?;
    let mut blocks = Blocks::open(reader, layout)?;
    let mut scratch = BlockBuffers::default();
    while blocks.remaining > 0 {
        let (start, seen) = (reader.offset(), blocks.seen);
        let is_plain = layout == Layout::Quicklist && reader.length()? == PLAIN_NODE;
        let head = reader.string_head()?;
        reader.seek(start)?;
        let mut packed = ContainerSize::new(model.layouts.container);
        blocks.next(reader, &mut scratch, &mut |element| {
            walk.counter.count(element);
            if !is_kept {
                packed.text(element.value.text());
            }
            Ok(())
        })?;
        let compressed = matches!(head, StringHead::Lzf { .. }).then(|| head.stored_size());
        list.add(if is_kept { head.size() } else { packed.bytes }, blocks.seen - seen, compressed);
        if is_plain {
            list.first = None;
        }
    }
    Ok(())
}

fn pushed_items(list: &mut QuicklistSize<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<()> {
    let empty = ContainerSize::new(list.model.layouts.container);
    let (mut node, mut items) = (empty, 0);
    walk.each(|element| {
        let mut grown = node;
        grown.text(element.value.text());
        if items > 0 && !fits(list.model, grown.bytes, items + 1) {
            list.add(node.bytes, items, None);
            (grown, items) = (empty, 0);
            grown.text(element.value.text());
        }
        node = grown;
        items += 1;
    })?;
    list.add(node.bytes, items, None);
    Ok(())
}
