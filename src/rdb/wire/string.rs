//! String values, which may be too large to hold.

use std::borrow::Cow;
use std::sync::Arc;

use super::allocation::{LARGE_STRING, check_held, reserve};
use super::large_text::{LargeText, LzfCheckpoint, decode_piece};
use super::pages::{Meter, Pages};
use super::reader::{Reader, StringHead};
use super::source::Spill;
use crate::rdb::error::Result;

#[derive(Clone, Debug)]
pub enum Text<'a> {
    Borrowed(&'a [u8]),
    Shared(Arc<Vec<u8>>),
    Large(Arc<LargeText>),
    /// A string that was written through a mount.
    Paged(Arc<Pages>),
}

impl Default for Text<'_> {
    fn default() -> Self {
        Self::Borrowed(b"")
    }
}

impl From<Vec<u8>> for Text<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Shared(Arc::new(bytes))
    }
}

impl From<String> for Text<'_> {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl Text<'_> {
    pub(crate) fn from_spill(spill: Spill) -> Result<Text<'static>> {
        let len = spill.size();
        Ok(match spill.into_bytes() {
            Ok(bytes) => bytes.into(),
            Err(spill) => Text::Large(LargeText { source: spill.into_source()?, at: 0, len, packed: None }.into()),
        })
    }

    #[inline]
    pub(crate) fn size(&self) -> u64 {
        match self {
            Self::Borrowed(bytes) => bytes.len() as u64,
            Self::Shared(bytes) => bytes.len() as u64,
            Self::Large(large) => large.len,
            Self::Paged(pages) => pages.size(),
        }
    }

    /// The bytes, if they are in memory and in one piece.
    #[inline]
    pub(crate) fn held(&self) -> Option<&[u8]> {
        match self {
            Self::Borrowed(bytes) => Some(bytes),
            Self::Shared(bytes) => Some(bytes),
            Self::Large(_) => None,
            Self::Paged(pages) => pages.contiguous(),
        }
    }

    pub(crate) fn detached(&self) -> Text<'static> {
        match self {
            Self::Borrowed(bytes) => bytes.to_vec().into(),
            Self::Shared(bytes) => Text::Shared(bytes.clone()),
            Self::Large(large) => Text::Large(large.clone()),
            Self::Paged(pages) => Text::Paged(pages.clone()),
        }
    }

    /// Hands the whole string to `sink`, in pieces of bounded size if it is not in memory.
    pub(crate) fn pieces(&self, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let large = match self {
            Self::Large(large) => large,
            Self::Paged(pages) if pages.contiguous().is_none() => return pages.pieces().try_for_each(sink),
            _ => return sink(self.held().unwrap_or_default()),
        };
        if large.packed.is_none() {
            return Reader::new(large.source.clone(), large.at).pass(large.len, sink);
        }
        let (mut from, mut buffer) = (LzfCheckpoint::default(), Vec::new());
        while from.produced < large.len {
            let start;
            (buffer, start) = decode_piece(large, &mut from, 512 << 10, buffer)?;
            sink(&buffer[start..])?;
        }
        Ok(())
    }

    /// Returns the whole string, after reading it into memory if necessary.
    pub fn load(&self) -> Result<Cow<'_, [u8]>> {
        if let Some(bytes) = self.held() {
            return Ok(Cow::Borrowed(bytes));
        }
        check_held(self.size())?;
        let mut bytes = Vec::new();
        reserve(&mut bytes, self.size() as usize)?;
        self.pieces(&mut |piece| {
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(Cow::Owned(bytes))
    }

    /// Whether two texts share their storage, so that they are equal without comparing any bytes.
    pub(crate) fn is(&self, other: &Text<'_>) -> bool {
        match (self, other) {
            (Self::Borrowed(a), Text::Borrowed(b)) => std::ptr::eq(*a, *b) || (a.is_empty() && b.is_empty()),
            (Self::Shared(a), Text::Shared(b)) => Arc::ptr_eq(a, b),
            (Self::Large(a), Text::Large(b)) => (a.source.id(), a.at) == (b.source.id(), b.at),
            (Self::Paged(a), Text::Paged(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// Whether two strings are known to be equal without any I/O.
    pub(crate) fn is_plainly_same(&self, other: &Text<'_>) -> bool {
        self.is(other) || (self.held().is_some() && self.held() == other.held())
    }

    /// Whether two strings have the same bytes. This may read both of them.
    pub(crate) fn same(&self, other: &Text<'_>) -> Result<bool> {
        if self.size() != other.size() {
            return Ok(false);
        }
        match (self, other) {
            (Self::Paged(a), Text::Paged(b)) => Ok(a.differences(b).next().is_none()),
            (Self::Paged(pages), streamed) | (streamed, Text::Paged(pages)) => {
                streamed.all_pieces(|offset, piece| pages.has_at(offset, piece))
            }
            _ => {
                let (whole, streamed) = if self.held().is_some() { (self, other) } else { (other, self) };
                let whole = whole.load()?;
                streamed.all_pieces(|offset, piece| whole[offset as usize..].starts_with(piece))
            }
        }
    }

    /// Whether `test` holds for each piece and its offset.
    fn all_pieces(&self, test: impl Fn(u64, &[u8]) -> bool) -> Result<bool> {
        let (mut offset, mut holds) = (0, true);
        self.pieces(&mut |piece| {
            holds = holds && test(offset, piece);
            offset += piece.len() as u64;
            Ok(())
        })?;
        Ok(holds)
    }
}

/// Parses an integer that is spelled the one way that Redis prints it, so not `007`, `+1` or `-0`.
#[inline]
pub(crate) fn canonical_integer(bytes: &[u8]) -> Option<i64> {
    match bytes {
        b"0" => Some(0),
        [b'1'..=b'9', digits @ ..] | [b'-', b'1'..=b'9', digits @ ..]
            if digits.len() < 19 && digits.iter().all(u8::is_ascii_digit) =>
        {
            std::str::from_utf8(bytes).ok()?.parse().ok()
        }
        _ => None,
    }
}

impl Reader {
    /// Reads a string that may be too large to hold.
    #[inline(always)]
    pub(crate) fn text<'a>(&'a mut self, scratch: &'a mut Vec<u8>) -> Result<Text<'a>> {
        let head = self.string_head()?;
        if head.size() <= LARGE_STRING {
            return self.string_body(head, scratch).map(Text::Borrowed);
        }
        self.large_text(head)
    }

    fn large_text(&mut self, head: StringHead) -> Result<Text<'static>> {
        let packed = matches!(head, StringHead::Lzf { .. }).then(|| head.stored_size());
        let large = LargeText { source: self.source().clone(), at: self.offset(), len: head.size(), packed };
        self.skip(head.stored_size())?;
        Ok(Text::Large(large.into()))
    }
}

impl Pages {
    /// Converts a text to pages. A text that is already paged is shared, and any other is copied.
    pub(crate) fn of(text: &Text<'_>, meter: &Meter) -> Result<Arc<Self>> {
        if let Text::Paged(pages) = text {
            return Ok(pages.clone());
        }
        Self::of_start(text, text.size(), meter)
    }

    /// Copies the first `size` bytes of a text.
    pub(crate) fn of_start(text: &Text<'_>, size: u64, meter: &Meter) -> Result<Arc<Self>> {
        let mut pages = Self::new(meter);
        text.pieces(&mut |piece| {
            let wanted = (size - pages.size()).min(piece.len() as u64) as usize;
            Ok(pages.write(pages.size(), &piece[..wanted])?)
        })?;
        Ok(Arc::new(pages))
    }
}
