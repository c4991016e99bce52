//! String values, which may be too large to hold.

use std::borrow::Cow;
use std::sync::Arc;

use super::error::Result;
use super::lzf;
use super::reader::{Reader, check_held, reserve};
use super::source::{Source, Spill};

/// A string that stays in its file.
#[derive(Debug)]
pub struct LargeText {
    pub source: Source,
    pub at: u64,
    pub len: u64,
    /// The size of the LZF data, if it is compressed.
    pub packed: Option<u64>,
}

#[derive(Clone, Debug)]
pub enum Text<'a> {
    Borrowed(&'a [u8]),
    Shared(Arc<Vec<u8>>),
    Large(Arc<LargeText>),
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
    pub fn from_spill(spill: Spill) -> Result<Text<'static>> {
        let len = spill.size();
        Ok(match spill.into_bytes() {
            Ok(bytes) => bytes.into(),
            Err(spill) => Text::Large(LargeText { source: spill.into_source()?, at: 0, len, packed: None }.into()),
        })
    }

    #[inline]
    pub fn size(&self) -> u64 {
        match self {
            Self::Borrowed(bytes) => bytes.len() as u64,
            Self::Shared(bytes) => bytes.len() as u64,
            Self::Large(large) => large.len,
        }
    }

    /// The bytes, if they are in memory.
    #[inline]
    pub fn held(&self) -> Option<&[u8]> {
        match self {
            Self::Borrowed(bytes) => Some(bytes),
            Self::Shared(bytes) => Some(bytes),
            Self::Large(_) => None,
        }
    }

    pub fn detached(&self) -> Text<'static> {
        match self {
            Self::Borrowed(bytes) => bytes.to_vec().into(),
            Self::Shared(bytes) => Text::Shared(bytes.clone()),
            Self::Large(large) => Text::Large(large.clone()),
        }
    }

    /// Hands the whole string to `sink`, in pieces of bounded size if it is not in memory.
    pub fn pieces(&self, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let Self::Large(large) = self else { return sink(self.held().unwrap_or_default()) };
        if large.packed.is_none() {
            return Reader::new(large.source.clone(), large.at).pass(large.len, sink);
        }
        let (mut from, mut buffer) = (lzf::Checkpoint::default(), Vec::new());
        while from.produced < large.len {
            let start;
            (buffer, start) = lzf::decode_piece(large, &mut from, 512 << 10, buffer)?;
            sink(&buffer[start..])?;
        }
        Ok(())
    }

    /// The whole string in memory.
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

    /// Whether two strings have the same bytes.
    pub fn same(&self, other: &Text<'_>) -> Result<bool> {
        if self.size() != other.size() {
            return Ok(false);
        }
        let (whole, streamed) = if self.held().is_some() { (self.load()?, other) } else { (other.load()?, self) };
        let mut rest = Some(&whole[..]);
        streamed.pieces(&mut |piece| {
            rest = rest.and_then(|rest| rest.strip_prefix(piece));
            Ok(())
        })?;
        Ok(rest.is_some())
    }
}

/// The integer whose one decimal spelling is exactly `bytes`: not `007`, `+1` or `-0`.
#[inline]
pub fn canonical_integer(bytes: &[u8]) -> Option<i64> {
    match bytes {
        b"0" => Some(0),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] if bytes.len() <= 20 => {
            std::str::from_utf8(bytes).ok()?.parse().ok()
        }
        _ => None,
    }
}
