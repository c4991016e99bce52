//! Cluster hash slots.

use std::ops::RangeInclusive;

use crc_fast::CrcAlgorithm::Crc16Xmodem;

pub(crate) const SLOTS: u16 = 16_384;

/// The slot of a key. If the name has a hash tag, which is text between the first `{` and the next `}`, only the tag is
/// hashed.
pub(crate) fn of(name: &[u8]) -> u16 {
    let after_brace = memchr::memchr(b'{', name).map(|open| &name[open + 1..]);
    let tag = after_brace.and_then(|rest| Some(&rest[..memchr::memchr(b'}', rest)?]));
    crc_fast::checksum(Crc16Xmodem, tag.filter(|tag| !tag.is_empty()).unwrap_or(name)) as u16 % SLOTS
}

/// Parses a range such as `0-5460`, or one slot.
pub(crate) fn parse_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last): (u16, u16) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
    (first <= last && last < SLOTS).then_some(first..=last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_those_of_cluster_keyslot() {
        assert_eq!([of(b"123456789"), of(b"foo"), of(b"")], [0x31c3, 12_182, 0]);
        assert_eq!([of(b"x{foo}{y}"), of(b"a{{foo}}")], [of(b"foo"), of(b"{foo")]);
        assert_ne!(of(b"x{}{foo}"), of(b"foo"));
    }
}
