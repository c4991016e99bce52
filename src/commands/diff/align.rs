//! Lining up two sequences, so that an insertion does not make all that follows it differ.

use std::hash::Hash;
use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput, Interner};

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
    // `imara_diff` counts items in 31 bits.
    if old.len().max(new.len()) < i32::MAX as usize {
        let aligned = aligned(old, new);
        // With few distinct values, the alignment can mistake edits in place for moves. Take the shorter result.
        if aligned.iter().map(Hunk::lines).sum::<usize>() < hunks.iter().map(Hunk::lines).sum() {
            hunks = aligned;
        }
    }
    let shifted = |range: Range<usize>| start + range.start..start + range.end;
    hunks.into_iter().map(|hunk| Hunk { old: shifted(hunk.old), new: shifted(hunk.new) }).collect()
}

fn aligned<T: Hash + Eq>(old: &[T], new: &[T]) -> Vec<Hunk> {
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
    fn the_shorter_reading_wins() {
        let lines = |old: &str, new: &str| hunks(old.as_bytes(), new.as_bytes()).iter().map(Hunk::lines).sum::<usize>();
        assert_eq!(lines("abcdefgh", "xabcdefg"), 2);
        assert_eq!(lines("abababab", "babababa"), 2);
        assert_eq!(hunks(b"0010010", b"0110011"), [Hunk { old: 1..2, new: 1..2 }, Hunk { old: 6..7, new: 6..7 }]);
    }
}
