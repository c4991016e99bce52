//! The tree that serialised values are parsed into, and the cursor that their parsers share.

use std::borrow::Cow;

use num_bigint::BigInt;

use super::chain::Codec;
use super::limits::{DecodeError, Result};

#[derive(Clone, Debug)]
pub(crate) enum Datum<'a> {
    Null,
    Bool(bool),
    Integer(i128),
    Float(f64),
    /// Text or binary, which may itself be encoded.
    Bytes(Cow<'a, [u8]>),
    List(Vec<Datum<'a>>),
    Map(MapMembers<'a>),
}

pub(crate) type MapMembers<'a> = Vec<(Datum<'a>, Datum<'a>)>;

impl<'a> Datum<'a> {
    pub(crate) fn borrowed(bytes: &'a [u8]) -> Self {
        Self::Bytes(Cow::Borrowed(bytes))
    }

    pub(crate) fn text(text: String) -> Self {
        Self::Bytes(Cow::Owned(text.into_bytes()))
    }

    /// Keeps the digits of a 32-bit float, so that 0.1 is not shown as 0.10000000149011612.
    pub(crate) fn of_single(number: f32) -> Self {
        Self::Float(ryu::Buffer::new().format(number).parse().unwrap_or(number.into()))
    }

    /// A number that does not fit in 128 bits becomes a string. A huge one is in hex, because decimal digits take
    /// quadratic time.
    pub(crate) fn of_big(number: &BigInt) -> Self {
        match i128::try_from(number) {
            Ok(small) => Self::Integer(small),
            Err(_) if number.bits() <= 4096 => Self::text(number.to_string()),
            Err(_) => Self::text(format!("{number:#x}")),
        }
    }

    /// A map member whose name rdbfs supplies, because the format has none for it. Such names start with `$`.
    pub(crate) fn labelled(label: &'static str, value: Self) -> (Self, Self) {
        (Self::borrowed(label.as_bytes()), value)
    }
}

/// A cursor over untrusted bytes. Reading past their end reports the data as damaged.
pub(crate) struct ParseCursor<'a> {
    pub(crate) rest: &'a [u8],
    codec: Codec,
}

impl<'a> ParseCursor<'a> {
    pub(crate) fn new(bytes: &'a [u8], codec: Codec) -> Self {
        Self { rest: bytes, codec }
    }

    pub(crate) fn damaged(&self) -> DecodeError {
        DecodeError::Damaged(self.codec)
    }

    pub(crate) fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        self.rest.split_off(..usize::try_from(count).unwrap_or(usize::MAX)).ok_or(self.damaged())
    }

    pub(crate) fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    /// Reads an unsigned number of up to eight bytes.
    pub(crate) fn big_endian(&mut self, width: u64) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    pub(crate) fn little_endian(&mut self, width: u64) -> Result<u64> {
        Ok(self.take(width)?.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// Reads a length of `width` bytes with the high byte first, and then that many bytes.
    pub(crate) fn counted(&mut self, width: u64) -> Result<&'a [u8]> {
        let length = self.big_endian(width)?;
        self.take(length)
    }

    /// Reads the bytes up to `mark`, and skips the mark.
    pub(crate) fn until(&mut self, mark: u8) -> Result<&'a [u8]> {
        let length = memchr::memchr(mark, self.rest).ok_or(self.damaged())?;
        Ok(&self.take(length as u64 + 1)?[..length])
    }

    pub(crate) fn parsed<T: std::str::FromStr>(&self, digits: &[u8]) -> Result<T> {
        std::str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()).ok_or(self.damaged())
    }

    pub(crate) fn expect(&mut self, wanted: &[u8]) -> Result<()> {
        if self.take(wanted.len() as u64)? == wanted { Ok(()) } else { Err(self.damaged()) }
    }

    pub(crate) fn expect_end(&self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.damaged()) }
    }
}
