//! What a stream holds besides its entries: counters, groups, pending lists and idempotency state.
//!
//! Each level of the layout adds parts: 2 the history and a group's entries-read counter, 3 a consumer's active time,
//! 4 the idempotency state, and 5 the pending entries that have no owner.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use crate::rdb::error::{Error, Result, quoted};
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::writer::Writer;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub ms: u64,
    pub seq: u64,
}

impl StreamId {
    pub(crate) fn from_raw(raw: [u8; 16]) -> Self {
        let n = u128::from_be_bytes(raw);
        Self { ms: (n >> 64) as u64, seq: n as u64 }
    }

    pub(crate) fn raw(self) -> [u8; 16] {
        (u128::from(self.ms) << 64 | u128::from(self.seq)).to_be_bytes()
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.ms, self.seq)
    }
}

/// Everything in a stream except its entries. Parts that the stored layout lacks are `None`.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub struct StreamMeta {
    /// The length and first ID that the file states. A writer ignores them and uses the true ones.
    pub stated: LiveEntries,
    pub last_id: StreamId,
    pub history: Option<StreamCounters>,
    /// The groups are shared between copies, because the counters above change with every entry that is added or
    /// removed.
    pub groups: Arc<Vec<Group>>,
    pub idmp: Option<Idmp>,
}

/// The number of live entries, and the ID of the first (0-0 if there is none).
#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub struct LiveEntries {
    pub(crate) length: u64,
    pub(crate) first_id: StreamId,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub struct StreamCounters {
    pub(crate) max_deleted_id: StreamId,
    pub(crate) entries_added: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub struct Group {
    pub(crate) name: Vec<u8>,
    pub(crate) last_delivered_id: StreamId,
    pub(crate) entries_read: Option<u64>,
    pub(crate) pending: Vec<PendingEntry>,
    pub(crate) consumers: Vec<Consumer>,
    /// Pending entries that `XNACK` left without an owner, in order.
    pub(crate) released: Vec<StreamId>,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct PendingEntry {
    pub(crate) id: StreamId,
    pub(crate) delivery_time: i64,
    pub(crate) delivery_count: u64,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct Consumer {
    pub(crate) name: Vec<u8>,
    pub(crate) seen_time: i64,
    /// The time of the last successful read or claim; -1 means never.
    pub(crate) active_time: Option<i64>,
    pub(crate) pending: Vec<StreamId>,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Idmp {
    pub(crate) duration: u64,
    pub(crate) max_size: u64,
    pub(crate) producers: Vec<Producer>,
    pub(crate) added: u64,
    pub(crate) duplicates: u64,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct Producer {
    pub(crate) name: Vec<u8>,
    pub(crate) ids: Vec<(Vec<u8>, StreamId)>,
}

impl Default for Idmp {
    fn default() -> Self {
        Self { duration: 100, max_size: 100, producers: Vec::new(), added: 0, duplicates: 0 }
    }
}

fn read_id(reader: &mut Reader) -> Result<StreamId> {
    Ok(StreamId { ms: reader.length()?, seq: reader.length()? })
}

fn read_raw_id(reader: &mut Reader) -> Result<StreamId> {
    reader.array().map(StreamId::from_raw)
}

fn write_id(out: &mut Writer<'_>, id: StreamId) -> Result<()> {
    out.length(id.ms)?;
    out.length(id.seq)
}

impl Group {
    fn read(reader: &mut Reader, level: u8) -> Result<Self> {
        Ok(Self {
            name: reader.owned_string()?,
            last_delivered_id: read_id(reader)?,
            entries_read: if level >= 2 { Some(reader.length()?).filter(|n| *n != u64::MAX) } else { None },
            pending: reader.list(|r| {
                Ok(PendingEntry { id: read_raw_id(r)?, delivery_time: r.i64_le()?, delivery_count: r.length()? })
            })?,
            consumers: reader.list(|r| {
                Ok(Consumer {
                    name: r.owned_string()?,
                    seen_time: r.i64_le()?,
                    active_time: if level >= 3 { Some(r.i64_le()?) } else { None },
                    pending: r.list(read_raw_id)?,
                })
            })?,
            released: if level >= 5 { reader.list(read_raw_id)? } else { Vec::new() },
        })
    }

    fn write(&self, out: &mut Writer<'_>, level: u8) -> Result<()> {
        out.string(&self.name)?;
        write_id(out, self.last_delivered_id)?;
        if level >= 2 {
            out.length(self.entries_read.unwrap_or(u64::MAX))?;
        }
        // Below level 5, a pending entry with no owner breaks the server, so it is left out.
        let dropped: BTreeSet<&StreamId> = if level < 5 { self.released.iter().collect() } else { BTreeSet::new() };
        let pending: Vec<&PendingEntry> = self.pending.iter().filter(|entry| !dropped.contains(&entry.id)).collect();
        out.list(&pending, |out, entry| {
            out.raw(&entry.id.raw())?;
            out.i64_le(entry.delivery_time)?;
            out.length(entry.delivery_count)
        })?;
        out.list(&self.consumers, |out, consumer| {
            out.string(&consumer.name)?;
            out.i64_le(consumer.seen_time)?;
            if level >= 3 {
                out.i64_le(consumer.active_time.unwrap_or(consumer.seen_time))?;
            }
            out.list(&consumer.pending, |out, id| out.raw(&id.raw()))
        })?;
        if level >= 5 {
            out.list(&self.released, |out, id| out.raw(&id.raw()))?;
        }
        Ok(())
    }

    fn check(&self) -> std::result::Result<(), String> {
        let mut unowned = BTreeSet::new();
        for entry in &self.pending {
            if !unowned.insert(entry.id) {
                return Err(format!("{} is pending twice", entry.id));
            }
        }
        let mut names = BTreeSet::new();
        for consumer in &self.consumers {
            if !names.insert(&consumer.name) {
                return Err(format!("the consumer {} is there twice", quoted(&consumer.name)));
            }
        }
        for id in self.consumers.iter().flat_map(|consumer| &consumer.pending).chain(&self.released) {
            if !unowned.remove(id) {
                return Err(format!("{id} has two owners, or is not in the group's pending list"));
            }
        }
        match unowned.first() {
            Some(id) => Err(format!("the pending entry {id} has no owner")),
            None => Ok(()),
        }
    }
}

impl Idmp {
    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            duration: reader.length()?,
            max_size: reader.length()?,
            producers: reader.list(|r| {
                Ok(Producer { name: r.owned_string()?, ids: r.list(|r| Ok((r.owned_string()?, read_id(r)?)))? })
            })?,
            added: reader.length()?,
            duplicates: reader.length()?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result<()> {
        out.length(self.duration)?;
        out.length(self.max_size)?;
        out.list(&self.producers, |out, producer| {
            out.string(&producer.name)?;
            out.list(&producer.ids, |out, (name, id)| {
                out.string(name)?;
                write_id(out, *id)
            })
        })?;
        out.length(self.added)?;
        out.length(self.duplicates)
    }

    fn check(&self) -> Result<()> {
        if !(1..=86_400).contains(&self.duration) || !(1..=10_000).contains(&self.max_size) {
            return Err(Error::damaged("the idempotency duration must be 1 to 86400 and its size 1 to 10000"));
        }
        let mut names = BTreeSet::new();
        for producer in &self.producers {
            let distinct_ids: BTreeSet<_> = producer.ids.iter().map(|(name, _)| name).collect();
            if distinct_ids.len() < producer.ids.len() || !names.insert(&producer.name) {
                let name = quoted(&producer.name);
                return Err(Error::damaged(format!("the producer {name} or one of its IDs is there twice")));
            }
        }
        Ok(())
    }
}

impl StreamMeta {
    pub(crate) fn read(reader: &mut Reader, level: u8) -> Result<Self> {
        let mut meta = Self::default();
        meta.stated.length = reader.length()?;
        meta.last_id = read_id(reader)?;
        if level >= 2 {
            meta.stated.first_id = read_id(reader)?;
            meta.history = Some(StreamCounters { max_deleted_id: read_id(reader)?, entries_added: reader.length()? });
        }
        meta.groups = reader.list(|reader| Group::read(reader, level))?.into();
        if level >= 4 {
            meta.idmp = Some(Idmp::read(reader)?);
        }
        Ok(meta)
    }

    pub(crate) fn write(&self, out: &mut Writer<'_>, level: u8, span: LiveEntries) -> Result<()> {
        out.length(span.length)?;
        write_id(out, self.last_id)?;
        if level >= 2 {
            let history = self.history.unwrap_or_default();
            write_id(out, span.first_id)?;
            write_id(out, history.max_deleted_id)?;
            out.length(self.entries_added(span.length))?;
        }
        out.list(&self.groups, |out, group| group.write(out, level))?;
        if level >= 4 {
            self.idmp.as_ref().unwrap_or(&Idmp::default()).write(out)?;
        }
        Ok(())
    }

    fn consumers(&self) -> impl Iterator<Item = &Consumer> {
        self.groups.iter().flat_map(|group| &group.consumers)
    }

    /// The oldest level of the layout that can hold every part that is present.
    pub(crate) fn level(&self) -> u8 {
        if self.groups.iter().any(|group| !group.released.is_empty()) {
            5
        } else if self.idmp.is_some() {
            4
        } else if self.consumers().any(|consumer| consumer.active_time.is_some()) {
            3
        } else if self.history.is_some() || self.groups.iter().any(|group| group.entries_read.is_some()) {
            2
        } else {
            1
        }
    }

    /// The entries-read counter that a server works out for a group whose layout has none.
    fn estimated_read(&self, group: &Group, span: LiveEntries) -> Option<u64> {
        let id = group.last_delivered_id;
        if span.length == 0 || id == self.last_id {
            Some(span.length)
        } else if id == span.first_id {
            Some(1)
        } else if id < span.first_id {
            Some(0)
        } else {
            None
        }
    }

    /// The metadata as a current server holds it after loading, so that one stream compares equal in any two layouts.
    pub(crate) fn normalised(&self, span: LiveEntries) -> Self {
        let mut meta = self.clone();
        meta.stated = span;
        meta.history.get_or_insert(StreamCounters { entries_added: span.length, ..StreamCounters::default() });
        meta.idmp.get_or_insert_default();
        let groups = Arc::make_mut(&mut meta.groups);
        groups.sort_by(|a, b| a.name.cmp(&b.name));
        for group in groups {
            if self.history.is_none_or(|history| history.entries_added == span.length) {
                group.entries_read = group.entries_read.or(self.estimated_read(group, span));
            }
            group.pending.sort_by_key(|entry| entry.id);
            group.consumers.sort_by(|a, b| a.name.cmp(&b.name));
            for consumer in &mut group.consumers {
                consumer.active_time.get_or_insert(consumer.seen_time);
                consumer.pending.sort();
            }
        }
        meta
    }

    /// What a layout of `level` would lose, not counting what a server works out again by itself.
    pub(crate) fn losses(&self, level: u8, span: LiveEntries) -> Vec<&'static str> {
        let plain_history = StreamCounters { entries_added: span.length, ..StreamCounters::default() };
        let read_differs =
            |group: &Group| group.entries_read.is_some_and(|n| Some(n) != self.estimated_read(group, span));
        let active_differs = |consumer: &Consumer| consumer.active_time.is_some_and(|time| time != consumer.seen_time);
        let mut losses = Vec::new();
        if level < 2 && self.history.is_some_and(|history| history != plain_history) {
            losses.push("a stream's added and deleted counters");
        }
        if level < 2 && self.groups.iter().any(read_differs) {
            losses.push("a group's entries-read counter");
        }
        if level < 3 && self.consumers().any(active_differs) {
            losses.push("a consumer's active time");
        }
        if level < 4 && self.idmp.as_ref().is_some_and(|idmp| *idmp != Idmp::default()) {
            losses.push("a stream's idempotency state");
        }
        if level < 5 && self.level() == 5 {
            losses.push("pending entries released by XNACK");
        }
        losses
    }

    /// The entries-added counter to write for a stream of this length.
    fn entries_added(&self, length: u64) -> u64 {
        self.history.unwrap_or_default().entries_added.max(length)
    }

    /// The groups that have read more entries than were ever added, so that a server gives them a negative lag.
    pub(crate) fn overread_groups(&self, length: u64) -> impl Iterator<Item = &Group> {
        let added = self.entries_added(length);
        self.groups.iter().filter(move |group| group.entries_read.is_some_and(|read| read > added))
    }

    pub(crate) fn has_odd_counters(&self, length: u64) -> bool {
        self.history.is_some_and(|history| history.entries_added < length)
            || self.overread_groups(length).next().is_some()
    }

    /// Sets the entries-read counter of each overread group to unknown, so that a server works it out again.
    pub(crate) fn mend_counters(&mut self, length: u64) {
        let added = self.entries_added(length);
        for group in Arc::make_mut(&mut self.groups) {
            group.entries_read.take_if(|read| *read > added);
        }
    }

    /// Whether the highest deleted ID is above the last ID, which `XSETID` of Redis 7.0 allows.
    pub(crate) fn has_deleted_above_last(&self) -> bool {
        self.history.is_some_and(|history| history.max_deleted_id > self.last_id)
    }

    /// Refuses an edit that makes the counters contradict each other, unless they did so before.
    pub(crate) fn check_counters(&self, length: u64, before: &Self) -> Result<()> {
        if self.has_deleted_above_last() && !before.has_deleted_above_last() {
            return Err(Error::invalid("the stream's highest deleted ID is above its last ID"));
        }
        let known: BTreeSet<_> = before.overread_groups(length).map(|old| (&old.name, old.entries_read)).collect();
        match self.overread_groups(length).find(|group| !known.contains(&(&group.name, group.entries_read))) {
            Some(group) => Err(Error::invalid(format!(
                "group {}: its entries_read is above the stream's entries_added, {}",
                quoted(&group.name),
                self.entries_added(length)
            ))),
            None => Ok(()),
        }
    }

    /// Fails on metadata that a server refuses, or loads and then crashes on. `top` is the ID of the last live entry.
    pub(crate) fn check(&self, top: Option<StreamId>) -> Result<()> {
        let bad = |why: String| Err(Error::damaged(why));
        if let Some(top) = top.filter(|top| *top > self.last_id) {
            return bad(format!("the stream's last ID, {}, is below its entry {top}", self.last_id));
        }
        let mut names = BTreeSet::new();
        for group in self.groups.iter() {
            let name = || quoted(&group.name);
            if !names.insert(&group.name) {
                return bad(format!("group {}: it is there twice", name()));
            }
            if let Err(why) = group.check() {
                return bad(format!("group {}: {why}", name()));
            }
        }
        if let Some(idmp) = &self.idmp {
            idmp.check()?;
        }
        Ok(())
    }
}
