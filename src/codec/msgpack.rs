//! MessagePack. It has no signature, and most short strings of bytes are valid, so little is taken for it.
//! The crates for it cannot check a message without building it, nor stop at a number of items.

use super::chain::Codec;
use super::compression::Compression;
use super::item::{Cursor, Item};
use super::limits::{Budget, Depth, Result};
use super::{pickle, plain};
use crate::text::time;

const TIMESTAMP: i8 = -1;
/// One byte in eight starts a short string.
const EVIDENCE_OF_STRING: i64 = 3;

enum Token<'a> {
    /// Null, a truth value or a number.
    Scalar(Item<'a>),
    String(&'a [u8]),
    Binary(&'a [u8]),
    Extension(i8, &'a [u8]),
    /// With the number of items, or of pairs, that follow.
    Array(u64),
    Map(u64),
}

fn token<'a>(cursor: &mut Cursor<'a>) -> Result<Token<'a>> {
    let marker = cursor.byte()?;
    // Markers that differ only in the width of a number follow one another, and each has twice that of the last.
    let width = |first: u8| 1u64 << (marker - first);
    let integer = |number: i128| Token::Scalar(Item::Integer(number));
    Ok(match marker {
        0x00..=0x7f | 0xe0..=0xff => integer((marker as i8).into()),
        0x80..=0x8f => Token::Map((marker & 15).into()),
        0x90..=0x9f => Token::Array((marker & 15).into()),
        0xa0..=0xbf => Token::String(cursor.take((marker & 31).into())?),
        0xc0 => Token::Scalar(Item::Null),
        0xc1 => return Err(cursor.damaged()),
        0xc2 | 0xc3 => Token::Scalar(Item::Bool(marker == 0xc3)),
        0xc4..=0xc6 => {
            let length = cursor.big_endian(width(0xc4))?;
            Token::Binary(cursor.take(length)?)
        }
        0xc7..=0xc9 => {
            let length = cursor.big_endian(width(0xc7))?;
            Token::Extension(cursor.byte()? as i8, cursor.take(length)?)
        }
        0xca => Token::Scalar(Item::Float(f32::from_bits(cursor.big_endian(4)? as u32).into())),
        0xcb => Token::Scalar(Item::Float(f64::from_bits(cursor.big_endian(8)?))),
        0xcc..=0xcf => integer(cursor.big_endian(width(0xcc))?.into()),
        0xd0..=0xd3 => {
            let unused = 64 - 8 * width(0xd0);
            integer(((cursor.big_endian(width(0xd0))? << unused) as i64 >> unused).into())
        }
        0xd4..=0xd8 => Token::Extension(cursor.byte()? as i8, cursor.take(width(0xd4))?),
        0xd9..=0xdb => {
            let length = cursor.big_endian(width(0xd9))?;
            Token::String(cursor.take(length)?)
        }
        0xdc | 0xdd => Token::Array(cursor.big_endian(2 * width(0xdc))?),
        0xde | 0xdf => Token::Map(cursor.big_endian(2 * width(0xde))?),
    })
}

/// Whether bytes that are not text are exactly one message, with more sense in it than chance would give.
pub fn is_message(bytes: &[u8]) -> bool {
    let mut cursor = Cursor::new(bytes, Codec::MessagePack);
    let (mut has_content, mut has_only_numbers) = (false, true);
    let mut pending: u64 = 1;
    while pending > 0 {
        pending -= 1;
        match token(&mut cursor) {
            Ok(Token::Scalar(_)) => {}
            Ok(Token::Array(count)) => pending += count,
            Ok(Token::Map(count)) => pending += 2 * count,
            Ok(Token::String(text)) if !text.is_empty() && plain::is_text(text) => {
                (has_content, has_only_numbers) = (true, false);
            }
            Ok(Token::String(blob) | Token::Binary(blob) | Token::Extension(_, blob)) => {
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

/// Whether a blob is more than the random bytes that a length of the right size would take in by chance.
fn is_content(blob: &[u8]) -> bool {
    Compression::of(blob).is_some()
        || pickle::has_header(blob)
        || (plain::is_text(blob) && plain::evidence(blob) >= plain::NEEDED_EVIDENCE)
}

/// How much likelier a message is as that than as random bytes, in bits. Only its strings count.
pub fn evidence(message: &[u8]) -> i64 {
    let mut cursor = Cursor::new(message, Codec::MessagePack);
    let mut bits: i64 = 0;
    while let Ok(token) = token(&mut cursor) {
        match token {
            Token::String(text) if plain::is_text(text) => bits += EVIDENCE_OF_STRING + plain::evidence(text),
            Token::String(blob) | Token::Binary(blob) if is_content(blob) => bits += plain::NEEDED_EVIDENCE,
            _ => {}
        }
    }
    bits
}

/// An array or a map that is not empty.
fn is_container(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(0x81..=0x8f | 0x91..=0x9f | 0xdc..=0xdf))
}

/// A string or binary. A short one is a single byte before its text, as Latin-1 can be too, with a sign for pounds or
/// degrees or a Spanish question mark; those lengths are left out.
fn is_string(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(0xac..=0xaf | 0xb1..=0xbe | 0xc4..=0xc6 | 0xd9..=0xdb))
}

pub fn may_start(bytes: &[u8]) -> bool {
    is_container(bytes) || is_string(bytes)
}

pub fn read<'a>(bytes: &'a [u8], budget: &mut Budget, depth: Depth) -> Result<Item<'a>> {
    item(&mut Cursor::new(bytes, Codec::MessagePack), budget, depth)
}

fn item<'a>(cursor: &mut Cursor<'a>, budget: &mut Budget, depth: Depth) -> Result<Item<'a>> {
    budget.spend_item()?;
    Ok(match token(cursor)? {
        Token::Scalar(scalar) => scalar,
        Token::String(bytes) | Token::Binary(bytes) => Item::borrowed(bytes),
        Token::Extension(kind, data) => extension(kind, data),
        Token::Array(count) => {
            let (inside, mut items) = (depth.in_container()?, Vec::new());
            for _ in 0..count {
                items.push(item(cursor, budget, inside)?);
            }
            Item::List(items)
        }
        Token::Map(count) => {
            let (inside, mut members) = (depth.in_container()?, Vec::new());
            for _ in 0..count {
                members.push((item(cursor, budget, inside)?, item(cursor, budget, inside)?));
            }
            Item::Map(members)
        }
    })
}

fn extension(kind: i8, data: &[u8]) -> Item<'_> {
    let number = data.iter().take(12).fold(0u128, |number, byte| number << 8 | u128::from(*byte));
    let (seconds, nanoseconds) = match (kind, data.len()) {
        (TIMESTAMP, 4 | 8) => ((number % (1 << 34)) as i64, number >> 34),
        (TIMESTAMP, 12) => (number as i64, number >> 64),
        _ => {
            let kind = Item::labelled("$extension", Item::Integer(kind.into()));
            return Item::Map(vec![kind, Item::labelled("$data", Item::borrowed(data))]);
        }
    };
    Item::Map(vec![
        Item::labelled("$time", Item::text(time::format(seconds.saturating_mul(1000)))),
        Item::labelled("$nanoseconds", Item::Integer(nanoseconds as i128)),
    ])
}
