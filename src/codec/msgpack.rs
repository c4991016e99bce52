//! MessagePack. It has no signature, and most short strings of bytes are valid, so little is taken for it.
//! The crates for it cannot check a message without building it, nor stop at a number of items.

use super::item::{Cursor, Item};
use super::limits::{Budget, Depth, Result};
use super::{Codec, plain};
use crate::text::time;

const TIMESTAMP: i8 = -1;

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
    let (mut has_text, mut has_only_numbers, mut longest_blob) = (false, true, 0);
    let mut pending: u64 = 1;
    while pending > 0 {
        pending -= 1;
        match token(&mut cursor) {
            Ok(Token::Scalar(_)) => {}
            Ok(Token::Array(count)) => pending += count,
            Ok(Token::Map(count)) => pending += 2 * count,
            Ok(Token::String(text)) if !text.is_empty() && plain::is_text(text) => has_text = true,
            Ok(Token::String(blob) | Token::Binary(blob) | Token::Extension(_, blob)) => {
                has_only_numbers = false;
                longest_blob = longest_blob.max(blob.len());
            }
            Err(_) => return false,
        }
        if pending > cursor.rest.len() as u64 {
            return false;
        }
    }
    let has_sense = if is_container(bytes) {
        has_text || (has_only_numbers && bytes.len() > 2) || longest_blob >= 32
    } else {
        is_string(bytes) && (has_text || longest_blob >= 32)
    };
    cursor.rest.is_empty() && has_sense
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
