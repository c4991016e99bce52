//! What a stream remembers about its producers, in a form in which a message is found without a search.

use std::collections::BTreeMap;

use lru::LruCache;

use crate::rdb::StreamId;
use crate::rdb::stream::{Idmp, Producer};

#[derive(Clone, Default)]
pub(crate) struct Producers {
    /// The settings and the counters. Its own list of producers stays empty.
    pub(crate) header: Idmp,
    /// For each producer, the idempotent IDs of its latest messages with their entries.
    messages: BTreeMap<Vec<u8>, LruCache<Vec<u8>, StreamId>>,
}

impl From<Idmp> for Producers {
    fn from(mut header: Idmp) -> Self {
        let mut messages = BTreeMap::new();
        for Producer { name, ids } in std::mem::take(&mut header.producers) {
            let latest = messages.entry(name).or_insert_with(LruCache::unbounded);
            for (message, id) in ids {
                latest.put(message, id);
            }
        }
        Self { header, messages }
    }
}

impl Producers {
    /// Records a producer's message. An earlier record with the same idempotent ID is replaced: the server accepted the
    /// message, so that record must have expired, which a server does not log.
    pub(crate) fn note(&mut self, producer: &[u8], message: Vec<u8>, id: StreamId) {
        let latest = self.messages.entry(producer.into()).or_insert_with(LruCache::unbounded);
        latest.put(message, id);
        if latest.len() as u64 > self.header.max_size {
            latest.pop_lru();
        }
        self.header.added = self.header.added.saturating_add(1);
    }

    pub(crate) fn forget_messages(&mut self) {
        self.messages.clear();
    }

    pub(crate) fn stored(&self) -> Idmp {
        let producers = self.messages.iter().map(|(name, latest)| Producer {
            name: name.clone(),
            ids: latest.iter().rev().map(|(message, id)| (message.clone(), *id)).collect(),
        });
        Idmp { producers: producers.collect(), ..self.header.clone() }
    }
}
