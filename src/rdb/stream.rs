//! What a stream holds besides its entries: counters, groups, pending lists and idempotency state.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::element::StreamId;
use super::error::{Error, Result, quoted};
use super::reader::Reader;
use super::writer::Writer;

/// Parts that the stored layout lacks are `None`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StreamMeta {
    /// As stored. A writer ignores these two and uses the true [`Span`].
    pub stated: Span,
    pub last_id: StreamId,
    pub history: Option<History>,
    /// Shared, because the counters above change with every entry that is added or removed.
    pub groups: Arc<Vec<Group>>,
    pub idmp: Option<Idmp>,
}

/// The number of live entries and the first of them (0-0 if none).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub length: u64,
    pub first_id: StreamId,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct History {
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Group {
    pub name: Vec<u8>,
    pub last_delivered_id: StreamId,
    pub entries_read: Option<u64>,
    pub pending: Vec<Pending>,
    pub consumers: Vec<Consumer>,
    /// Pending entries that `XNACK` left without an owner, in order.
    pub released: Vec<StreamId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pending {
    pub id: StreamId,
    pub delivery_time: i64,
    pub delivery_count: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    pub name: Vec<u8>,
    pub seen_time: i64,
    /// -1 means never.
    pub active_time: Option<i64>,
    pub pending: Vec<StreamId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Idmp {
    pub duration: u64,
    pub max_size: u64,
    pub producers: Vec<Producer>,
    pub added: u64,
    pub duplicates: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Producer {
    pub name: Vec<u8>,
    pub ids: Vec<(Vec<u8>, StreamId)>,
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
    out.length(id.ms).and_then(|()| out.length(id.seq))
}

impl Group {
    fn read(reader: &mut Reader, level: u8) -> Result<Self> {
        Ok(Self {
            name: reader.owned_string()?,
            last_delivered_id: read_id(reader)?,
            entries_read: if level >= 2 { Some(reader.length()?).filter(|n| *n != u64::MAX) } else { None },
            pending: reader.list(|r| {
                Ok(Pending { id: read_raw_id(r)?, delivery_time: r.i64_le()?, delivery_count: r.length()? })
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
        // Below level 5 a pending entry with no owner breaks the server.
        let dropped: BTreeSet<&StreamId> = self.released.iter().filter(|_| level < 5).collect();
        let pending: Vec<&Pending> = self.pending.iter().filter(|entry| !dropped.contains(&entry.id)).collect();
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
        if level >= 5 { out.list(&self.released, |out, id| out.raw(&id.raw())) } else { Ok(()) }
    }

    fn check(&self) -> std::result::Result<(), String> {
        let mut unowned = BTreeSet::new();
        if let Some(twice) = self.pending.iter().find(|entry| !unowned.insert(entry.id)) {
            return Err(format!("{} is pending twice", twice.id));
        }
        let mut names = BTreeSet::new();
        if let Some(twice) = self.consumers.iter().find(|consumer| !names.insert(&consumer.name)) {
            return Err(format!("the consumer {} is there twice", quoted(&twice.name)));
        }
        let mut owned = self.consumers.iter().flat_map(|consumer| &consumer.pending).chain(&self.released);
        if let Some(id) = owned.find(|id| !unowned.remove(id)) {
            return Err(format!("{id} has two owners, or is not in the group's pending list"));
        }
        unowned.first().map_or(Ok(()), |id| Err(format!("the pending entry {id} has no owner")))
    }
}

impl StreamMeta {
    pub fn read(reader: &mut Reader, level: u8) -> Result<Self> {
        let mut meta = Self::default();
        meta.stated.length = reader.length()?;
        meta.last_id = read_id(reader)?;
        if level >= 2 {
            meta.stated.first_id = read_id(reader)?;
            meta.history = Some(History { max_deleted_id: read_id(reader)?, entries_added: reader.length()? });
        }
        meta.groups = reader.list(|reader| Group::read(reader, level))?.into();
        if level >= 4 {
            meta.idmp = Some(Idmp {
                duration: reader.length()?,
                max_size: reader.length()?,
                producers: reader.list(|r| {
                    Ok(Producer { name: r.owned_string()?, ids: r.list(|r| Ok((r.owned_string()?, read_id(r)?)))? })
                })?,
                added: reader.length()?,
                duplicates: reader.length()?,
            });
        }
        Ok(meta)
    }

    pub fn write(&self, out: &mut Writer<'_>, level: u8, span: Span) -> Result<()> {
        out.length(span.length)?;
        write_id(out, self.last_id)?;
        if level >= 2 {
            let history = self.history.unwrap_or_default();
            write_id(out, span.first_id)?;
            write_id(out, history.max_deleted_id)?;
            out.length(history.entries_added.max(span.length))?;
        }
        out.list(&self.groups, |out, group| group.write(out, level))?;
        if level < 4 {
            return Ok(());
        }
        let idmp = self.idmp.clone().unwrap_or_default();
        out.length(idmp.duration)?;
        out.length(idmp.max_size)?;
        out.list(&idmp.producers, |out, producer| {
            out.string(&producer.name)?;
            out.list(&producer.ids, |out, (name, id)| out.string(name).and_then(|()| write_id(out, *id)))
        })?;
        out.length(idmp.added)?;
        out.length(idmp.duplicates)
    }

    fn consumers(&self) -> impl Iterator<Item = &Consumer> {
        self.groups.iter().flat_map(|group| &group.consumers)
    }

    /// The oldest layout with a place for every part that is present.
    pub fn level(&self) -> u8 {
        if self.groups.iter().any(|group| !group.released.is_empty()) {
            5
        } else if self.idmp.is_some() {
            4
        } else if self.consumers().any(|consumer| consumer.active_time.is_some()) {
            3
        } else {
            1 + u8::from(self.history.is_some() || self.groups.iter().any(|group| group.entries_read.is_some()))
        }
    }

    /// The entries-read counter that a server works out for a group whose layout has none.
    fn estimated_read(&self, group: &Group, span: Span) -> Option<u64> {
        let id = group.last_delivered_id;
        if span.length == 0 || id == self.last_id {
            Some(span.length)
        } else {
            (id <= span.first_id).then(|| u64::from(id == span.first_id))
        }
    }

    /// The same stream as a current server holds it after loading, so that two layouts compare equal.
    pub fn normalised(&self, span: Span) -> Self {
        let mut meta = self.clone();
        meta.stated = span;
        meta.history.get_or_insert(History { entries_added: span.length, ..History::default() });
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
    pub fn losses(&self, level: u8, span: Span) -> Vec<&'static str> {
        let plain_history = History { entries_added: span.length, ..History::default() };
        let read_differs =
            |group: &Group| group.entries_read.is_some_and(|n| Some(n) != self.estimated_read(group, span));
        let parts = [
            (2, self.history.is_some_and(|history| history != plain_history), "a stream's added and deleted counters"),
            (2, self.groups.iter().any(read_differs), "a group's entries-read counter"),
            (3, self.consumers().any(|c| c.active_time.is_some_and(|t| t != c.seen_time)), "a consumer's active time"),
            (4, self.idmp.as_ref().is_some_and(|idmp| *idmp != Idmp::default()), "a stream's idempotency state"),
            (5, self.level() == 5, "pending entries released by XNACK"),
        ];
        parts.into_iter().filter(|(since, present, _)| *present && *since > level).map(|part| part.2).collect()
    }

    /// Upholds what servers refuse, or load and then crash on. `top` is the highest live entry.
    pub fn check(&self, top: Option<StreamId>) -> Result<()> {
        let bad = |why: String| Err(Error::damaged(why));
        if let Some(top) = top.filter(|top| *top > self.last_id) {
            return bad(format!("the stream's last ID, {}, is below its entry {top}", self.last_id));
        }
        if self.history.is_some_and(|history| history.max_deleted_id > self.last_id) {
            return bad("the stream's highest deleted ID is above its last ID".into());
        }
        let mut names = BTreeSet::new();
        for group in self.groups.iter() {
            let unique = if names.insert(&group.name) { Ok(()) } else { Err("it is there twice".into()) };
            if let Err(why) = unique.and_then(|()| group.check()) {
                return bad(format!("group {}: {why}", quoted(&group.name)));
            }
        }
        let Some(idmp) = &self.idmp else { return Ok(()) };
        if !(1..=86_400).contains(&idmp.duration) || !(1..=10_000).contains(&idmp.max_size) {
            return bad("the idempotency duration must be 1 to 86400 and its size 1 to 10000".into());
        }
        let mut producers = BTreeSet::new();
        let repeats = |producer: &&Producer| {
            producer.ids.iter().map(|id| &id.0).collect::<BTreeSet<_>>().len() < producer.ids.len()
        };
        match idmp.producers.iter().find(|producer| repeats(producer) || !producers.insert(&producer.name)) {
            Some(producer) => bad(format!("the producer {} or one of its IDs is there twice", quoted(&producer.name))),
            None => Ok(()),
        }
    }
}
