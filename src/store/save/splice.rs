//! Saving a long collection by encoding only the blocks that edits fall in.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::index::blocking;
use crate::index::collection::{CollectionIndex, IndexedCollection};
use crate::rdb::backlen::Backlen;
use crate::rdb::blocks::PACKED_NODE;
use crate::rdb::encode::PlainEncoder;
use crate::rdb::listpack::{ListpackBuilder, is_disputed_string};
use crate::rdb::stream::LiveEntries;
use crate::rdb::stream_node::NodeWriter;
use crate::rdb::{Format, Kind, Layout, Name, Result, Source, Spill, Writer, ziplist};
use crate::store::slot::SharedElement;
use crate::store::{EditedCollection, ElementId};

/// A server's default limits for a list node.
const NODE_ITEMS: usize = 128;
const NODE_BYTES: u64 = 8192;

/// The blocks to encode, each with its new elements and the ordinal that each of them precedes.
type Dirty = BTreeMap<usize, Vec<(u64, SharedElement)>>;

/// Byte ranges that make up an encoded value when they are copied in order.
pub(crate) type Pieces = Vec<(Source, Range<u64>)>;

/// Re-encodes the edited blocks. Returns `None` if the value is small or its layout cannot take the edits.
pub(crate) fn value(contents: &EditedCollection, format: Format, compress: bool) -> Result<Option<(Layout, Pieces)>> {
    let Some(stored) = contents.stored.as_ref().filter(|stored| stored.value.is_long || contents.kind == Kind::Stream)
    else {
        return Ok(None);
    };
    let (layout, whole) = (stored.value.layout, blocking(|| stored.whole())?);
    let form = PlainEncoder { layout, expiry_base: stored.head.expiry_base };
    let fits = contents.edits.slots.values().filter_map(|slot| slot.now.as_ref()).all(|element| form.holds(element));
    if !fits || !(layout.is_plain() || layout.has_nodes()) || whole.block_count() == 0 {
        return Ok(None);
    }
    // All new bytes go to one spill. A range without a source refers to that spill.
    let (mut spill, mut ranges) = (Spill::default(), Vec::<(Option<&Source>, Range<u64>)>::new());
    let (mut nodes, mut next) = (whole.block_count() as u64, 0);
    for (block, inserts) in dirty_blocks(contents, &whole)? {
        let (elements, backlen) = edited_block(contents, stored, &whole, block, inserts)?;
        let start = spill.size();
        let out = &mut Writer::new(&mut spill, format, compress);
        let Some(written) = write_block(out, &form, &elements, backlen.or(format.backlen))? else { return Ok(None) };
        ranges.extend([(Some(&stored.value.source), whole.bytes_of(next..block)), (None, start..spill.size())]);
        nodes = nodes - 1 + written;
        next = block + 1;
    }
    ranges.push((Some(&stored.value.source), whole.bytes_of(next..whole.block_count())));
    let (count, head) = (blocking(|| contents.count())?, spill.size());
    let extra = blocking(|| contents.extra_now())?;
    form.write_head(
        &mut Writer::new(&mut spill, format, compress),
        if layout.is_plain() { count } else { nodes },
        &extra,
    )?;
    ranges.insert(0, (None, head..spill.size()));
    let mut layout = layout;
    if let Layout::Stream(stored_level) = layout {
        let (meta, tail) = (blocking(|| contents.stream_meta())?, spill.size());
        let level = stored_level.max(meta.level().min(format.stream_level().unwrap_or(1)));
        let first = blocking(|| contents.first())?;
        let first_id = first.and_then(|entry| if let Name::Id(id) = entry.name { Some(id) } else { None });
        meta.write(
            &mut Writer::new(&mut spill, format, compress),
            level,
            LiveEntries { length: count, first_id: first_id.unwrap_or_default() },
        )?;
        ranges.push((None, tail..spill.size()));
        layout = Layout::Stream(level);
    }
    let new = spill.into_source()?;
    Ok(Some((layout, ranges.into_iter().map(|(source, range)| (source.unwrap_or(&new).clone(), range)).collect())))
}

fn dirty_blocks(contents: &EditedCollection, whole: &CollectionIndex) -> Result<Dirty> {
    let slots = &contents.edits.slots;
    let mut dirty: Dirty =
        slots.keys().filter_map(|id| id.ordinal()).map(|ordinal| (whole.block_of(ordinal), Vec::new())).collect();
    let inserts = match contents.kind {
        // A server does not care about the order of these types' elements, so the new ones go at the end.
        Kind::Hash | Kind::Set | Kind::Zset | Kind::PathHash => {
            slots.keys().filter(|id| id.ordinal().is_none()).map(|id| (whole.count, *id)).collect()
        }
        _ => blocking(|| contents.inserts(whole))?,
    };
    for (before, id) in inserts {
        // Re-encode the previous node too: it may end in deleted stream entries with higher IDs than the new entry.
        dirty.entry(whole.block_of(before.saturating_sub(1))).or_default();
        if let Some(element) = blocking(|| contents.get(id))? {
            dirty.entry(whole.block_of(before)).or_default().push((before, element));
        }
    }
    Ok(dirty)
}

fn edited_block(
    contents: &EditedCollection,
    stored: &IndexedCollection,
    whole: &CollectionIndex,
    block: usize,
    inserts: Vec<(u64, SharedElement)>,
) -> Result<(Vec<SharedElement>, Option<Backlen>)> {
    let first = whole.first_of(block);
    let (originals, cursor) = stored.decode(whole.bytes_of(block..block).start, first)?;
    let (mut inserts, mut elements) = (inserts.into_iter().peekable(), Vec::new());
    for (ordinal, original) in (first..).zip(originals) {
        while let Some((_, inserted)) = inserts.next_if(|insert| insert.0 <= ordinal) {
            elements.push(inserted);
        }
        match contents.edits.slots.get(&ElementId(ordinal)) {
            Some(slot) => elements.extend(slot.now.clone()),
            None => elements.push(original),
        }
    }
    elements.extend(inserts.map(|insert| insert.1));
    Ok((elements, cursor.backlen))
}

/// Writes a block, and returns its number of nodes. Returns `None` if a list item must not go into a listpack.
fn write_block(
    out: &mut Writer<'_>,
    form: &PlainEncoder,
    elements: &[SharedElement],
    backlen: Option<Backlen>,
) -> Result<Option<u64>> {
    match form.layout {
        Layout::Stream(_) => {
            let mut nodes = NodeWriter::new(backlen);
            for entry in elements {
                nodes.add(out, entry)?;
            }
            nodes.flush(out)?;
            Ok(Some(nodes.counter.nodes))
        }
        Layout::Quicklist if elements.iter().any(|item| is_disputed_string(item.size())) => Ok(None),
        Layout::Quicklist | Layout::QuickZiplist => write_list_nodes(out, form.layout, elements).map(Some),
        _ => {
            for element in elements {
                form.write(out, element)?;
            }
            Ok(Some(1))
        }
    }
}

fn write_list_nodes(out: &mut Writer<'_>, layout: Layout, mut rest: &[SharedElement]) -> Result<u64> {
    let mut nodes = 0;
    while !rest.is_empty() {
        let mut bytes = 0;
        let fits = |item: &&SharedElement| {
            bytes += item.size() + 4;
            bytes <= NODE_BYTES
        };
        let (node, later) = rest.split_at(rest.iter().take(NODE_ITEMS).take_while(fits).count().max(1));
        let items = node.iter().map(|item| item.value.text().load()).collect::<Result<Vec<_>>>()?;
        if layout == Layout::Quicklist {
            let mut listpack = ListpackBuilder::new(None);
            for item in &items {
                listpack.string(item)?;
            }
            out.length(PACKED_NODE)?;
            out.string(&listpack.finish()?)?;
        } else {
            out.string(&ziplist::build(items.iter().map(|item| &item[..]))?)?;
        }
        nodes += 1;
        rest = later;
    }
    Ok(nodes)
}
