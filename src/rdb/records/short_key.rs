//! The fast path for the most common record: a string with a short name and value, read straight from a buffer. A walk
//! spends most of its time on these. Other records, and those that are not wholly in the buffer, are left to `Walker`.

use crate::rdb::formats::format::op;

const STRING_TYPE: u8 = 0;

pub(crate) struct ShortKey<'a> {
    pub(crate) expires: Option<i64>,
    pub(crate) name: &'a [u8],
    /// The offset of the value. Like `end`, it counts from the start of the record.
    pub(crate) value_at: usize,
    pub(crate) end: usize,
}

impl<'a> ShortKey<'a> {
    #[inline(always)]
    pub(crate) fn at_start_of(bytes: &'a [u8]) -> Option<Self> {
        let (expires, type_at) = match bytes.split_first()? {
            (&op::EXPIRE_MS, rest) => (Some(i64::from_le_bytes(*rest.first_chunk()?)), 9),
            _ => (None, 0),
        };
        let [STRING_TYPE, name_len @ 0..0x40, rest @ ..] = bytes.get(type_at..)? else { return None };
        let (name, value) = rest.split_at_checked(usize::from(*name_len))?;
        let value_len = match *value {
            [len @ 0..0x40, ..] => 1 + usize::from(len),
            [high @ 0x40..0x80, low, ..] => 2 + usize::from(u16::from_be_bytes([high & 0x3f, low])),
            [width @ 0xc0..=0xc2, ..] => 1 + (1 << (width & 3)),
            _ => return None,
        };
        let value_at = type_at + 2 + name.len();
        // An aux field after the value may be a KeyDB trailer, which belongs to this record.
        (*value.get(value_len)? != op::AUX).then_some(Self { expires, name, value_at, end: value_at + value_len })
    }
}
