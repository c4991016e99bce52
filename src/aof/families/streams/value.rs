//! The decoded form of a stream, and its conversion from and to the form in a dump.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::pending::{Delivery, Owner, Pending};
use super::producers::Producers;
use super::summary::GroupSummary;
use crate::aof::value::{Bytes, DecodedCollection};
use crate::rdb::element::{Fields, Visit};
use crate::rdb::stream::{self as stored, LiveEntries, StreamCounters, StreamMeta};
use crate::rdb::{Element, Elements, Extra, Kind, Name, Result, StreamId, Value};

#[derive(Clone, Default)]
pub(crate) struct DecodedStream {
    /// The entries by ID. An entry's field names and values are packed into one allocation, each after its length,
    /// which takes a fraction of the memory of separate ones.
    pub(crate) entries: BTreeMap<StreamId, Bytes>,
    pub(crate) last_id: StreamId,
    pub(crate) history: StreamCounters,
    pub(crate) groups: BTreeMap<Bytes, DecodedGroup>,
    pub(crate) summary: GroupSummary,
    pub(crate) idmp: Option<Producers>,
    /// The version of the stream's layout in a dump, which decides what metadata is written; see [`stored`].
    pub(crate) level: u8,
}

#[derive(Clone, Default)]
pub(crate) struct DecodedGroup {
    pub(crate) last_id: StreamId,
    pub(crate) entries_read: Option<u64>,
    pub(crate) pending: Pending,
    pub(crate) consumers: BTreeMap<Rc<[u8]>, ConsumerTimes>,
    /// The number of entries that `XNACK` has released so far, which gives each its position.
    pub(crate) releases: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct ConsumerTimes {
    pub(crate) seen_time: i64,
    /// The time of the consumer's last delivery, or -1 if it has never had one.
    pub(crate) active_time: i64,
}

fn pack<'a>(words: impl Iterator<Item = &'a [u8]>) -> Bytes {
    let mut packed = Vec::new();
    for word in words {
        packed.extend((word.len() as u32).to_le_bytes());
        packed.extend_from_slice(word);
    }
    packed.into()
}

fn unpack(mut packed: &[u8]) -> Fields {
    let mut word = || {
        let (len, rest) = packed.split_first_chunk()?;
        packed = rest;
        Some(packed.split_off(..u32::from_le_bytes(*len) as usize)?.to_vec())
    };
    std::iter::from_fn(|| word().zip(word())).collect()
}

impl DecodedStream {
    pub(crate) fn append(&mut self, id: StreamId, fields: &[[&[u8]; 2]]) {
        self.entries.insert(id, pack(fields.iter().flatten().copied()));
        self.last_id = id;
        self.history.entries_added = self.history.entries_added.saturating_add(1);
    }

    pub(crate) fn raise_level(&mut self, level: u8) {
        self.level = self.level.max(level);
    }

    fn span(&self) -> LiveEntries {
        LiveEntries {
            length: self.entries.len() as u64,
            first_id: self.entries.keys().next().copied().unwrap_or_default(),
        }
    }
}

impl From<&stored::Group> for DecodedGroup {
    fn from(stored: &stored::Group) -> Self {
        let mut owners: BTreeMap<StreamId, Owner> =
            stored.released.iter().copied().zip((0..).map(Owner::Nobody)).collect();
        let mut group =
            Self { last_id: stored.last_delivered_id, entries_read: stored.entries_read, ..Self::default() };
        group.releases = stored.released.len() as u64;
        for stored::Consumer { name, seen_time, active_time, pending } in &stored.consumers {
            let name: Rc<[u8]> = name[..].into();
            owners.extend(pending.iter().map(|id| (*id, Owner::Consumer(name.clone()))));
            group
                .consumers
                .insert(name, ConsumerTimes { seen_time: *seen_time, active_time: active_time.unwrap_or(*seen_time) });
        }
        for pending in &stored.pending {
            if let Some(owner) = owners.remove(&pending.id) {
                let delivery = Delivery { owner, time: pending.delivery_time, count: pending.delivery_count };
                group.pending.insert(pending.id, delivery);
            }
        }
        group
    }
}

impl DecodedGroup {
    fn stored(&self, name: &[u8], level: u8) -> stored::Group {
        let (mut owned, mut released) = (BTreeMap::<&[u8], Vec<StreamId>>::new(), BTreeMap::new());
        let mut pending = Vec::new();
        for (id, delivery) in self.pending.iter() {
            pending.push(stored::PendingEntry {
                id: *id,
                delivery_time: delivery.time,
                delivery_count: delivery.count,
            });
            match &delivery.owner {
                Owner::Consumer(name) => owned.entry(name).or_default().push(*id),
                Owner::Nobody(place) => drop(released.insert(*place, *id)),
            }
        }
        let consumers = self.consumers.iter().map(|(name, consumer)| stored::Consumer {
            name: name.to_vec(),
            seen_time: consumer.seen_time,
            active_time: (level >= 3).then_some(consumer.active_time),
            pending: owned.remove(&**name).unwrap_or_default(),
        });
        stored::Group {
            name: name.into(),
            last_delivered_id: self.last_id,
            entries_read: self.entries_read.filter(|_| level >= 2),
            consumers: consumers.collect(),
            pending,
            released: released.into_values().collect(),
        }
    }
}

impl Elements for DecodedStream {
    fn kind(&self) -> Kind {
        Kind::Stream
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        self.entries
            .iter()
            .try_for_each(|(id, packed)| visit(&Element::new(Name::Id(*id), Value::Fields(unpack(packed)))))
    }

    fn extra(&mut self) -> Result<Extra> {
        let groups: Vec<stored::Group> =
            self.groups.iter().map(|(name, group)| group.stored(name, self.level)).collect();
        Ok(Extra::Stream(Box::new(StreamMeta {
            stated: self.span(),
            last_id: self.last_id,
            history: (self.level >= 2).then_some(self.history),
            groups: groups.into(),
            idmp: self.idmp.as_ref().map(Producers::stored),
        })))
    }
}

impl DecodedCollection for DecodedStream {
    fn count(&self) -> usize {
        self.entries.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        if let Name::Id(id) = element.name {
            let words = element.value.fields().iter().flat_map(|(name, value)| [&name[..], &value[..]]);
            self.entries.insert(id, pack(words));
        }
        Ok(())
    }

    fn set_extra(&mut self, extra: Extra) {
        let Extra::Stream(stored) = extra else { return };
        (self.level, self.idmp) = (stored.level(), stored.idmp.clone().map(Producers::from));
        // An old layout lacks some counters, which a server derives when it loads the stream.
        let meta = if stored.history.is_some() { *stored } else { stored.normalised(self.span()) };
        (self.last_id, self.history) = (meta.last_id, meta.history.unwrap_or_default());
        self.groups = meta.groups.iter().map(|group| (group.name[..].into(), group.into())).collect();
    }
}
