//! LZF. The decoder is our own because a large string must be decoded in pieces and resumed from the middle.
//! The encoder is our own because the crates set up a table of 256 KiB for each string, which takes longer than the rest.
//!
//! The data is a run of tokens. A control byte below 32 is followed by that many literal bytes and one more; any other
//! starts a reference, which repeats earlier output and may overlap the bytes that it produces.

use super::allocation::reserve;
use crate::rdb::error::{Error, Result};

/// The highest compression ratio: three bytes of input give at most 264 of output.
pub(crate) const MAX_RATIO: u64 = 88;
/// How far back a reference can reach.
pub(crate) const HISTORY: usize = 8192;
/// Spare bytes after the output, so that the longest token can be copied in steps of a fixed size.
pub(super) const SLACK: usize = LONGEST_REFERENCE + 32;
const LONGEST_REFERENCE: usize = 264;
pub(crate) const LONGEST_LITERAL: usize = 32;
pub(super) const LONGEST_TOKEN: usize = LONGEST_LITERAL + 1;

#[cold]
fn bad(why: &str) -> Error {
    Error::damaged(format!("LZF data {why}"))
}

/// Decodes whole tokens that start before `input_stop`, until `out_stop` is reached.
/// `out` has [`SLACK`] bytes beyond `out_stop`. Returns the new input and output positions.
pub(super) fn run(
    input: &[u8],
    input_stop: usize,
    out: &mut [u8],
    mut op: usize,
    out_stop: usize,
) -> Result<(usize, usize)> {
    let cut = || bad("ends inside a token");
    let mut ip = 0;
    while ip < input_stop && op < out_stop {
        let control = usize::from(input[ip]);
        ip += 1;
        if control < 32 {
            let len = control + 1;
            // A copy of fixed size is two instructions; one of variable size is a call.
            match input.get(ip..ip + 32) {
                Some(wide) => out[op..op + 32].copy_from_slice(wide),
                None => out[op..op + len].copy_from_slice(input.get(ip..ip + len).ok_or_else(cut)?),
            }
            ip += len;
            op += len;
            continue;
        }
        let mut len = (control >> 5) + 2;
        if len == 9 {
            len += usize::from(*input.get(ip).ok_or_else(cut)?);
            ip += 1;
        }
        let distance = ((control & 31) << 8 | usize::from(*input.get(ip).ok_or_else(cut)?)) + 1;
        ip += 1;
        let from = op.checked_sub(distance).ok_or_else(|| bad("refers to bytes before its start"))?;
        if len <= 32 && distance >= len {
            out.copy_within(from..from + 32, op);
        } else if distance >= 16 {
            for i in (0..len).step_by(16) {
                out.copy_within(from + i..from + i + 16, op + i);
            }
        } else {
            // The reference is so close that it reads bytes which it has just written.
            for i in 0..len {
                out[op + i] = out[from + i];
            }
        }
        op += len;
    }
    Ok((ip, op))
}

pub(super) fn wrong_size() -> Error {
    bad("does not unpack to its stated size")
}

pub fn decompress(input: &[u8], len: usize, out: &mut Vec<u8>) -> Result<()> {
    reserve(out, len + SLACK)?;
    out.resize(len + SLACK, 0);
    if run(input, input.len(), out, 0, len)? != (input.len(), len) {
        return Err(wrong_size());
    }
    out.truncate(len);
    Ok(())
}

/// Whether [`decompress`] would succeed. This does not produce the output.
pub(crate) fn is_sound(mut input: &[u8], len: u64) -> bool {
    let mut produced = 0;
    loop {
        let (token, count, distance) = match *input {
            [] => return produced == len,
            [control @ 0..32, ..] => (2 + usize::from(control), 1 + u64::from(control), 0),
            [control @ 0xe0..=0xff, more, low, ..] => {
                (3, 9 + u64::from(more), 1 + u16::from_be_bytes([control & 31, low]))
            }
            [control @ 32..0xe0, low, ..] => {
                (2, 2 + u64::from(control >> 5), 1 + u16::from_be_bytes([control & 31, low]))
            }
            _ => return false,
        };
        if token > input.len() || u64::from(distance) > produced {
            return false;
        }
        input = &input[token..];
        produced += count;
    }
}

/// Compresses a string as a server does: only if it is longer than 20 bytes, and only if that saves at least 4. Also
/// returns `None` if memory is short, because storing the string uncompressed needs none.
#[inline]
pub fn compress<'a>(input: &[u8], scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    match input.len() {
        0..=20 => None,
        21..=64 => pack::<128>(input, scratch),
        65..=1024 => pack::<1024>(input, scratch),
        _ => pack::<16384>(input, scratch),
    }
}

fn push_literals(out: &mut Vec<u8>, bytes: &[u8]) {
    for literal in bytes.chunks(LONGEST_LITERAL) {
        out.push(literal.len() as u8 - 1);
        out.extend_from_slice(literal);
    }
}

fn push_reference(out: &mut Vec<u8>, distance: usize, len: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    match len - 2 {
        short @ 0..7 => out.extend_from_slice(&[(short as u8) << 5 | high, low]),
        long => out.extend_from_slice(&[7 << 5 | high, (long - 7) as u8, low]),
    }
}

/// Compresses with a hash table of `SLOTS` entries, which records where each three bytes were last seen. The low 16
/// bits of an offset are enough, because no reference reaches further back.
#[inline(never)]
fn pack<'a, const SLOTS: usize>(input: &[u8], out: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let mut table = [0u16; SLOTS];
    let slot_of = |at: usize| {
        let bytes = u32::from_le_bytes([input[at], input[at + 1], input[at + 2], 0]);
        (bytes.wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2())) as usize
    };
    out.clear();
    let (mut packed_to, mut at) = (0, 0);
    while at + 2 < input.len() {
        let distance = usize::from((at as u16).wrapping_sub(std::mem::replace(&mut table[slot_of(at)], at as u16)));
        if !(1..=HISTORY.min(at)).contains(&distance) || input[at - distance..][..3] != input[at..at + 3] {
            at += 1;
            continue;
        }
        if packed_to == 0 {
            // This is the worst case, in which the output is all literals.
            reserve(out, input.len() + input.len() / LONGEST_LITERAL + 1).ok()?;
        }
        let pairs = input[at..].iter().zip(&input[at - distance..]).take(LONGEST_REFERENCE);
        let len = pairs.take_while(|(a, b)| a == b).count();
        push_literals(out, &input[packed_to..at]);
        push_reference(out, distance, len);
        at += len;
        packed_to = at;
        if at + 1 < input.len() {
            table[slot_of(at - 2)] = (at - 2) as u16;
            table[slot_of(at - 1)] = (at - 1) as u16;
        }
    }
    if packed_to == 0 {
        return None;
    }
    push_literals(out, &input[packed_to..]);
    (out.len() + 4 <= input.len()).then_some(out)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::wire::scarce::{TOO_LARGE, with_little_memory};

    #[test]
    fn another_decoder_reads_what_is_packed() {
        let mut packed_count = 0;
        for len in (15..1100).chain([8191, 8192, 8195, 65_535, 65_540, 200_000]) {
            for period in [1, 3, 17, 300, 8191, 8192, 8193, 65_536] {
                let noise = |at: u64| crate::rdb::wire::crc::checksum(&at.to_le_bytes()) as u8;
                let text: Vec<u8> = (0..len).map(|at| noise(if at % 701 == 700 { at } else { at % period })).collect();
                if let Some(packed) = compress(&text, &mut Vec::new()) {
                    assert_eq!(::lzf::decompress(packed, text.len()).unwrap(), text);
                    packed_count += 1;
                    let mut changed = packed.to_vec();
                    changed[len as usize * 7 % packed.len()] ^= noise(len + period) & noise(len);
                    assert_eq!(is_sound(&changed, len), decompress(&changed, text.len(), &mut Vec::new()).is_ok());
                }
            }
        }
        assert!(packed_count > 4000, "{packed_count}");
    }

    #[test]
    fn a_string_stays_uncompressed_when_memory_is_short() {
        let text = vec![b'a'; TOO_LARGE];
        let mut scratch = Vec::new();
        assert!(with_little_memory(|| compress(&text, &mut scratch).is_none()));
        assert!(compress(&text, &mut scratch).is_some());
    }
}
