//! How a pickle spells numbers and, in its oldest protocol, strings.

use num_bigint::BigInt;

use crate::codec::datum::Datum;

/// Parses a decimal integer of any size. One that does not fit in 128 bits is shown as a string of its digits.
pub(crate) fn decimal(line: &[u8]) -> Option<Datum<'_>> {
    let text = line.strip_suffix(b"L").unwrap_or(line);
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    Some(std::str::from_utf8(text).ok()?.parse().map_or(Datum::borrowed(text), Datum::Integer))
}

/// Parses a little-endian integer in two's complement.
pub(crate) fn signed(bytes: &[u8]) -> Datum<'static> {
    Datum::of_big(&BigInt::from_signed_bytes_le(bytes))
}

fn hex(rest: &mut &[u8], count: usize) -> Option<u32> {
    rest.split_off(..count)?.iter().try_fold(0, |number, digit| Some(number << 4 | char::from(*digit).to_digit(16)?))
}

/// Parses Python 2's `repr` of a string.
pub fn quoted(line: &[u8]) -> Option<Vec<u8>> {
    let ([b'\'', body @ .., b'\''] | [b'"', body @ .., b'"']) = line else { return None };
    let (mut rest, mut bytes) = (body, Vec::new());
    while let Some(&byte) = rest.split_off_first() {
        bytes.push(if byte != b'\\' {
            byte
        } else {
            match *rest.split_off_first()? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                b'x' => hex(&mut rest, 2)? as u8,
                itself => itself,
            }
        });
    }
    Some(bytes)
}

/// Parses Latin-1 that has `\uXXXX` or `\UXXXXXXXX` for the other characters.
pub(crate) fn raw_unicode(mut rest: &[u8]) -> Option<String> {
    let mut text = String::new();
    while let Some(&byte) = rest.split_off_first() {
        let digits = match (byte, rest.first()) {
            (b'\\', Some(b'u')) => 4,
            (b'\\', Some(b'U')) => 8,
            _ => {
                text.push(char::from(byte));
                continue;
            }
        };
        rest = &rest[1..];
        text.push(char::from_u32(hex(&mut rest, digits)?).unwrap_or(char::REPLACEMENT_CHARACTER));
    }
    Some(text)
}
