//! Lining up two sequences, so that an insertion does not make all that follows it differ.

use std::hash::Hash;
use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput, Interner};

use super::anchors::anchors;

/// The search for the shortest edit takes time in the square of the length, so longer sequences are cut into pieces.
const LONGEST_PIECE: usize = 2048;
/// Long runs come first, since they are unique even among few distinct items. Short ones survive where edits are dense.
const ANCHOR_LENGTHS: [usize; 3] = [32, 8, 1];

/// Some items of the old sequence, and those that have taken their place. Either may be empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hunk {
    pub(crate) old: Range<usize>,
    pub(crate) new: Range<usize>,
}

impl Hunk {
    fn lines(&self) -> usize {
        self.old.len().max(self.new.len())
    }
}

pub(crate) fn hunks<T: Hash + Eq>(old: &[T], new: &[T]) -> Vec<Hunk> {
    // Most of a long list is the same, and need not be copied.
    let start = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let end = old[start..].iter().rev().zip(new[start..].iter().rev()).take_while(|(a, b)| a == b).count();
    let (old, new) = (&old[start..old.len() - end], &new[start..new.len() - end]);
    let mut hunks = in_place(old, new);
    let mut aligned = Vec::new();
    align([old, new], Hunk { old: 0..old.len(), new: 0..new.len() }, &ANCHOR_LENGTHS, &mut aligned);
    // With few distinct values, the alignment can mistake edits in place for moves. Take the shorter result.
    if aligned.iter().map(Hunk::lines).sum::<usize>() < hunks.iter().map(Hunk::lines).sum() {
        hunks = aligned;
    }
    let shifted = |range: Range<usize>| start + range.start..start + range.end;
    hunks.into_iter().map(|hunk| Hunk { old: shifted(hunk.old), new: shifted(hunk.new) }).collect()
}

/// Adds the hunks of one piece of the sequences. A piece that is too long is first cut at anchors of these lengths.
fn align<T: Hash + Eq>(sequences: [&[T]; 2], piece: Hunk, anchor_lengths: &[usize], hunks: &mut Vec<Hunk>) {
    let (old, new) = (&sequences[0][piece.old.clone()], &sequences[1][piece.new.clone()]);
    let (old_start, new_start) = (piece.old.start, piece.new.start);
    let is_long = piece.lines() > LONGEST_PIECE && !old.is_empty() && !new.is_empty();
    let Some((length, shorter_lengths)) = anchor_lengths.split_first().filter(|_| is_long) else {
        return align_in_windows(sequences, piece, hunks);
    };
    let cuts = anchors(old, new, *length);
    let mut cuts = cuts.into_iter().chain([(old.len(), new.len())]).peekable();
    let mut from = (0, 0);
    while let Some(to) = cuts.next() {
        // Pieces are made as long as they may be, so that an anchor which matches by chance does little harm.
        let is_too_long = |end: &(usize, usize)| (end.0 - from.0).max(end.1 - from.1) > LONGEST_PIECE;
        if cuts.peek().is_none_or(is_too_long) {
            let piece = Hunk { old: old_start + from.0..old_start + to.0, new: new_start + from.1..new_start + to.1 };
            align(sequences, piece, shorter_lengths, hunks);
            from = to;
        }
    }
}

/// Adds the hunks of a piece from its start on, looking ahead by `LONGEST_PIECE` items of each side.
fn align_in_windows<T: Hash + Eq>([old, new]: [&[T]; 2], mut rest: Hunk, hunks: &mut Vec<Hunk>) {
    while rest.lines() > 0 {
        let window = |range: &Range<usize>| range.start..range.end.min(range.start + LONGEST_PIECE);
        let (old_window, new_window) = (window(&rest.old), window(&rest.new));
        let is_last = rest.lines() <= LONGEST_PIECE;
        (rest.old.start, rest.new.start) = (old_window.end, new_window.end);
        for hunk in shortest_edit(&old[old_window.clone()], &new[new_window.clone()]) {
            let old = old_window.start + hunk.old.start..old_window.start + hunk.old.end;
            let new = new_window.start + hunk.new.start..new_window.start + hunk.new.end;
            // The later hunks may be there only because the windows end, so they are found again with the next ones.
            if !is_last && hunk.old.start + hunk.new.start >= LONGEST_PIECE {
                (rest.old.start, rest.new.start) = (old.start, new.start);
                break;
            }
            match hunks.last_mut() {
                Some(last) if (last.old.end, last.new.end) == (old.start, new.start) => {
                    (last.old.end, last.new.end) = (old.end, new.end);
                }
                _ => hunks.push(Hunk { old, new }),
            }
        }
    }
}

fn shortest_edit<T: Hash + Eq>(old: &[T], new: &[T]) -> Vec<Hunk> {
    let mut input: InternedInput<&T> =
        InternedInput { before: Vec::new(), after: Vec::new(), interner: Interner::new(0) };
    input.update_before(old.iter());
    input.update_after(new.iter());
    let widened = |range: Range<u32>| range.start as usize..range.end as usize;
    let diff = Diff::compute(Algorithm::Myers, &input);
    diff.hunks().map(|hunk| Hunk { old: widened(hunk.before), new: widened(hunk.after) }).collect()
}

/// Compares the items that have the same index.
fn in_place<T: Eq>(old: &[T], new: &[T]) -> Vec<Hunk> {
    let mut hunks: Vec<Hunk> = Vec::new();
    for index in 0..old.len().max(new.len()) {
        if old.get(index) == new.get(index) {
            continue;
        }
        let [old_end, new_end] = [old.len(), new.len()].map(|len| len.min(index + 1));
        match hunks.last_mut() {
            Some(last) if last.old.end.max(last.new.end) == index => (last.old.end, last.new.end) = (old_end, new_end),
            _ => hunks.push(Hunk { old: index.min(old_end)..old_end, new: index.min(new_end)..new_end }),
        }
    }
    hunks
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_hunks_turn_the_old_into_the_new(old in "[abc]{0,12}", new in "[abc]{0,12}") {
            let mut patched = old.clone();
            for hunk in hunks(old.as_bytes(), new.as_bytes()).into_iter().rev() {
                patched.replace_range(hunk.old, &new[hunk.new]);
            }
            prop_assert_eq!(patched, new);
        }
    }

    #[test]
    fn long_sequences_are_aligned_in_pieces() {
        let random = |seed: u64, distinct: u64| -> Vec<u64> {
            (0..30_000_u64).map(|n| xxhash_rust::xxh3::xxh3_64_with_seed(&n.to_le_bytes(), seed) % distinct).collect()
        };
        let lines = |old: &[u64], new: &[u64]| {
            let (hunks, mut patched) = (hunks(old, new), old.to_vec());
            for hunk in hunks.iter().rev() {
                patched.splice(hunk.old.clone(), new[hunk.new.clone()].iter().copied());
            }
            assert!(patched == new);
            hunks.iter().map(Hunk::lines).sum::<usize>()
        };
        for distinct in [2, 4, u64::MAX] {
            let (old, other) = (random(1, distinct), random(2, distinct));
            assert!(lines(&old, &other) <= 30_000);
            // A queue, from which more was taken than a piece holds.
            let moved = lines(&old, &[&old[9000..], &other[..5000]].concat());
            assert!(moved <= 14_000, "{distinct}: {moved}");
            let thinned: Vec<u64> = old.chunks(100).flat_map(|items| &items[1..]).copied().collect();
            assert_eq!(lines(&old, &thinned), 300);
        }
        let unique = random(1, u64::MAX);
        let dense: Vec<u64> = unique[9000..].chunks(3).flat_map(|items| &items[1..]).copied().collect();
        assert_eq!(lines(&unique, &dense), 16_000);
        assert_eq!(lines(&unique, &unique[9000..9010]), 29_990);
        let cyclic: Vec<u64> = (0..30_700).map(|n| n % 5000).collect();
        assert_eq!(lines(&cyclic[..30_000], &cyclic[700..]), 1400);
    }

    #[test]
    fn the_shorter_reading_wins() {
        let lines = |old: &str, new: &str| hunks(old.as_bytes(), new.as_bytes()).iter().map(Hunk::lines).sum::<usize>();
        assert_eq!(lines("abcdefgh", "xabcdefg"), 2);
        assert_eq!(lines("abababab", "babababa"), 2);
        assert_eq!(hunks(b"0010010", b"0110011"), [Hunk { old: 1..2, new: 1..2 }, Hunk { old: 6..7, new: 6..7 }]);
    }
}
