//! The sizes of allocations in the jemalloc that servers bundle, and of strings, which are most of those allocations.

pub(crate) const OBJECT: u64 = 16;
pub(crate) const POINTER: u64 = 8;
/// The longest string that shares an allocation with its object, if that object does not also hold a key.
pub(crate) const EMBEDDED_STRING: u64 = 44;

/// The size class of a request: steps of 8 up to 64, and then four steps to each doubling.
#[inline]
pub(crate) fn allocation(bytes: u64) -> u64 {
    // No address space is this large. The cap keeps sums of the sizes in a damaged file from overflowing.
    let bytes = bytes.min(1 << 48);
    let step = if bytes <= 64 { 8 } else { 1 << ((bytes - 1).ilog2() - 2) };
    (bytes + step - 1) & !(step - 1)
}

/// The bytes that a string of this length needs, with its header and its final zero.
#[inline]
pub(crate) fn string_bytes(len: u64) -> u64 {
    let header = match len {
        1..32 => 1,
        0 | 32..256 => 3,
        256..65_536 => 5,
        _ => 9,
    };
    len.saturating_add(header + 1)
}

/// As [`string_bytes`], for a string whose header has to have room for flags.
#[inline]
pub(crate) fn flagged_string_bytes(len: u64) -> u64 {
    string_bytes(len).max(len.saturating_add(4))
}

/// The memory of a string in an allocation of its own.
#[inline]
pub fn string(len: u64) -> u64 {
    allocation(string_bytes(len))
}

/// The memory of an object that holds text and no key.
#[inline]
pub(crate) fn string_object(len: u64) -> u64 {
    if len <= EMBEDDED_STRING { allocation(OBJECT + len + 4) } else { OBJECT + string(len) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_round_up_to_the_classes_that_malloc_stats_lists() {
        let asked = [1, 8, 9, 24, 57, 65, 128, 129, 257, 4097, 14_337, (1 << 20) + 1];
        assert_eq!(asked.map(allocation), [8, 8, 16, 24, 64, 80, 128, 160, 320, 5120, 16_384, 1_310_720]);
    }
}
