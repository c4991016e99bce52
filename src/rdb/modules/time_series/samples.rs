//! The samples of a time series. They are stored in chunks, either plain or with Facebook's Gorilla compression.

use crate::rdb::error::Result;
use crate::rdb::modules::module::ItemReader;

const UNCOMPRESSED: u64 = 1;
/// The width in bits of a timestamp's delta of deltas, indexed by the number of 1 bits that precede it.
const STEP_WIDTHS: [u32; 7] = [0, 5, 8, 11, 15, 32, 64];

/// A callback that takes a sample's time in Unix milliseconds, and its value.
pub(crate) type VisitSample<'v> = &'v mut dyn FnMut(u64, f64) -> Result<()>;

/// Visits the samples. The reader must be just after the rules.
pub(crate) fn read(items: &mut ItemReader, encoding: u64, options: u64, visit: VisitSample<'_>) -> Result<()> {
    for _ in 0..items.unsigned()? {
        match encoding {
            ..2 => visit(items.unsigned()?, items.double()?)?,
            _ if options & UNCOMPRESSED != 0 => plain_chunk(items, visit)?,
            _ => packed_chunk(items, visit)?,
        }
    }
    items.end()
}

fn plain_chunk(items: &mut ItemReader, visit: VisitSample<'_>) -> Result<()> {
    let (_first_time, count, _size) = (items.unsigned()?, items.unsigned()?, items.unsigned()?);
    let data = items.string()?;
    let Some(slots) = data.as_chunks::<16>().0.get(..count as usize) else {
        return Err(items.bad("has a chunk with more samples than room"));
    };
    for slot in slots {
        let both = u128::from_le_bytes(*slot);
        visit(both as u64, f64::from_bits((both >> 64) as u64))?;
    }
    Ok(())
}

fn packed_chunk(items: &mut ItemReader, visit: VisitSample<'_>) -> Result<()> {
    let mut header = [0u64; 10];
    for number in &mut header {
        *number = items.unsigned()?;
    }
    let [_size, count, bits_used, value, time, last_time, ..] = header;
    let data = items.string()?;
    let mut chunk = GorillaDecoder { data: &data, at: 0, time, step: 0, value, width: 0, trailing: 32 };
    for index in 0..count {
        if index > 0 && chunk.advance().is_none() {
            return Err(items.bad("has a chunk that ends before its last sample"));
        }
        visit(chunk.time, f64::from_bits(chunk.value))?;
    }
    if count > 0 && (chunk.at, chunk.time) != (bits_used, last_time) {
        return Err(items.bad("has a chunk that does not end where its header says"));
    }
    Ok(())
}

struct GorillaDecoder<'a> {
    data: &'a [u8],
    /// The read position, in bits.
    at: u64,
    time: u64,
    step: u64,
    value: u64,
    /// The width and the shift of the bits in which the latest value differed from the one before.
    width: u32,
    trailing: u32,
}

impl GorillaDecoder<'_> {
    /// Reads up to 64 bits, lowest first.
    fn bits(&mut self, count: u32) -> Option<u64> {
        let end = self.at + u64::from(count);
        let bytes = self.data.get(self.at as usize / 8..end.div_ceil(8) as usize)?;
        let window = bytes.iter().rfold(0u128, |window, byte| window << 8 | u128::from(*byte)) >> (self.at % 8);
        self.at = end;
        Some((window % (1 << count)) as u64)
    }

    fn advance(&mut self) -> Option<()> {
        let mut ones = 0;
        while ones + 1 < STEP_WIDTHS.len() && self.bits(1)? == 1 {
            ones += 1;
        }
        if ones > 0 {
            let unused = 64 - STEP_WIDTHS[ones];
            let change = (self.bits(STEP_WIDTHS[ones])? << unused) as i64 >> unused;
            self.step = self.step.wrapping_add_signed(change);
        }
        self.time = self.time.wrapping_add(self.step);
        let is_same_value = self.bits(1)? == 0;
        if is_same_value {
            return Some(());
        }
        let has_new_place = self.bits(1)? == 1;
        if has_new_place {
            let leading = self.bits(5)? as u32;
            self.width = self.bits(6)? as u32 + 1;
            self.trailing = 64u32.checked_sub(leading + self.width)?;
        }
        self.value ^= self.bits(self.width)? << self.trailing;
        Some(())
    }
}
