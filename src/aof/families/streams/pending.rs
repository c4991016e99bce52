//! The entries that a consumer group has delivered, and that nobody has acknowledged yet.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::rdb::StreamId;

#[derive(Clone)]
pub(crate) enum Owner {
    Consumer(Rc<[u8]>),
    /// The entry was released by `XNACK`. The number is its position among the released entries.
    Nobody(u64),
}

#[derive(Clone)]
pub(crate) struct Delivery {
    pub(crate) owner: Owner,
    pub(crate) time: i64,
    pub(crate) count: u64,
}

/// A consumer's name, and the ID of an entry that it owns.
type Claim = (Rc<[u8]>, StreamId);

impl Delivery {
    fn claim(&self, id: StreamId) -> Option<Claim> {
        if let Owner::Consumer(name) = &self.owner { Some((name.clone(), id)) } else { None }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Pending {
    deliveries: BTreeMap<StreamId, Delivery>,
    /// The same entries by their owners. This is built when a consumer is first deleted.
    claims: Option<BTreeSet<Claim>>,
}

impl Pending {
    pub(crate) fn get(&self, id: StreamId) -> Option<&Delivery> {
        self.deliveries.get(&id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&StreamId, &Delivery)> {
        self.deliveries.iter()
    }

    pub(crate) fn insert(&mut self, id: StreamId, delivery: Delivery) {
        if self.claims.is_some() {
            self.remove(id);
        }
        if let Some(claims) = &mut self.claims {
            claims.extend(delivery.claim(id));
        }
        self.deliveries.insert(id, delivery);
    }

    /// Returns whether the entry was pending.
    pub(crate) fn remove(&mut self, id: StreamId) -> bool {
        let Some(delivery) = self.deliveries.remove(&id) else { return false };
        if let Some((claims, claim)) = self.claims.as_mut().zip(delivery.claim(id)) {
            claims.remove(&claim);
        }
        true
    }

    pub(crate) fn remove_all_of(&mut self, consumer: Rc<[u8]>) {
        let all_claims = || self.deliveries.iter().filter_map(|(id, delivery)| delivery.claim(*id)).collect();
        let owned = (consumer.clone(), StreamId::default())..=(consumer, StreamId { ms: u64::MAX, seq: u64::MAX });
        for (_, id) in self.claims.get_or_insert_with(all_claims).extract_if(owned, |_| true) {
            self.deliveries.remove(&id);
        }
    }
}
