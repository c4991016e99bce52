//! Streams: radix trees of nodes, groups, consumers and pending entries.

use super::allocator::{POINTER, allocation, string};
use super::layouts::Layouts;
use super::model::Model;
use super::radix;
use super::sizes::{CountingWalk, Observer};
use super::table::HashTableKind;
use crate::rdb::blocks::Blocks;
use crate::rdb::stream::{Group, Idmp};
use crate::rdb::{Extra, Layout, Result, StreamId};

/// The sizes of the list of the groups in which an entry is pending, and of one node of that list.
const LIST: u64 = 48;
const LIST_NODE: u64 = 24;

fn tree_of_ids(layouts: &Layouts, ids: impl Iterator<Item = StreamId>) -> u64 {
    radix::tree(layouts, &mut ids.map(StreamId::raw).collect::<Vec<[u8; 16]>>())
}

fn tree_of_names<'a>(layouts: &Layouts, names: impl Iterator<Item = &'a Vec<u8>>) -> u64 {
    radix::tree(layouts, &mut names.collect::<Vec<&Vec<u8>>>())
}

pub(crate) fn memory(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    let (layouts, layout) = (model.layouts, walk.value.layout);
    let reader = walk.value.rewind()?;
    let mut memory = layouts.stream;
    let mut first_ids = Vec::new();
    for _ in 0..Blocks::open(reader, layout)?.remaining {
        // The walk below refuses an ID of another length.
        first_ids.push(<[u8; 16]>::try_from(reader.string(&mut Vec::new())?).unwrap_or_default());
        let head = reader.string_head()?;
        reader.skip(head.stored_size())?;
        memory += allocation(head.size());
    }
    memory += radix::tree(layouts, &mut first_ids);
    let Extra::Stream(meta) = walk.each(|_| {})? else { return Ok(memory) };
    if !meta.groups.is_empty() {
        memory += groups(layouts, &meta.groups);
    }
    if let Some(idmp) = meta.idmp.as_ref().filter(|_| model.release.loads_layout(Layout::Stream(4))) {
        memory += producers(layouts, idmp);
    }
    Ok(memory)
}

fn groups(layouts: &Layouts, groups: &[Group]) -> u64 {
    let mut memory = tree_of_names(layouts, groups.iter().map(|group| &group.name));
    for group in groups {
        memory += layouts.group + layouts.pending_entry * group.pending.len() as u64;
        memory += tree_of_ids(layouts, group.pending.iter().map(|entry| entry.id));
        memory += tree_of_names(layouts, group.consumers.iter().map(|consumer| &consumer.name));
        for consumer in &group.consumers {
            memory += layouts.consumer + string(consumer.name.len() as u64);
            memory += tree_of_ids(layouts, consumer.pending.iter().copied());
        }
    }
    let mut pending: Vec<StreamId> = groups.iter().flat_map(|group| &group.pending).map(|entry| entry.id).collect();
    if layouts.indexes_pending && !pending.is_empty() {
        memory += LIST_NODE * pending.len() as u64;
        pending.sort_unstable();
        pending.dedup();
        memory += LIST * pending.len() as u64 + tree_of_ids(layouts, pending.into_iter());
    }
    memory
}

/// The memory of the idempotency IDs, by which a stream recognises a message that a producer sends twice.
fn producers(layouts: &Layouts, idmp: &Idmp) -> u64 {
    /// The size of a producer, including the header of its table.
    const PRODUCER: u64 = 24 + 56;
    if idmp.producers.is_empty() {
        return 0;
    }
    let mut memory = tree_of_names(layouts, idmp.producers.iter().map(|producer| &producer.name));
    for producer in &idmp.producers {
        memory += PRODUCER + HashTableKind::Entries.filled(0, producer.ids.len() as u64);
        for (name, _) in &producer.ids {
            memory += allocation(4 * POINTER + name.len() as u64);
        }
    }
    memory
}
