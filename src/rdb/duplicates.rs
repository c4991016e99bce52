//! Finding repeated names in bounded memory.
//!
//! Only hashes are kept, so the answer is a set of suspects: it has every repeated name, and now and then an innocent
//! one. The caller walks the names once more and compares the suspects themselves.

use std::hash::{BuildHasher, Hash};

use foldhash::HashSet;
use foldhash::quality::RandomState;

use super::error::Result;

/// At most this many hashes are held (128 MiB). More names take more passes, each over a share of the hashes.
const HELD: usize = 16 << 20;

/// They take 16 MiB.
const MOST_MARKS: usize = 2 << 20;

/// For 32 places: whether a hash has come to each, and whether a second has.
#[derive(Clone, Copy, Default)]
struct Marks {
    once: u32,
    twice: u32,
}

/// Collects the hashes of names as they go by; [`Duplicates::suspects`] then tells which to compare.
#[derive(Default)]
pub struct Duplicates {
    hasher: RandomState,
    hashes: Vec<u64>,
    count: u64,
    marks: Vec<Marks>,
}

/// Names that share a hash with another.
pub struct Suspects {
    hasher: RandomState,
    hashes: HashSet<u64>,
}

impl Suspects {
    pub fn contains(&self, name: impl Hash) -> bool {
        self.hashes.contains(&self.hasher.hash_one(name))
    }
}

impl Duplicates {
    pub fn clear(&mut self) {
        self.hashes.clear();
        self.count = 0;
    }

    pub fn hasher(&self) -> RandomState {
        self.hasher.clone()
    }

    #[inline]
    pub fn add(&mut self, name: impl Hash) {
        self.count += 1;
        if self.hashes.len() < HELD {
            self.hashes.push(self.hasher.hash_one(name));
        }
    }

    /// For hashes that [`Self::hasher`] has made.
    pub fn add_hashes(&mut self, hashes: &[u64]) {
        self.count += hashes.len() as u64;
        self.hashes.extend_from_slice(&hashes[..hashes.len().min(HELD - self.hashes.len())]);
    }

    /// `again` must pass the hash of every name once more; it is called only if they did not all fit.
    pub fn suspects(
        &mut self,
        mut again: impl FnMut(&mut (dyn FnMut(u64) + Send)) -> Result<()>,
    ) -> Result<Option<Suspects>> {
        let mut repeated = HashSet::default();
        if self.count <= HELD as u64 {
            note_repeats(&mut self.hashes, &mut self.marks, &mut repeated);
        } else {
            // The shares are not exactly even, so each aims a sixteenth below the limit.
            let passes = self.count.div_ceil(HELD as u64 * 15 / 16);
            for pass in 0..passes {
                self.hashes.clear();
                again(&mut |hash| {
                    if hash % passes == pass {
                        self.hashes.push(hash);
                    }
                })?;
                note_repeats(&mut self.hashes, &mut self.marks, &mut repeated);
            }
        }
        Ok((!repeated.is_empty()).then(|| Suspects { hasher: self.hasher(), hashes: repeated }))
    }
}

/// Sorts only those that share a place in a bitmap with another, which few do. `marks` is scratch space.
fn note_repeats(hashes: &mut Vec<u64>, marks: &mut Vec<Marks>, repeated: &mut HashSet<u64>) {
    marks.clear();
    marks.resize((hashes.len() / 4).max(8).next_power_of_two().min(MOST_MARKS), Marks::default());
    let last = marks.len() - 1;
    let place = |hash: u64| ((hash >> 32) as usize & last, 1 << (hash >> 59));
    let mut shared = 0;
    for hash in hashes.iter() {
        let (at, bit) = place(*hash);
        let Marks { once, twice } = &mut marks[at];
        *twice |= *once & bit;
        *once |= bit;
        shared |= *twice;
    }
    if shared == 0 {
        return;
    }
    hashes.retain(|hash| {
        let (at, bit) = place(*hash);
        marks[at].twice & bit != 0
    });
    hashes.sort_unstable();
    repeated.extend(hashes.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]));
}
