//! HyperLogLogs, which are strings. The count is worked out from the registers, as the one in the header may be stale.

use smallvec::SmallVec;

use super::chain::Codec;
use super::datum::Datum;
use super::limits::{DecodeError, Result};

pub(crate) const HEADER: usize = 16;
pub(crate) const REGISTERS: usize = 16384;
const REGISTER_BITS: usize = 6;
/// Of the 64 bits of a hash, 14 choose a register, and the others give its value.
const HIGHEST_VALUE: usize = 51;
const DAMAGED: DecodeError = DecodeError::Damaged(Codec::HyperLogLog);

pub(crate) fn is_hyperloglog(bytes: &[u8]) -> bool {
    bytes.len() >= HEADER && matches!(bytes, [b'H', b'Y', b'L', b'L', 0 | 1, 0, 0, 0, ..])
}

/// Decodes the registers. The caller must have checked [`is_hyperloglog`].
pub(crate) fn registers(bytes: &[u8]) -> Result<Vec<u8>> {
    if bytes[4] == 0 { dense(&bytes[HEADER..]) } else { sparse(&bytes[HEADER..]) }
}

pub(crate) fn read(bytes: &[u8]) -> Result<Datum<'static>> {
    let registers = registers(bytes)?;
    // Two HyperLogLogs with the same count may hold different elements, so a digest lets a comparison see that.
    let digest = xxhash_rust::xxh3::xxh3_64(&registers);
    Ok(Datum::Map(vec![
        Datum::labelled("type", Datum::borrowed(b"hyperloglog")),
        Datum::labelled("count", Datum::Integer(count(&registers)?.into())),
        Datum::labelled("digest", Datum::text(format!("{digest:016x}"))),
    ]))
}

fn dense(bits: &[u8]) -> Result<Vec<u8>> {
    if bits.len() != REGISTERS * REGISTER_BITS / 8 {
        return Err(DAMAGED);
    }
    let mut registers = Vec::with_capacity(REGISTERS);
    for [a, b, c] in bits.as_chunks().0 {
        let four = u32::from_le_bytes([*a, *b, *c, 0]);
        registers.extend((0..4).map(|place| (four >> (REGISTER_BITS * place)) as u8 & 63));
    }
    Ok(registers)
}

/// Consecutive registers with the same value, which the sparse encoding stores as one opcode.
#[derive(Clone, Copy)]
pub(crate) struct RegisterRun {
    pub(crate) value: u8,
    pub(crate) len: usize,
}

impl RegisterRun {
    /// Decodes the first opcode, and returns its run and its size in bytes.
    pub(crate) fn at_start_of(bytes: &[u8]) -> Option<(Self, usize)> {
        Some(match *bytes {
            [first @ 0..0x40, ..] => (Self { value: 0, len: usize::from(first) + 1 }, 1),
            [first @ 0x40..0x80, low, ..] => {
                (Self { value: 0, len: usize::from(u16::from_be_bytes([first & 0x3f, low])) + 1 }, 2)
            }
            [first @ 0x80..=0xff, ..] => (Self { value: (first >> 2 & 31) + 1, len: usize::from(first & 3) + 1 }, 1),
            _ => return None,
        })
    }

    pub(crate) fn bytes(self) -> SmallVec<[u8; 2]> {
        let more = self.len.saturating_sub(1);
        match self {
            Self { len: 0, .. } => SmallVec::new(),
            Self { value: 0, len: ..=64 } => [more as u8][..].into(),
            Self { value: 0, .. } => (0x4000 | more as u16).to_be_bytes().into(),
            Self { value, .. } => [0x80 | (value - 1) << 2 | more as u8][..].into(),
        }
    }
}

fn sparse(mut runs: &[u8]) -> Result<Vec<u8>> {
    let mut registers = Vec::with_capacity(REGISTERS);
    while !runs.is_empty() {
        let (run, size) = RegisterRun::at_start_of(runs).ok_or(DAMAGED)?;
        if registers.len() + run.len > REGISTERS {
            return Err(DAMAGED);
        }
        registers.resize(registers.len() + run.len, run.value);
        runs = &runs[size..];
    }
    if registers.len() == REGISTERS { Ok(registers) } else { Err(DAMAGED) }
}

/// Ertl's estimator, which servers use from Redis 5.0 on.
pub(crate) fn count(registers: &[u8]) -> Result<u64> {
    let mut histogram = [0.0f64; HIGHEST_VALUE + 1];
    for value in registers {
        *histogram.get_mut(usize::from(*value)).ok_or(DAMAGED)? += 1.0;
    }
    let all = REGISTERS as f64;
    let mut sum = all * tau(1.0 - histogram[HIGHEST_VALUE] / all);
    for registers in histogram[1..HIGHEST_VALUE].iter().rev() {
        sum = (sum + registers) / 2.0;
    }
    sum += all * sigma(histogram[0] / all);
    Ok((all * all / (2.0 * std::f64::consts::LN_2 * sum)).round() as u64)
}

/// The number of terms to sum in each series. Later terms are too small to change a double.
const TERMS: i32 = 64;

/// The correction for registers that are still 0.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut sum, mut power) = (share, share);
    for term in 0..TERMS {
        power *= power;
        sum += power * 2f64.powi(term);
    }
    sum
}

/// The correction for registers that are full.
fn tau(share: f64) -> f64 {
    if share == 0.0 {
        return 0.0;
    }
    let (mut sum, mut root) = (1.0 - share, share);
    for term in 1..=TERMS {
        root = root.sqrt();
        sum -= (1.0 - root).powi(2) / 2f64.powi(term);
    }
    sum / 3.0
}
