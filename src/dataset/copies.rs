//! Telling at once that a directory holds several backups of the same data, and not the shards of one.
//!
//! Only a sample of the keys is compared. Whatever that misses, a scan still finds as keys that two shards have.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::Dataset;
use super::part::Part;
use crate::gaps::Gap;
use crate::index::Snapshot;
use crate::index::saved::SavedIndex;
use crate::index::slots::SlotSample;
use crate::rdb::Record;
use crate::source::input::Input;
use crate::text::names::Ident;

/// Without indexes, this many bytes are read from the starts of all the files together.
const SAMPLED_BYTES: u64 = 12 << 20;
/// With indexes, this many keys of one file are looked up in the others.
const PROBES: usize = 6;

/// The first keys of a dump.
#[derive(Default)]
struct KeySample {
    keys: Vec<(u32, Vec<u8>)>,
    /// The number of keys in the dbs that the sample has reached.
    total: u64,
}

/// Returns a gap that names two files with the same data, if there are any.
pub(crate) fn find(dataset: &Dataset) -> Option<Gap> {
    if dataset.nodes.len() < 2 {
        return None;
    }
    // The last part of a server is its dump, or the base of its AOF.
    let parts: Vec<&Part> =
        dataset.parts.chunk_by(|one, next| one.node == next.node).filter_map(<[Part]>::last).collect();
    let indexes: Option<Vec<SavedIndex>> = parts.iter().map(|part| SavedIndex::search(&part.input).found).collect();
    let pair = match indexes {
        Some(indexes) => by_lookups(&parts, &indexes),
        None => by_samples(&parts),
    };
    let [first, second] =
        pair?.map(|number| parts[number].shard.as_ref().map_or("".into(), |shard| shard.name.clone()));
    Some(Gap::SameData(first, second))
}

/// Whether two files share so many keys that they plainly hold the same data. `expected` is what true copies would share.
fn is_same_data(shared: usize, expected: f64) -> bool {
    shared >= 2 && 2.0 * shared as f64 > expected
}

fn by_samples(parts: &[&Part]) -> Option<[usize; 2]> {
    let (hasher, bytes) = (RandomState::default(), SAMPLED_BYTES / parts.len() as u64);
    let (mut first_holders, mut sizes) = (foldhash::HashMap::<u64, usize>::default(), Vec::new());
    for (number, part) in parts.iter().enumerate() {
        let sample = KeySample::of(&part.input, bytes, usize::MAX);
        let mut shared = vec![0; number + 1];
        for key in &sample.keys {
            shared[*first_holders.entry(hasher.hash_one(key)).or_insert(number)] += 1;
        }
        let (sampled, total) = (sample.keys.len() as f64, sample.total as f64);
        for (other, (other_sampled, other_total)) in sizes.iter().enumerate() {
            // Each save puts the keys in another order, so two samples of one large dataset share only a few.
            if is_same_data(shared[other], sampled * other_sampled / total.max(*other_total)) {
                return Some([other, number]);
            }
        }
        sizes.push((sampled, total));
    }
    None
}

fn by_lookups(parts: &[&Part], indexes: &[SavedIndex]) -> Option<[usize; 2]> {
    let slots: Vec<SlotSample> = indexes.iter().map(|index| index.ending().slots).collect();
    let may_be_same = |one: usize, other: usize| {
        2 * slots[one].shared_with(&slots[other]) > slots[one].count().min(slots[other].count())
    };
    for (one, part) in parts.iter().enumerate() {
        // The shards of a cluster share no slots, so nothing more is read of them.
        let others: Vec<usize> = (one + 1..parts.len()).filter(|other| may_be_same(one, *other)).collect();
        if others.is_empty() {
            continue;
        }
        let probes = KeySample::of(&part.input, 32 << 10, PROBES).keys;
        for other in others {
            let opened = parts[other].input.reopened().and_then(|input| Snapshot::from_saved(input, &indexes[other]));
            let Ok(snapshot) = opened else { continue };
            let has = |(db, name): &&(u32, Vec<u8>)| {
                snapshot.candidates(*db, &Ident::of_bytes(name)).is_ok_and(|found| !found.is_empty())
            };
            if is_same_data(probes.iter().filter(has).count(), probes.len() as f64) {
                return Some([one, other]);
            }
        }
    }
    None
}

impl KeySample {
    /// Reads the keys in the first `bytes`, up to any damage. Whoever reads the file afterwards reports that.
    fn of(input: &Input, bytes: u64, most_keys: usize) -> Self {
        let mut sample = Self::default();
        let is_small = input.size().is_some_and(|size| size <= bytes);
        let Ok(mut walker) = input.reopened().and_then(|input| input.walker()) else { return sample };
        while walker.reader.offset() < bytes && sample.keys.len() < most_keys {
            match walker.advance() {
                Ok(Record::Key) => {
                    sample.keys.push((walker.key.db, walker.key.name.clone()));
                    // Passing a long value could mean reading gigabytes.
                    if !is_small && !matches!(walker.finish_if_short(), Ok((_, true))) {
                        break;
                    }
                }
                Ok(Record::ResizeDb { keys, .. }) => sample.total = sample.total.saturating_add(keys),
                Ok(Record::End { .. }) | Err(_) => break,
                Ok(_) => {}
            }
        }
        sample.total = sample.total.max(sample.keys.len() as u64);
        sample
    }
}
