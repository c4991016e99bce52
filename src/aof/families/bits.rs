//! Bitmaps, which are stored as strings. Bit 0 is the most significant bit of the first byte.

use super::strings::grown;
use crate::aof::args::{Args, CommandResult, UNKNOWN_ARGUMENTS, unsigned};
use crate::aof::c_text::before_zero;
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::Keyspace;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("SETBIT", set_bit),
    CommandSpec::simple("BITFIELD", bit_field),
    CommandSpec::new(
        "BITOP",
        KeyPositions::Own(|mut args| Ok(Uses::storing(args.word().and(args.word())?, args.0))),
        bit_op,
    ),
];

/// An integer that starts at any bit offset in a string.
#[derive(Clone, Copy)]
struct BitField {
    offset: u64,
    bits: u32,
    is_signed: bool,
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl BitField {
    /// Parses a type such as `i8`, and an offset. The offset counts bits, or after a `#` whole fields of that type.
    fn take(args: &mut Args<'_>) -> CommandResult<Self> {
        let (is_signed, bits) = match before_zero(args.word()?) {
            [b'i' | b'I', bits @ ..] => (true, unsigned(bits)?),
            [b'u' | b'U', bits @ ..] => (false, unsigned(bits)?),
            _ => return Err(UNKNOWN_ARGUMENTS),
        };
        let offset = match args.word()? {
            [b'#', index @ ..] => unsigned(index)?.saturating_mul(bits),
            offset => unsigned(offset)?,
        };
        if !(1..=63 + u64::from(is_signed)).contains(&bits) {
            return Err(UNKNOWN_ARGUMENTS);
        }
        Ok(Self { offset, bits: bits as u32, is_signed })
    }

    fn bytes_needed(self) -> u64 {
        self.offset.saturating_add(self.bits.into()).div_ceil(8)
    }

    fn places(self) -> impl DoubleEndedIterator<Item = (usize, u8)> {
        (self.offset..self.offset + u64::from(self.bits)).map(|bit| ((bit / 8) as usize, 0x80 >> (bit % 8)))
    }

    fn lowest(self) -> i128 {
        if self.is_signed { -(1 << (self.bits - 1)) } else { 0 }
    }

    fn highest(self) -> i128 {
        self.lowest() + (1 << self.bits) - 1
    }

    fn wrapped(self, number: i128) -> i128 {
        (number - self.lowest()).rem_euclid(1 << self.bits) + self.lowest()
    }

    fn get(self, string: &[u8]) -> i128 {
        self.wrapped(self.places().fold(0, |number, (at, mask)| number << 1 | i128::from(string[at] & mask != 0)))
    }

    fn set(self, string: &mut [u8], number: i128, overflow: Overflow) {
        let mut number = match overflow {
            Overflow::Fail if self.wrapped(number) != number => return,
            Overflow::Saturate => number.clamp(self.lowest(), self.highest()),
            _ => number,
        };
        for (at, mask) in self.places().rev() {
            string[at] = if number & 1 == 1 { string[at] | mask } else { string[at] & !mask };
            number >>= 1;
        }
    }
}

fn set_bit(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, field) = (args.word()?, BitField { offset: args.unsigned()?, bits: 1, is_signed: false });
    let [&[bit @ (b'0' | b'1')]] = args.exactly()? else { return Err(UNKNOWN_ARGUMENTS) };
    field.set(grown(keys, name, field.bytes_needed())?, (bit - b'0').into(), Overflow::Wrap);
    Ok(())
}

fn bit_field(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, mut overflow) = (args.word()?, Overflow::Wrap);
    while let Some(operation) = args.keyword() {
        match &operation[..] {
            b"GET" => drop(BitField::take(&mut args)?),
            b"OVERFLOW" => {
                overflow = match args.keyword().as_deref() {
                    Some(b"WRAP") => Overflow::Wrap,
                    Some(b"SAT") => Overflow::Saturate,
                    Some(b"FAIL") => Overflow::Fail,
                    _ => return Err(UNKNOWN_ARGUMENTS),
                }
            }
            b"SET" | b"INCRBY" => {
                let (field, given) = (BitField::take(&mut args)?, args.integer()?);
                // A server extends the string even if `OVERFLOW FAIL` then rejects the write.
                let string = grown(keys, name, field.bytes_needed())?;
                let number = match &operation[..] {
                    b"INCRBY" => field.get(string) + i128::from(given),
                    // For a very negative value, the server's range check overflows, and it treats the value as too
                    // high.
                    _ if field.is_signed
                        && field.bits < 64
                        && field.highest() - i128::from(given) > i64::MAX.into() =>
                    {
                        given.cast_unsigned().into()
                    }
                    _ if field.is_signed => given.into(),
                    _ => given.cast_unsigned().into(),
                };
                field.set(string, number, overflow);
            }
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    Ok(())
}

/// A summary of the bytes at one offset in all the source strings, from which each `BITOP` operation computes its
/// result.
struct SourceBits {
    first: u8,
    in_any_other: u8,
    in_all: u8,
    in_odd_many: u8,
    in_several: u8,
}

fn bit_op(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let result_of: fn(&SourceBits) -> u8 = match args.keyword().as_deref() {
        Some(b"AND") => |bits| bits.in_all,
        Some(b"OR") => |bits| bits.first | bits.in_any_other,
        Some(b"XOR") => |bits| bits.in_odd_many,
        Some(b"NOT") => |bits| !bits.first,
        Some(b"DIFF") => |bits| bits.first & !bits.in_any_other,
        Some(b"DIFF1") => |bits| !bits.first & bits.in_any_other,
        Some(b"ANDOR") => |bits| bits.first & bits.in_any_other,
        Some(b"ONE") => |bits| bits.in_odd_many & !bits.in_several,
        _ => return Err(UNKNOWN_ARGUMENTS),
    };
    let target = args.word()?;
    let sources = keys.read_all::<Vec<u8>>(args.rest()?)?;
    let len = sources.iter().flatten().map(|source| source.len()).max().unwrap_or(0);
    let mut result = super::strings::room_for(len)?;
    for at in 0..len {
        let mut bytes = sources.iter().map(|source| source.and_then(|source| source.get(at)).copied().unwrap_or(0));
        let first = bytes.next().unwrap_or(0);
        let mut bits = SourceBits { first, in_any_other: 0, in_all: first, in_odd_many: first, in_several: 0 };
        for byte in bytes {
            bits.in_several |= byte & (first | bits.in_any_other);
            bits.in_any_other |= byte;
            bits.in_all &= byte;
            bits.in_odd_many ^= byte;
        }
        result.push(result_of(&bits));
    }
    if result.is_empty() { keys.remove(target) } else { keys.store(target, result) }
}
