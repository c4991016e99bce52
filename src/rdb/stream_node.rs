//! The listpack that holds a run of stream entries.

use super::element::{Element, Fields, Name, StreamId, Value, Visit};
use super::error::{Error, Result};
use super::listpack::{Backlen, Builder, Listpack};
use super::packed::{Item, Items};
use super::writer::Writer;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;
/// A server's default node limits.
const NODE_ENTRIES: usize = 100;
const NODE_BYTES: u64 = 4096;

fn count(items: &mut Listpack<'_>) -> Result<i64> {
    Some(items.required()?.integer()?)
        .filter(|n| *n >= 0)
        .ok_or_else(|| Error::damaged("a stream node has a negative count"))
}

/// Visits the live entries and returns their number.
pub fn decode(base: StreamId, items: &mut Listpack<'_>, visit: Visit<'_>) -> Result<u64> {
    let stated = (count(items)?, count(items)?);
    let shared: Vec<Item<'_>> = (0..count(items)?).map(|_| items.required()).collect::<Result<_>>()?;
    if count(items)? != 0 {
        return Err(Error::damaged("a stream node's header does not end in 0"));
    }
    let (mut live, mut deleted) = (0, 0);
    while let Some(flags) = items.next()? {
        let flags = flags.integer()?;
        let ms = base.ms.wrapping_add(items.required()?.integer()? as u64);
        let seq = base.seq.wrapping_add(items.required()?.integer()? as u64);
        let mut fields = Fields::new();
        let item_count = if flags & SAME_FIELDS != 0 {
            for name in &shared {
                fields.push((name.to_vec(), items.required()?.to_vec()));
            }
            fields.len() + 3
        } else {
            for _ in 0..count(items)? {
                fields.push((items.required()?.to_vec(), items.required()?.to_vec()));
            }
            2 * fields.len() + 4
        };
        if count(items)? != item_count as i64 {
            return Err(Error::damaged("a stream entry states the wrong number of items"));
        }
        if flags & DELETED != 0 {
            deleted += 1;
            continue;
        }
        live += 1;
        visit(&Element::new(Name::Id(StreamId { ms, seq }), Value::Fields(fields)))?;
    }
    if stated != (live, deleted) {
        return Err(Error::damaged("a stream node states the wrong number of entries"));
    }
    Ok(live as u64)
}

/// Decides where nodes end, so that counting them and writing them agree.
#[derive(Default)]
pub struct NodeCounter {
    pub nodes: u64,
    entries: usize,
    bytes: u64,
}

impl NodeCounter {
    /// Returns whether this entry starts a node.
    pub fn add(&mut self, size: u64) -> bool {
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
pub struct NodeWriter {
    pub counter: NodeCounter,
    entries: Vec<(StreamId, Fields)>,
    backlen: Option<Backlen>,
}

impl NodeWriter {
    pub fn new(backlen: Option<Backlen>) -> Self {
        Self { counter: NodeCounter::default(), entries: Vec::new(), backlen }
    }

    pub fn add(&mut self, out: &mut Writer<'_>, entry: &Element<'_>) -> Result<()> {
        if self.counter.add(entry.size()) {
            self.flush(out)?;
        }
        if let Name::Id(id) = entry.name {
            self.entries.push((id, entry.value.fields().to_vec()));
        }
        Ok(())
    }

    pub fn flush(&mut self, out: &mut Writer<'_>) -> Result<()> {
        let entries = std::mem::take(&mut self.entries);
        let Some((base, first)) = entries.first() else { return Ok(()) };
        let mut node = Builder::new(self.backlen);
        [entries.len(), 0, first.len()].into_iter().for_each(|n| node.integer(n as i64));
        first.iter().try_for_each(|(name, _)| node.string(name))?;
        node.integer(0);
        for (id, fields) in &entries {
            let same = fields.iter().map(|field| &field.0).eq(first.iter().map(|field| &field.0));
            let count = fields.len() as i64;
            node.integer(if same { SAME_FIELDS } else { 0 });
            node.integer(id.ms.wrapping_sub(base.ms) as i64);
            node.integer(id.seq.wrapping_sub(base.seq) as i64);
            if !same {
                node.integer(count);
            }
            for (name, value) in fields {
                if !same {
                    node.string(name)?;
                }
                node.string(value)?;
            }
            node.integer(if same { count + 3 } else { 2 * count + 4 });
        }
        out.plain_string(&base.raw())?;
        out.string(&node.finish()?)
    }
}
