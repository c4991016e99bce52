//! MessagePack. It has no signature, and most short byte strings are valid, so recognition is strict. The parser is our
//! own because the crates cannot check a message without building it, or stop at a number of items.

use super::chain::Codec;
use super::compression::ValueCompression;
use super::datum::{Datum, ParseCursor};
use super::limits::{DecodeBudget, Depth, Result};
use super::{igbinary, java, marshal, pickle, plain};
use crate::text::time;

const TIMESTAMP: i8 = -1;
/// The evidence of a string marker, in bits: one random byte in eight starts a short string.
const EVIDENCE_OF_STRING: i64 = 3;

enum MsgpackToken<'a> {
    /// Null, a boolean or a number.
    Scalar(Datum<'a>),
    String(&'a [u8]),
    Binary(&'a [u8]),
    Extension(i8, &'a [u8]),
    /// The header of an array, with its number of items. That of a map has its number of pairs.
    Array(u64),
    Map(u64),
}

fn token<'a>(cursor: &mut ParseCursor<'a>) -> Result<MsgpackToken<'a>> {
    let marker = cursor.byte()?;
    // Markers that differ only in the width of a number are consecutive, and each doubles the width.
    let width = |first: u8| 1u64 << (marker - first);
    let integer = |number: i128| MsgpackToken::Scalar(Datum::Integer(number));
    Ok(match marker {
        0x00..=0x7f | 0xe0..=0xff => integer((marker as i8).into()),
        0x80..=0x8f => MsgpackToken::Map((marker & 15).into()),
        0x90..=0x9f => MsgpackToken::Array((marker & 15).into()),
        0xa0..=0xbf => MsgpackToken::String(cursor.take((marker & 31).into())?),
        0xc0 => MsgpackToken::Scalar(Datum::Null),
        0xc1 => return Err(cursor.damaged()),
        0xc2 | 0xc3 => MsgpackToken::Scalar(Datum::Bool(marker == 0xc3)),
        0xc4..=0xc6 => {
            let length = cursor.big_endian(width(0xc4))?;
            MsgpackToken::Binary(cursor.take(length)?)
        }
        0xc7..=0xc9 => {
            let length = cursor.big_endian(width(0xc7))?;
            MsgpackToken::Extension(cursor.byte()? as i8, cursor.take(length)?)
        }
        0xca => MsgpackToken::Scalar(Datum::Float(f32::from_bits(cursor.big_endian(4)? as u32).into())),
        0xcb => MsgpackToken::Scalar(Datum::Float(f64::from_bits(cursor.big_endian(8)?))),
        0xcc..=0xcf => integer(cursor.big_endian(width(0xcc))?.into()),
        0xd0..=0xd3 => {
            let unused = 64 - 8 * width(0xd0);
            integer(((cursor.big_endian(width(0xd0))? << unused) as i64 >> unused).into())
        }
        0xd4..=0xd8 => MsgpackToken::Extension(cursor.byte()? as i8, cursor.take(width(0xd4))?),
        0xd9..=0xdb => {
            let length = cursor.big_endian(width(0xd9))?;
            MsgpackToken::String(cursor.take(length)?)
        }
        0xdc | 0xdd => MsgpackToken::Array(cursor.big_endian(2 * width(0xdc))?),
        0xde | 0xdf => MsgpackToken::Map(cursor.big_endian(2 * width(0xde))?),
    })
}

/// Whether binary data is exactly one message, with enough meaningful content to rule out a coincidence.
pub(crate) fn is_message(bytes: &[u8]) -> bool {
    let mut cursor = ParseCursor::new(bytes, Codec::MessagePack);
    let (mut has_content, mut has_only_numbers) = (false, true);
    let mut pending: u64 = 1;
    while pending > 0 {
        pending -= 1;
        match token(&mut cursor) {
            Ok(MsgpackToken::Scalar(_)) => {}
            Ok(MsgpackToken::Array(count)) => pending += count,
            Ok(MsgpackToken::Map(count)) => pending += 2 * count,
            Ok(MsgpackToken::String(text)) if !text.is_empty() && plain::is_text(text) => {
                (has_content, has_only_numbers) = (true, false);
            }
            Ok(MsgpackToken::String(blob) | MsgpackToken::Binary(blob) | MsgpackToken::Extension(_, blob)) => {
                has_only_numbers = false;
                has_content |= is_content(blob);
            }
            Err(_) => return false,
        }
        if pending > cursor.rest.len() as u64 {
            return false;
        }
    }
    let has_sense = if is_container(bytes) {
        has_content || (has_only_numbers && bytes.len() > 2)
    } else {
        is_string(bytes) && has_content
    };
    cursor.rest.is_empty() && has_sense
}

/// Whether a blob holds something recognisable, and not just random bytes after a length that happens to fit.
fn is_content(blob: &[u8]) -> bool {
    ValueCompression::of(blob).is_some()
        || pickle::has_header(blob)
        || java::has_header(blob)
        || marshal::is_marshalled(blob)
        || igbinary::is_serialised(blob)
        || (plain::is_text(blob) && plain::evidence(blob) >= plain::NEEDED_EVIDENCE)
}

/// The evidence, in bits, that some bytes are a message and not random. Only the strings in it count.
pub(crate) fn evidence(message: &[u8]) -> i64 {
    let mut cursor = ParseCursor::new(message, Codec::MessagePack);
    let mut bits: i64 = 0;
    while let Ok(token) = token(&mut cursor) {
        match token {
            MsgpackToken::String(text) if plain::is_text(text) => bits += EVIDENCE_OF_STRING + plain::evidence(text),
            MsgpackToken::String(blob) | MsgpackToken::Binary(blob) if is_content(blob) => {
                bits += plain::NEEDED_EVIDENCE
            }
            _ => {}
        }
    }
    bits
}

/// Whether the bytes start an array or a map that is not empty.
fn is_container(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(0x81..=0x8f | 0x91..=0x9f | 0xdc..=0xdf))
}

/// Whether the bytes start a string or a binary. A short string is one marker byte and then text, and so is Latin-1
/// text that starts with a sign such as `£`, `°` or `¿`. The markers that equal such signs are left out.
fn is_string(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(0xac..=0xaf | 0xb1..=0xbe | 0xc4..=0xc6 | 0xd9..=0xdb))
}

pub(crate) fn may_start(bytes: &[u8]) -> bool {
    is_container(bytes) || is_string(bytes)
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    item(&mut ParseCursor::new(bytes, Codec::MessagePack), budget, depth)
}

fn item<'a>(cursor: &mut ParseCursor<'a>, budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    budget.spend_item()?;
    Ok(match token(cursor)? {
        MsgpackToken::Scalar(scalar) => scalar,
        MsgpackToken::String(bytes) | MsgpackToken::Binary(bytes) => Datum::borrowed(bytes),
        MsgpackToken::Extension(kind, data) => extension(kind, data),
        MsgpackToken::Array(count) => {
            let (inside, mut items) = (depth.in_container()?, Vec::new());
            for _ in 0..count {
                items.push(item(cursor, budget, inside)?);
            }
            Datum::List(items)
        }
        MsgpackToken::Map(count) => {
            let (inside, mut members) = (depth.in_container()?, Vec::new());
            for _ in 0..count {
                members.push((item(cursor, budget, inside)?, item(cursor, budget, inside)?));
            }
            Datum::Map(members)
        }
    })
}

fn extension(kind: i8, data: &[u8]) -> Datum<'_> {
    let number = data.iter().take(12).fold(0u128, |number, byte| number << 8 | u128::from(*byte));
    let (seconds, nanoseconds) = match (kind, data.len()) {
        (TIMESTAMP, 4 | 8) => ((number % (1 << 34)) as i64, number >> 34),
        (TIMESTAMP, 12) => (number as i64, number >> 64),
        _ => {
            let kind = Datum::labelled("$extension", Datum::Integer(kind.into()));
            return Datum::Map(vec![kind, Datum::labelled("$data", Datum::borrowed(data))]);
        }
    };
    Datum::Map(vec![
        Datum::labelled("$time", Datum::text(time::format(seconds.saturating_mul(1000)))),
        Datum::labelled("$nanoseconds", Datum::Integer(nanoseconds as i128)),
    ])
}
