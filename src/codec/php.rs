//! The output of PHP's `serialize`, and PHP's sessions, which are a sequence of `name|value`.

use super::chain::Codec;
use super::datum::{Datum, MapMembers, ParseCursor};
use super::limits::{DecodeBudget, DecodeError, Depth, Result};

/// The longest name that a session's first variable may have.
const LONGEST_NAME: usize = 128;

/// Whether the bytes start like a serialised value. A lone `N;`, for null, is too weak a sign.
#[inline]
pub(crate) fn starts_value(bytes: &[u8]) -> bool {
    matches!(bytes, [b'a' | b'O' | b'C' | b'E' | b's' | b'i' | b'b' | b'd', b':', ..])
}

fn starts_session(bytes: &[u8]) -> bool {
    let Some(bar) = memchr::memchr(b'|', &bytes[..bytes.len().min(LONGEST_NAME)]) else { return false };
    bar > 0 && !bytes[..bar].iter().any(u8::is_ascii_control)
}

/// Whether the bytes are a whole value or session. A truncated one is not recognised, and is shown as it is stored.
#[inline]
pub(crate) fn is_serialised(bytes: &[u8]) -> bool {
    matches!(bytes.last(), Some(b';' | b'}'))
        && (starts_value(bytes) || starts_session(bytes))
        && !matches!(read(bytes, &mut DecodeBudget::default(), Depth::default()), Err(DecodeError::Damaged(_)))
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    let mut parser = PhpParser { cursor: ParseCursor::new(bytes, Codec::Php), budget };
    let item = if starts_value(bytes) { parser.value(depth)? } else { parser.session(depth.in_container()?)? };
    parser.cursor.expect_end()?;
    Ok(item)
}

struct PhpParser<'a, 'b> {
    cursor: ParseCursor<'a>,
    budget: &'b mut DecodeBudget,
}

impl<'a> PhpParser<'a, '_> {
    fn session(&mut self, depth: Depth) -> Result<Datum<'a>> {
        let mut variables = MapMembers::new();
        while !self.cursor.rest.is_empty() {
            variables.push((Datum::borrowed(self.cursor.until(b'|')?), self.value(depth)?));
        }
        Ok(Datum::Map(variables))
    }

    fn number<T: std::str::FromStr>(&mut self, end: u8) -> Result<T> {
        let digits = self.cursor.until(end)?;
        self.cursor.parsed(digits)
    }

    /// Reads a length, and then that many bytes between `open` and `close`.
    fn counted(&mut self, open: &[u8], close: &[u8]) -> Result<&'a [u8]> {
        let length: u64 = self.number(b':')?;
        self.cursor.expect(open)?;
        let bytes = self.cursor.take(length)?;
        self.cursor.expect(close)?;
        Ok(bytes)
    }

    fn value(&mut self, depth: Depth) -> Result<Datum<'a>> {
        self.budget.spend_item()?;
        Ok(match self.cursor.take(2)? {
            b"N;" => Datum::Null,
            b"b:" => match self.cursor.take(2)? {
                b"0;" => Datum::Bool(false),
                b"1;" => Datum::Bool(true),
                _ => return Err(self.cursor.damaged()),
            },
            b"i:" => Datum::Integer(self.number(b';')?),
            b"d:" => Datum::Float(self.number(b';')?),
            b"s:" => Datum::borrowed(self.counted(b"\"", b"\";")?),
            b"E:" => Datum::Map(vec![Datum::labelled("$enum", Datum::borrowed(self.counted(b"\"", b"\";")?))]),
            b"r:" | b"R:" => Datum::Map(vec![Datum::labelled("$reference", Datum::Integer(self.number(b';')?))]),
            b"a:" => array(self.members(depth)?),
            b"O:" => {
                let mut members = vec![self.class()?];
                members.extend(self.members(depth)?.into_iter().map(|(name, value)| (property(name), value)));
                Datum::Map(members)
            }
            // An object that has serialised itself, in a format of its own.
            b"C:" => {
                Datum::Map(vec![self.class()?, Datum::labelled("$data", Datum::borrowed(self.counted(b"{", b"}")?))])
            }
            _ => return Err(self.cursor.damaged()),
        })
    }

    fn class(&mut self) -> Result<(Datum<'a>, Datum<'a>)> {
        Ok(Datum::labelled("$class", Datum::borrowed(self.counted(b"\"", b"\":")?)))
    }

    fn members(&mut self, depth: Depth) -> Result<MapMembers<'a>> {
        let count: u64 = self.number(b':')?;
        self.cursor.expect(b"{")?;
        let (inside, mut members) = (depth.in_container()?, MapMembers::new());
        for _ in 0..count {
            members.push((self.value(inside)?, self.value(inside)?));
        }
        self.cursor.expect(b"}")?;
        Ok(members)
    }
}

pub(super) fn counts_up<'k>(keys: impl Iterator<Item = &'k Datum<'k>>) -> bool {
    (0..).zip(keys).all(|(index, key)| matches!(key, Datum::Integer(number) if *number == index))
}

/// Converts a PHP array: to a list if its keys count up from 0, and otherwise to a map.
fn array(members: MapMembers<'_>) -> Datum<'_> {
    let is_list = counts_up(members.iter().map(|(key, _)| key));
    if is_list { Datum::List(members.into_iter().map(|(_, value)| value).collect()) } else { Datum::Map(members) }
}

/// Cleans up a property's name. PHP prefixes a protected name with `*` and a private name with its class, each between
/// NULs. Only the class is kept, because a parent class may have a private property of the same name.
pub(super) fn property(name: Datum<'_>) -> Datum<'_> {
    let Datum::Bytes(bytes) = &name else { return name };
    match bytes.splitn(3, |byte| *byte == 0).collect::<Vec<&[u8]>>()[..] {
        [b"", b"*", own] => Datum::Bytes(own.to_vec().into()),
        [b"", class, own] => Datum::Bytes([class, b"::", own].concat().into()),
        _ => name,
    }
}
