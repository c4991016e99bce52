//! Strings that stay in their file because they are too large to hold, and decompressing them piece by piece.

use super::lzf::{HISTORY, LONGEST_TOKEN, SLACK, run, wrong_size};
use super::reader::Reader;
use super::source::Source;
use crate::rdb::error::Result;

#[derive(Debug)]
pub struct LargeText {
    pub source: Source,
    pub at: u64,
    pub len: u64,
    /// The size of the LZF data, if it is compressed.
    pub packed: Option<u64>,
}

/// Everything needed to go on decoding from the middle of a string.
#[derive(Clone, Default)]
pub struct LzfCheckpoint {
    pub(crate) consumed: u64,
    pub produced: u64,
    pub(crate) history: Vec<u8>,
}

/// Decodes the next piece of a compressed string: `size` bytes or up to one token more, or what is left.
/// Returns a buffer and where the piece starts in it, and moves `from` to the piece's end.
pub fn decode_piece(
    text: &LargeText,
    from: &mut LzfCheckpoint,
    size: usize,
    mut out: Vec<u8>,
) -> Result<(Vec<u8>, usize)> {
    let packed = text.packed.unwrap_or_default();
    let start = from.history.len();
    let stop = start + (text.len - from.produced).min(size as u64) as usize;
    out.resize(stop + SLACK, 0);
    out[..start].copy_from_slice(&from.history);
    let mut reader = Reader::new(text.source.clone(), text.at + from.consumed);
    let mut consumed = from.consumed;
    let mut op = start;
    while op < stop {
        let left = packed - consumed;
        let ahead = reader.peek(left.min(64 << 10) as usize)?;
        let input = &ahead[..(ahead.len() as u64).min(left) as usize];
        let is_last = input.len() as u64 == left;
        // A token that starts near the end of the buffer may extend beyond it, so leave it for the next iteration.
        let input_stop = if is_last { input.len() } else { input.len().saturating_sub(LONGEST_TOKEN) };
        let (used, reached) = run(input, input_stop, &mut out, op, stop).map_err(|e| e.at(text.at + consumed))?;
        if used == 0 {
            return Err(wrong_size().at(text.at));
        }
        reader.skip(used as u64)?;
        consumed += used as u64;
        op = reached;
    }
    let produced = from.produced + (op - start) as u64;
    if produced > text.len || (produced == text.len && consumed != packed) {
        return Err(wrong_size().at(text.at));
    }
    out.truncate(op);
    *from = LzfCheckpoint { consumed, produced, history: out[op.saturating_sub(HISTORY)..].to_vec() };
    Ok((out, start))
}
