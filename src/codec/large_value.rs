//! Decoding and searching values that are not in memory, and may be too large to load.

use super::decoder::{DecodedValue, SearchOutcome, decode, search};
use super::layer::{Visibility, is_opaque, sight, sight_of_start};
use super::limits::{DecodeError, MOST_BYTES};
use super::named::NamedCodec;
use super::{base64, plain};
use crate::rdb::{Error, Result, Text};

/// How many bytes are read to recognise a large value. It is a multiple of 4, so it holds whole groups of base64.
const START: usize = 4096;

fn start_of(text: &Text<'_>) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    let read = text.pieces(&mut |piece| {
        start.extend_from_slice(&piece[..piece.len().min(START - start.len())]);
        // Only an error can stop the reading. This one is discarded below.
        if start.len() == START { Err(Error::invalid("")) } else { Ok(()) }
    });
    if start.len() == START { Ok(start) } else { read.map(|()| start) }
}

fn is_within_limit(text: &Text<'_>) -> bool {
    text.size() <= MOST_BYTES as u64
}

#[inline]
pub(crate) fn sight_of_text(text: &Text<'_>) -> Result<Visibility> {
    if let Some(bytes) = text.held() {
        return Ok(sight(bytes));
    }
    Ok(if is_within_limit(text) { sight(&text.load()?) } else { sight_of_start(&start_of(text)?) })
}

/// Decodes a value of any size, or gives `None` if it is in no known encoding. The outer error is a failure to read it.
pub(crate) fn decode_text(
    text: &Text<'_>,
    named: &[NamedCodec],
) -> Result<std::result::Result<Option<DecodedValue>, DecodeError>> {
    if is_within_limit(text) {
        return Ok(decode(&text.load()?, named));
    }
    Ok(if named.is_empty() && sight_of_start(&start_of(text)?) == Visibility::All {
        Ok(None)
    } else {
        Err(DecodeError::TooLarge)
    })
}

#[inline]
pub(crate) fn search_text(text: &Text<'_>, named: &[NamedCodec], see: &mut dyn FnMut(&[u8])) -> Result<SearchOutcome> {
    if is_within_limit(text) {
        return Ok(search(&text.load()?, named, see));
    }
    // Even plain text may have base64 further on.
    Ok(SearchOutcome { problem: Some(DecodeError::TooLarge), ..SearchOutcome::default() })
}

/// Whether a value in which nothing was decoded is anything but plain text. Of a large one, only the start counts.
pub(crate) fn is_opaque_text(text: &Text<'_>) -> Result<bool> {
    Ok(if is_within_limit(text) {
        // Text that merely has a long token among its words needs no remark.
        let bytes = text.load()?;
        is_opaque(&bytes) && (!plain::is_text(&bytes) || base64::decode(&bytes).is_some())
    } else {
        sight_of_start(&start_of(text)?) != Visibility::All
    })
}
