//! Finding out which keys can differ, by one pass over each dump, in bounded memory and whatever their order.
//!
//! A key's name chooses a bucket. The hashes of the first dump's keys are added to their buckets and those of the second
//! are subtracted, so a bucket that ends at zero has the same keys in both.

use super::hashing::Hashing;
use crate::dataset::Dataset;
use crate::dataset::scan::{Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::Gaps;
use crate::rdb::{Record, Result};

/// This many buckets take 32 MiB. With more keys than buckets, each difference causes a few more keys to be compared
/// one by one.
const MOST_BUCKETS: u64 = 4 << 20;

pub(crate) struct Sieve {
    sums: Vec<u64>,
    /// The sum for the function libraries and the modules' aux records.
    records: u64,
    pub(crate) gaps: [Gaps; 2],
    pub(crate) has_keys: bool,
}

/// A key's bucket and hash.
type Term = (usize, u64);

fn bucket(name_hash: u64, buckets: usize) -> usize {
    name_hash as usize & (buckets - 1)
}

impl Sieve {
    pub(crate) fn of(dumps: [&Dataset; 2], selector: &Selector, hashing: &Hashing) -> Result<Self> {
        let for_names = selector.exact_names(1024).map(|names| 64 * names.len() as u64);
        let for_size =
            dumps.map(Dataset::size).into_iter().map(|size| size.map_or(MOST_BUCKETS, |size| size / 16)).max();
        let buckets = for_names.or(for_size).unwrap_or(1).clamp(1, MOST_BUCKETS).next_power_of_two();
        let mut sieve = Self { sums: vec![0; buckets as usize], records: 0, gaps: Default::default(), has_keys: false };
        sieve.gaps = [sieve.add(dumps[0], 1, selector, hashing)?, sieve.add(dumps[1], u64::MAX, selector, hashing)?];
        Ok(sieve)
    }

    /// Adds the hashes of a dataset to the buckets if `sign` is 1, and subtracts them if it is -1 (`u64::MAX`).
    fn add(&mut self, dataset: &Dataset, sign: u64, selector: &Selector, hashing: &Hashing) -> Result<Gaps> {
        let buckets = self.sums.len();
        let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, terms: &mut Vec<Term>| {
            let mut scratch = Vec::new();
            keys.each(|walker| {
                // A key may be within the size and TTL bounds in only one of the dumps, so the comparison applies those
                // later.
                if !selector.accepts_current_head(walker)? {
                    return Ok(());
                }
                let name = hashing.key_name(walker.key.db, &walker.key.name);
                let content =
                    selector.fields().with_key(walker, &mut scratch, |head, data| hashing.key_content(head, data))?;
                terms.push((bucket(name, buckets), hashing.pair(name, content)));
                Ok(())
            })
        };
        let add = |sum: &mut u64, hash: u64| *sum = sum.wrapping_add(hash.wrapping_mul(sign));
        dataset.for_pass().scan(Scope::data(selector), work, |piece| {
            match piece {
                Piece::Found(terms) => {
                    self.has_keys |= !terms.is_empty();
                    for (bucket, hash) in terms {
                        add(&mut self.sums[bucket], hash);
                    }
                }
                Piece::Record(_, Record::Function { code }) => add(&mut self.records, hashing.bytes(&code)),
                Piece::Record(_, Record::ModuleAux(aux)) => add(&mut self.records, hashing.module(&aux)?),
                Piece::Record(..) | Piece::Output(..) => {}
            }
            Ok(())
        })
    }

    pub(crate) fn is_all_same(&self) -> bool {
        self.records == 0 && self.sums.iter().all(|sum| *sum == 0)
    }

    /// Estimates how many of this many keys may differ.
    pub(crate) fn most_differing(&self, keys: u64) -> u64 {
        let buckets = self.sums.iter().filter(|sum| **sum != 0).count() as u64;
        buckets * keys.div_ceil(self.sums.len() as u64)
    }

    #[inline]
    pub(crate) fn may_differ(&self, name_hash: u64) -> bool {
        self.sums[bucket(name_hash, self.sums.len())] != 0
    }
}
