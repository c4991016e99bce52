//! Stream nodes: the listpacks that hold a stream's entries.
//!
//! A node starts with the counts of live and deleted entries, the field names that entries may share, and a 0. Each
//! entry has its flags, its ID relative to the node's ID, its fields (only the values, if it uses the shared names),
//! and the number of listpack entries that all this took.

use super::element::{Element, Fields, Name, Value, Visit};
use super::stream::StreamId;
use crate::rdb::containers::listpack::{Listpack, ListpackBuilder};
use crate::rdb::containers::packed::{PackedEntries, PackedEntry};
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::backlen::Backlen;
use crate::rdb::wire::allocation::try_copy;
use crate::rdb::wire::writer::Writer;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;
/// A server's default node limits.
const NODE_ENTRIES: usize = 100;
const NODE_BYTES: u64 = 4096;

fn count(items: &mut Listpack<'_>) -> Result<i64> {
    let count = items.required()?.integer()?;
    if count < 0 {
        return Err(Error::damaged("a stream node has a negative count"));
    }
    Ok(count)
}

/// Which entries a walk visits. `XDEL` and `XTRIM` only flag an entry, so its bytes stay as long as its node does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum EntriesToVisit {
    #[default]
    Live,
    Deleted,
}

/// The state of a walk over a stream's nodes, and what it has noticed about them.
#[derive(Clone, Debug, Default)]
pub(crate) struct NodeWalk {
    pub(crate) visits: EntriesToVisit,
    pub(crate) deleted: u64,
    pub(crate) has_empty: bool,
    /// The ID of the first node that is out of order, so that a search by ID would miss its entries.
    pub(crate) misplaced: Option<StreamId>,
    /// The highest ID of a node or a live entry so far.
    top: Option<StreamId>,
}

/// Visits one node's entries, and returns the number of live ones.
pub fn decode(nodes: &mut NodeWalk, base: StreamId, items: &mut Listpack<'_>, visit: Visit<'_>) -> Result<u64> {
    if nodes.top >= Some(base) {
        nodes.misplaced.get_or_insert(base);
    }
    nodes.top = Some(base);
    let stated_live = count(items)?;
    let stated_deleted = count(items)?;
    let shared: Vec<PackedEntry<'_>> = (0..count(items)?).map(|_| items.required()).collect::<Result<_>>()?;
    if count(items)? != 0 {
        return Err(Error::damaged("a stream node's header does not end in 0"));
    }
    let mut live = 0;
    let mut deleted = 0;
    while let Some(flags) = items.next()? {
        let flags = flags.integer()?;
        let ms = base.ms.wrapping_add(items.required()?.integer()? as u64);
        let seq = base.seq.wrapping_add(items.required()?.integer()? as u64);
        let mut fields = Fields::new();
        let item_count = if flags & SAME_FIELDS != 0 {
            for name in &shared {
                fields.push((name.to_vec()?, items.required()?.to_vec()?));
            }
            fields.len() + 3
        } else {
            for _ in 0..count(items)? {
                fields.push((items.required()?.to_vec()?, items.required()?.to_vec()?));
            }
            2 * fields.len() + 4
        };
        if count(items)? != item_count as i64 {
            return Err(Error::damaged("a stream entry states the wrong number of items"));
        }
        let id = StreamId { ms, seq };
        let is_deleted = flags & DELETED != 0;
        if is_deleted {
            deleted += 1;
        } else {
            live += 1;
            nodes.top = nodes.top.max(Some(id));
            if id < base {
                nodes.misplaced.get_or_insert(base);
            }
        }
        if is_deleted == (nodes.visits == EntriesToVisit::Deleted) {
            visit(&Element::new(Name::Id(id), Value::Fields(fields)))?;
        }
    }
    if stated_live != live || stated_deleted != deleted {
        return Err(Error::damaged("a stream node states the wrong number of entries"));
    }
    if live + deleted == 0 {
        return Err(Error::damaged("a stream node has no entries"));
    }
    nodes.deleted += deleted as u64;
    nodes.has_empty |= live == 0;
    Ok(live as u64)
}

/// Decides where nodes end, so that counting them and writing them agree.
#[derive(Default)]
pub(crate) struct NodeCounter {
    pub(crate) nodes: u64,
    entries: usize,
    bytes: u64,
}

impl NodeCounter {
    /// Counts an entry of this size, and returns whether it starts a new node.
    pub(crate) fn add(&mut self, size: u64) -> bool {
        let starts = self.nodes == 0 || self.entries == NODE_ENTRIES || self.bytes + size > NODE_BYTES;
        if starts {
            *self = Self { nodes: self.nodes + 1, entries: 0, bytes: 0 };
        }
        self.entries += 1;
        self.bytes += size;
        starts
    }
}

/// Writes entries, which must come in ascending order, as nodes.
pub(crate) struct NodeWriter {
    pub(crate) counter: NodeCounter,
    entries: Vec<(StreamId, Fields)>,
    backlen: Option<Backlen>,
}

impl NodeWriter {
    pub(crate) fn new(backlen: Option<Backlen>) -> Self {
        Self { counter: NodeCounter::default(), entries: Vec::new(), backlen }
    }

    pub(crate) fn add(&mut self, out: &mut Writer<'_>, entry: &Element<'_>) -> Result<()> {
        if self.counter.add(entry.size()) {
            self.flush(out)?;
        }
        if let Name::Id(id) = entry.name {
            let mut fields = Fields::with_capacity(entry.value.fields().len());
            for (name, value) in entry.value.fields() {
                fields.push((try_copy(name)?, try_copy(value)?));
            }
            self.entries.push((id, fields));
        }
        Ok(())
    }

    pub(crate) fn flush(&mut self, out: &mut Writer<'_>) -> Result<()> {
        let entries = std::mem::take(&mut self.entries);
        let Some((base, first)) = entries.first() else { return Ok(()) };
        let mut node = ListpackBuilder::new(self.backlen);
        node.integer(entries.len() as i64);
        node.integer(0);
        node.integer(first.len() as i64);
        for (name, _) in first {
            node.string(name)?;
        }
        node.integer(0);
        for (id, fields) in &entries {
            let same = fields.iter().map(|field| &field.0).eq(first.iter().map(|field| &field.0));
            let count = fields.len() as i64;
            node.integer(if same { SAME_FIELDS } else { 0 });
            node.integer(id.ms.wrapping_sub(base.ms) as i64);
            node.integer(id.seq.wrapping_sub(base.seq) as i64);
            if same {
                for (_, value) in fields {
                    node.string(value)?;
                }
                node.integer(count + 3);
            } else {
                node.integer(count);
                for (name, value) in fields {
                    node.string(name)?;
                    node.string(value)?;
                }
                node.integer(2 * count + 4);
            }
        }
        out.plain_string(&base.raw())?;
        out.string(&node.finish()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::formats::format::Format;
    use crate::rdb::wire::scarce::{TOO_LARGE, assert_runs_out};

    #[test]
    fn writing_an_entry_that_memory_cannot_hold_is_an_error() {
        let fields = vec![(b"field".to_vec(), vec![b'a'; TOO_LARGE])];
        let entry = Element::new(Name::Id(StreamId { ms: 1, seq: 0 }), Value::Fields(fields));
        let mut sink = std::io::sink();
        let mut out = Writer::new(&mut sink, Format::redis(9), false);
        assert_runs_out(|| NodeWriter::new(None).add(&mut out, &entry));
    }

    #[test]
    fn reading_an_entry_that_memory_cannot_hold_is_an_error() {
        let mut node = ListpackBuilder::new(None);
        // One live entry and no shared names; then that entry's flags, ID and count of fields.
        for n in [1, 0, 0, 0, 0, 0, 0, 1] {
            node.integer(n);
        }
        node.string(b"field").unwrap();
        node.string(&vec![b'a'; TOO_LARGE]).unwrap();
        node.integer(6);
        let node = node.finish().unwrap();
        let read =
            || decode(&mut NodeWalk::default(), StreamId::default(), &mut Listpack::new(&node)?, &mut |_| Ok(()));
        assert_eq!(read().unwrap(), 1);
        assert_runs_out(read);
    }
}
