//! What all the groups of a stream together have read, so that `ACKED` and `DELREF` need not ask each group.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::value::DecodedGroup;
use crate::aof::value::Bytes;
use crate::rdb::StreamId;

type Groups = BTreeMap<Bytes, DecodedGroup>;

/// Both parts are computed when a command first needs them.
#[derive(Clone, Default)]
pub(crate) struct GroupSummary {
    /// The lowest ID that a group has read last.
    slowest: Option<StreamId>,
    /// The groups in which each entry has been pending. It may no longer be.
    holders: Option<HashMap<StreamId, HashSet<Bytes>>>,
}

impl GroupSummary {
    /// Call this when a group is added or removed, or its last ID changes. `lowest` is the lower of its old and new IDs.
    pub(crate) fn note_moved(&mut self, lowest: StreamId) {
        self.slowest.take_if(|slowest| lowest <= *slowest);
    }

    pub(crate) fn note_pending(&mut self, id: StreamId, group: &[u8]) {
        if let Some(holders) = &mut self.holders {
            holders.entry(id).or_default().insert(group.into());
        }
    }

    /// Whether some group has not come to this entry yet.
    pub(crate) fn is_unread(&mut self, groups: &Groups, id: StreamId) -> bool {
        self.slowest = self.slowest.or_else(|| groups.values().map(|group| group.last_id).min());
        self.slowest.is_some_and(|slowest| slowest < id)
    }

    fn holders(&mut self, groups: &Groups) -> &mut HashMap<StreamId, HashSet<Bytes>> {
        self.holders.get_or_insert_with(|| {
            let mut holders = HashMap::<StreamId, HashSet<Bytes>>::default();
            for (name, group) in groups {
                for (id, _) in group.pending.iter() {
                    holders.entry(*id).or_default().insert(name.clone());
                }
            }
            holders
        })
    }

    pub(crate) fn is_pending(&mut self, groups: &Groups, id: StreamId) -> bool {
        let has_it = |name: &Bytes| groups.get(name).is_some_and(|group| group.pending.get(id).is_some());
        let holders = self.holders(groups);
        let is_pending = holders.get(&id).is_some_and(|names| names.iter().any(has_it));
        if !is_pending {
            holders.remove(&id);
        }
        is_pending
    }

    pub(crate) fn acknowledge_in_all(&mut self, groups: &mut Groups, id: StreamId) {
        for name in self.holders(groups).remove(&id).unwrap_or_default() {
            if let Some(group) = groups.get_mut(&name) {
                group.pending.remove(id);
            }
        }
    }
}
