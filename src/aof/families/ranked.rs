//! A sorted set of values that can also be addressed by rank, as a server's skip list can.

use std::ops::Range;

/// A block is split when it grows beyond this. Finding a rank adds up the lengths of the blocks before it, and an
/// insertion moves half a block, so both take well under a microsecond in a set of a million.
const LONGEST_BLOCK: usize = 1024;

#[derive(Clone)]
pub(super) struct Ranked<T> {
    /// The values in ascending order. No block is empty.
    blocks: Vec<Vec<T>>,
    len: usize,
}

/// The number of a block, and a place in it. After the last value it is the number of blocks, and 0.
type Place = (usize, usize);

impl<T: Ord> Ranked<T> {
    pub(super) fn of(mut values: Vec<T>) -> Self {
        values.sort_unstable();
        let (len, mut values) = (values.len(), values.into_iter());
        let blocks = (0..len.div_ceil(LONGEST_BLOCK)).map(|_| values.by_ref().take(LONGEST_BLOCK).collect()).collect();
        Self { blocks, len }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn place_after(&self, is_before: impl Fn(&T) -> bool) -> Place {
        let block = self.blocks.partition_point(|block| block.last().is_some_and(&is_before));
        (block, self.blocks.get(block).map_or(0, |values| values.partition_point(is_before)))
    }

    /// Returns the number of values for which `is_before` holds. They must all come before the others.
    pub(super) fn rank_after(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let (block, at) = self.place_after(is_before);
        let count = |blocks: &[Vec<T>]| blocks.iter().map(Vec::len).sum::<usize>();
        let (before, rest) = self.blocks.split_at(block);
        at + if before.len() < rest.len() { count(before) } else { self.len - count(rest) }
    }

    /// Counts from the nearer end, since most commands take the lowest or the highest ranks.
    fn place_of(&self, rank: usize) -> Place {
        let (mut block, mut first) = if rank < self.len / 2 { (0, 0) } else { (self.blocks.len(), self.len) };
        while first > rank {
            block -= 1;
            first -= self.blocks[block].len();
        }
        while let Some(values) = self.blocks.get(block).filter(|values| first + values.len() <= rank) {
            first += values.len();
            block += 1;
        }
        (block, rank - first)
    }

    pub(super) fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = &T> {
        let (block, at) = self.place_of(ranks.start.min(self.len));
        self.blocks[block..].iter().flatten().skip(at).take(ranks.len())
    }

    /// Returns the values between which one that is not in the set would lie.
    pub(super) fn around(&self, value: &T) -> [Option<&T>; 2] {
        let (block, at) = self.place_after(|other| other < value);
        let before = match at {
            0 => self.blocks[..block].last().and_then(|values| values.last()),
            _ => self.blocks[block].get(at - 1),
        };
        [before, self.blocks.get(block).map(|values| &values[at])]
    }

    /// Adds a value that is not in the set.
    pub(super) fn insert(&mut self, value: T) {
        self.len += 1;
        let Some(last) = self.blocks.len().checked_sub(1) else { return self.blocks.push(vec![value]) };
        let (block, at) = match self.place_after(|other| *other < value) {
            (block, _) if block > last => (last, self.blocks[last].len()),
            place => place,
        };
        self.blocks[block].insert(at, value);
        if self.blocks[block].len() > LONGEST_BLOCK {
            let upper = self.blocks[block].split_off(LONGEST_BLOCK / 2);
            self.blocks[block].shrink_to(LONGEST_BLOCK);
            self.blocks.insert(block + 1, upper);
        }
    }

    /// Removes a value that is in the set.
    pub(super) fn remove(&mut self, value: &T) {
        let (block, at) = self.place_after(|other| other < value);
        self.len -= 1;
        self.blocks[block].remove(at);
        if self.blocks[block].is_empty() {
            self.blocks.remove(block);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_sorted_vector() {
        let mut expected: Vec<u32> = (0..3000).map(|number| number * 2).collect();
        let mut ranked = Ranked::of(expected.iter().rev().copied().collect());
        let scattered = (0..20_000_u32).map(|step| step.wrapping_mul(2_654_435_761) % 9001);
        for value in scattered.chain(0..9001).chain((0..9001).rev()) {
            let found = expected.binary_search(&value);
            let (Ok(rank) | Err(rank)) = found;
            assert_eq!(ranked.rank_after(|other| *other < value), rank);
            assert!(ranked.range(rank..rank + 3).eq(expected[rank..].iter().take(3)));
            if found.is_ok() {
                ranked.remove(&expected.remove(rank));
            } else {
                assert_eq!(ranked.around(&value), [expected[..rank].last(), expected.get(rank)]);
                ranked.insert(value);
                expected.insert(rank, value);
            }
        }
        for value in expected {
            assert_eq!(ranked.range(0..1).next(), Some(&value));
            ranked.remove(&value);
        }
        assert_eq!((ranked.len(), ranked.range(0..5).next()), (0, None));
    }
}
