//! Containers packed into one string: what they share, and the two simplest, intset and zipmap.

use crate::rdb::error::{Error, Result};
use crate::rdb::wire::allocation::try_copy;
use crate::rdb::wire::string::canonical_integer;

/// One entry of a container. An integer stands for its decimal text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PackedEntry<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

impl<'a> PackedEntry<'a> {
    #[inline]
    pub(crate) fn text<'b>(self, digits: &'b mut itoa::Buffer) -> &'b [u8]
    where
        'a: 'b,
    {
        match self {
            Self::Integer(n) => digits.format(n).as_bytes(),
            Self::Bytes(bytes) => bytes,
        }
    }

    pub fn to_vec(self) -> Result<Vec<u8>> {
        try_copy(self.text(&mut itoa::Buffer::new()))
    }

    pub(crate) fn integer(self) -> Result<i64> {
        match self {
            Self::Integer(n) => Ok(n),
            Self::Bytes(bytes) => canonical_integer(bytes).ok_or_else(|| Error::damaged("text where a number belongs")),
        }
    }
}

pub trait PackedEntries<'a> {
    fn next(&mut self) -> Result<Option<PackedEntry<'a>>>;

    /// Returns the next entry where one must follow, such as the value after a hash field.
    #[inline(always)]
    fn required(&mut self) -> Result<PackedEntry<'a>> {
        self.next()?.ok_or_else(|| Error::damaged("a container ends in the middle of an element"))
    }
}

/// A cursor over a container's bytes that cannot read past them.
pub(super) struct ContainerCursor<'a> {
    pub(crate) rest: &'a [u8],
    container: &'static str,
}

impl<'a> ContainerCursor<'a> {
    pub(crate) fn new(bytes: &'a [u8], container: &'static str) -> Self {
        Self { rest: bytes, container }
    }

    #[cold]
    pub(crate) fn bad(&self, why: &str) -> Error {
        Error::damaged(format!("{} {why}", self.container))
    }

    #[inline]
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(count).ok_or_else(|| self.bad("runs past its end"))?;
        self.rest = rest;
        Ok(taken)
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    #[inline]
    pub(crate) fn unsigned(&mut self, width: usize) -> Result<usize> {
        Ok(self.take(width)?.iter().rev().fold(0, |n, byte| n << 8 | usize::from(*byte)))
    }

    #[inline]
    pub(crate) fn signed(&mut self, width: usize) -> Result<PackedEntry<'a>> {
        // The bytes go in at the top, so that the shift down extends the sign.
        let bits = self.take(width)?.iter().fold(0u64, |n, byte| n >> 8 | u64::from(*byte) << 56);
        Ok(PackedEntry::Integer(bits as i64 >> (64 - 8 * width)))
    }

    /// Checks that nothing follows the end mark, and that the stated count is right. A count of `saturated` or more
    /// means "unknown".
    pub(crate) fn finish(&self, stated: usize, seen: usize, saturated: usize) -> Result<Option<PackedEntry<'a>>> {
        if !self.rest.is_empty() {
            return Err(self.bad("has bytes after its end mark"));
        }
        if stated < saturated && stated != seen {
            return Err(self.bad(&format!("states {stated} entries but holds {seen}")));
        }
        Ok(None)
    }
}

pub(crate) struct Intset<'a> {
    cursor: ContainerCursor<'a>,
    width: usize,
}

impl<'a> Intset<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Result<Self> {
        let mut cursor = ContainerCursor::new(bytes, "an intset");
        let width = cursor.unsigned(4)?;
        let count = cursor.unsigned(4)?;
        if !matches!(width, 2 | 4 | 8) || count.checked_mul(width) != Some(cursor.rest.len()) {
            return Err(cursor.bad("has a width or count that does not match its size"));
        }
        Ok(Self { cursor, width })
    }
}

impl<'a> PackedEntries<'a> for Intset<'a> {
    #[inline]
    fn next(&mut self) -> Result<Option<PackedEntry<'a>>> {
        if self.cursor.rest.is_empty() { Ok(None) } else { self.cursor.signed(self.width).map(Some) }
    }
}

pub(crate) struct Zipmap<'a> {
    cursor: ContainerCursor<'a>,
    stated: usize,
    seen: usize,
}

impl<'a> Zipmap<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Result<Self> {
        let mut cursor = ContainerCursor::new(bytes, "a zipmap");
        Ok(Self { stated: cursor.unsigned(1)?, cursor, seen: 0 })
    }
}

impl<'a> PackedEntries<'a> for Zipmap<'a> {
    fn next(&mut self) -> Result<Option<PackedEntry<'a>>> {
        let len = match self.cursor.byte()? {
            0xff => return self.cursor.finish(self.stated, self.seen / 2, 254),
            0xfe => self.cursor.unsigned(4)?,
            short => usize::from(short),
        };
        let is_value = self.seen % 2 == 1;
        let padding = if is_value { self.cursor.unsigned(1)? } else { 0 };
        let bytes = self.cursor.take(len)?;
        self.cursor.take(padding)?;
        self.seen += 1;
        Ok(Some(PackedEntry::Bytes(bytes)))
    }
}
