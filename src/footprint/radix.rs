//! Radix trees, whose shape follows from their keys alone.

use super::allocator::{POINTER, allocation};
use super::layouts::Layouts;

/// The memory of a node: a header, a byte for each label, and aligned pointers to its children and to any value.
fn node(labels: usize, children: usize, ends_key: bool) -> u64 {
    allocation((4 + labels as u64).next_multiple_of(POINTER) + POINTER * (children as u64 + u64::from(ends_key)))
}

/// The memory of a tree with these keys, without their values. This sorts `keys`.
pub(crate) fn tree<K: AsRef<[u8]> + Ord>(layouts: &Layouts, keys: &mut [K]) -> u64 {
    keys.sort_unstable();
    let mut memory = layouts.radix_header;
    // Each entry is the keys below one node, and the length of the prefix that they share.
    let mut pending: Vec<(&[K], usize)> = vec![(keys, 0)];
    while let Some((keys, depth)) = pending.pop() {
        let ended = keys.partition_point(|key| key.as_ref().len() == depth);
        let longer = &keys[ended..];
        let (Some(first), Some(last)) = (longer.first(), longer.last()) else {
            memory += node(0, 0, ended > 0);
            continue;
        };
        let common = first.as_ref()[depth..].iter().zip(&last.as_ref()[depth..]).take_while(|(a, b)| a == b).count();
        if common > 0 {
            memory += node(common, 1, ended > 0);
            pending.push((longer, depth + common));
            continue;
        }
        let before = pending.len();
        for branch in longer.chunk_by(|a, b| a.as_ref()[depth] == b.as_ref()[depth]) {
            pending.push((branch, depth + 1));
        }
        let children = pending.len() - before;
        memory += node(children, children, ended > 0);
    }
    memory
}
