//! Finding places where two long sequences plainly correspond, in close to linear time.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::FixedState;

/// Of runs of several items, only one in this many is a candidate, to save memory. Its hash decides, so both sequences choose the same runs.
const SAMPLED: u64 = 16;

/// Returns the places of runs of `length` items that each sequence has exactly once. They ascend in both sequences.
pub(super) fn anchors<T: Hash>(old: &[T], new: &[T], length: usize) -> Vec<(usize, usize)> {
    let (in_old, in_new) = (unique_runs(old, length), unique_runs(new, length));
    let mut shared: Vec<(usize, usize)> =
        in_old.iter().filter_map(|(hash, place)| place.zip(*in_new.get(hash)?)).collect();
    shared.sort_unstable();
    longest_ascent(&shared)
}

/// Returns the place of each run by its hash, or `None` for a run that occurs several times.
fn unique_runs<T: Hash>(items: &[T], length: usize) -> HashMap<u64, Option<usize>> {
    // The seed is fixed, so that the same inputs always give the same output.
    let hasher = FixedState::default();
    let hashes: Vec<u32> = items.iter().map(|item| hasher.hash_one(item) as u32).collect();
    let mut places = HashMap::default();
    for (place, run) in hashes.windows(length).enumerate() {
        let hash = hasher.hash_one(run);
        if length == 1 || hash.is_multiple_of(SAMPLED) {
            places.entry(hash).and_modify(|known| *known = None).or_insert(Some(place));
        }
    }
    places
}

/// Returns the longest subsequence of the pairs in which their second numbers ascend.
fn longest_ascent(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // `ends[n]` is the lowest pair that ends an ascent of `n + 1` pairs. `before` has each pair's predecessor in its ascent.
    let (mut ends, mut before) = (Vec::<usize>::new(), Vec::new());
    for (number, pair) in pairs.iter().enumerate() {
        let length = ends.partition_point(|end| pairs[*end].1 < pair.1);
        before.push(ends[..length].last().copied());
        match ends.get_mut(length) {
            Some(end) => *end = number,
            None => ends.push(number),
        }
    }
    let numbers = std::iter::successors(ends.last().copied(), |number| before[*number]);
    let mut ascent: Vec<(usize, usize)> = numbers.map(|number| pairs[number]).collect();
    ascent.reverse();
    ascent
}
