//! Where the second dataset has the keys that may differ. With many shards, one pass over its names is faster than
//! asking every shard's index for each of those keys.

use super::hashing::Hashing;
use super::sieve::Sieve;
use crate::dataset::select::Selector;
use crate::dataset::union::Union;
use crate::index::{Ordinal, StoredKey};
use crate::rdb::{KeyHead, Result};

/// Asking one index takes about as long as reading this many names.
const LOOKUP_COST: u64 = 16;
/// This many candidates take 128 MiB.
const MOST: u64 = 16 << 20;

/// The upper half of each name's hash, and the key's ordinal, in ascending order.
pub(super) struct Candidates(Vec<(u32, u32)>);

fn tag(name_hash: u64) -> u32 {
    (name_hash >> 32) as u32
}

impl Candidates {
    /// Returns `None` if the indexes answer sooner, or if there are too many candidates to hold.
    pub(super) fn of(second: &Union, selector: &Selector, sieve: &Sieve, hashing: &Hashing) -> Result<Option<Self>> {
        let keys: u64 = second.parts().iter().map(|part| part.index().key_count()).sum();
        let expected = sieve.most_differing(keys);
        let wasted_lookups = expected * (second.parts().len() as u64 - 1);
        if wasted_lookups * LOOKUP_COST <= keys || expected > MOST {
            return Ok(None);
        }
        let mut candidates = Vec::new();
        second.each_candidate(
            selector,
            |_| true,
            |ordinal, walker| {
                let name = hashing.key_name(walker.key.db, &walker.key.name);
                if sieve.may_differ(name) {
                    candidates.push((tag(name), ordinal as u32));
                }
                Ok(())
            },
        )?;
        candidates.sort_unstable();
        Ok(Some(Self(candidates)))
    }

    /// Returns the key in each shard that has it.
    pub(super) fn find(
        &self,
        second: &Union,
        wanted: &KeyHead,
        hashing: &Hashing,
    ) -> Result<Vec<(Ordinal, StoredKey)>> {
        let tag = tag(hashing.key_name(wanted.db, &wanted.name));
        let from_first = &self.0[self.0.partition_point(|(other, _)| *other < tag)..];
        let mut found = Vec::new();
        for (_, ordinal) in from_first.iter().take_while(|(other, _)| *other == tag) {
            let ordinal = Ordinal::from(*ordinal);
            let key = second.key(ordinal).map_err(|error| second.part_of(ordinal).input.blame(error))?;
            found.extend(key.filter(|key| key.db == wanted.db && key.name == wanted.name).map(|key| (ordinal, key)));
        }
        Ok(found)
    }
}
