//! Finding repeated names in bounded memory.
//!
//! Only hashes are kept, so the answer is a set of suspects. It has every repeated name, and now and then a name whose
//! hash merely collides. The caller walks the names once more and compares the suspects themselves.

use std::hash::{BuildHasher, Hash};

use foldhash::HashSet;
use foldhash::quality::RandomState;

use crate::rdb::error::Result;

/// At most this many hashes are held (128 MiB). More names take more passes, each over a share of the hashes.
const HELD: usize = 16 << 20;

/// Beyond this many, the hashes are spread over parts that are small enough to be searched within the CPU cache.
const UNSPREAD: usize = 16 << 10;
const PARTS: usize = 256;

/// 32 slots of a bitmap: whether one hash has fallen into each slot, and whether a second has.
#[derive(Clone, Copy, Default)]
struct SeenBits {
    once: u32,
    twice: u32,
}

/// Collects the hashes of names as they go by; [`Duplicates::suspects`] then tells which to compare.
#[derive(Default)]
pub(crate) struct Duplicates {
    hasher: RandomState,
    /// The latest hashes, which are not in `parts` yet.
    hashes: Vec<u64>,
    /// The earlier hashes, grouped by their low bits. It is empty until `hashes` first fills up.
    parts: Vec<Vec<u64>>,
    count: u64,
    marks: Vec<SeenBits>,
}

/// Names that share a hash with another.
pub(crate) struct Suspects {
    hasher: RandomState,
    hashes: HashSet<u64>,
}

impl Suspects {
    pub(crate) fn contains(&self, name: impl Hash) -> bool {
        self.hashes.contains(&self.hasher.hash_one(name))
    }
}

impl Duplicates {
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.hashes.clear();
        self.parts.clear();
        self.count = 0;
    }

    pub(crate) fn hasher(&self) -> RandomState {
        self.hasher.clone()
    }

    #[inline]
    pub(crate) fn add(&mut self, name: impl Hash) {
        self.add_hash(self.hasher.hash_one(name));
    }

    /// Adds hashes that were made with [`Self::hasher`].
    pub(crate) fn add_hashes(&mut self, hashes: &[u64]) {
        for hash in hashes {
            self.add_hash(*hash);
        }
    }

    #[inline]
    fn add_hash(&mut self, hash: u64) {
        self.count += 1;
        if self.count <= HELD as u64 {
            self.hold(hash);
        }
    }

    #[inline]
    fn hold(&mut self, hash: u64) {
        self.hashes.push(hash);
        if self.hashes.len() == UNSPREAD {
            self.spread();
        }
    }

    fn spread(&mut self) {
        self.parts.resize_with(PARTS, Vec::new);
        for hash in self.hashes.drain(..) {
            self.parts[hash as usize % PARTS].push(hash);
        }
    }

    /// Adds each hash that occurs twice to `repeated`, and drops all the hashes that are held.
    fn take_repeats(&mut self, repeated: &mut Vec<u64>) {
        if self.parts.is_empty() {
            return note_repeats(&mut self.hashes, &mut self.marks, repeated);
        }
        self.spread();
        for part in &mut self.parts {
            note_repeats(part, &mut self.marks, repeated);
        }
    }

    /// Returns the suspects, if there are any. If the hashes did not all fit in memory, `again` is called for each
    /// pass, and must supply the hash of every name once more.
    #[inline]
    pub(crate) fn suspects(
        &mut self,
        mut again: impl FnMut(&mut (dyn FnMut(u64) + Send)) -> Result<()>,
    ) -> Result<Option<Suspects>> {
        let mut repeated = Vec::new();
        if self.count <= HELD as u64 {
            self.take_repeats(&mut repeated);
        } else {
            // The shares are not exactly even, so each aims a sixteenth below the limit.
            let passes = self.count.div_ceil(HELD as u64 * 15 / 16);
            self.hashes.clear();
            for part in &mut self.parts {
                part.clear();
            }
            for pass in 0..passes {
                again(&mut |hash| {
                    if hash / PARTS as u64 % passes == pass {
                        self.hold(hash);
                    }
                })?;
                self.take_repeats(&mut repeated);
            }
        }
        Ok((!repeated.is_empty()).then(|| Suspects { hasher: self.hasher(), hashes: repeated.into_iter().collect() }))
    }
}

/// Adds each hash that occurs twice to `repeated`, and empties `hashes`. To save time, it sorts only the few hashes
/// that collide in a bitmap, for which `marks` is scratch space.
fn note_repeats(hashes: &mut Vec<u64>, marks: &mut Vec<SeenBits>, repeated: &mut Vec<u64>) {
    marks.clear();
    marks.resize(hashes.len().next_power_of_two(), SeenBits::default());
    let last = marks.len() - 1;
    let place = |hash: u64| ((hash >> 32) as usize & last, 1 << (hash >> 59));
    let mut shared = 0;
    for hash in hashes.iter() {
        let (at, bit) = place(*hash);
        let SeenBits { once, twice } = &mut marks[at];
        *twice |= *once & bit;
        *once |= bit;
        shared |= *twice;
    }
    if shared != 0 {
        hashes.retain(|hash| {
            let (at, bit) = place(*hash);
            marks[at].twice & bit != 0
        });
        hashes.sort_unstable();
        repeated.extend(hashes.chunk_by(u64::eq).filter(|same| same.len() > 1).map(|same| same[0]));
    }
    hashes.clear();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_is_found_among_any_number_of_names() {
        for count in [1, 2, 40, UNSPREAD - 1, UNSPREAD, 5 * UNSPREAD + 3, HELD + 5] {
            let names = || (0..count).chain([count / 2]);
            let mut duplicates = Duplicates::default();
            names().for_each(|name| duplicates.add(name));
            let hasher = duplicates.hasher();
            let again = |add: &mut (dyn FnMut(u64) + Send)| {
                names().for_each(|name| add(hasher.hash_one(name)));
                Ok(())
            };
            let suspects = duplicates.suspects(again).unwrap().unwrap();
            assert!(suspects.contains(count / 2) && suspects.hashes.len() < 3, "{count}");
        }
    }
}
