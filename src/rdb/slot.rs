//! The slot of a cluster that a key belongs to.

use crc_fast::CrcAlgorithm::Crc16Xmodem;

pub const SLOTS: u16 = 16_384;

/// Only what is between a name's first `{` and the next `}` counts, if there is anything.
pub fn of(name: &[u8]) -> u16 {
    let after_brace = memchr::memchr(b'{', name).map(|open| &name[open + 1..]);
    let tag = after_brace.and_then(|rest| Some(&rest[..memchr::memchr(b'}', rest)?]));
    crc_fast::checksum(Crc16Xmodem, tag.filter(|tag| !tag.is_empty()).unwrap_or(name)) as u16 % SLOTS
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
