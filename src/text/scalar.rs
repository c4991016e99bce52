//! Scores, type names and sizes, as people type them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use crate::rdb::{Error, Kind, Result, quoted};

pub(crate) const BOM: &[u8] = b"\xef\xbb\xbf";
/// The unit prefix for each power of 1024.
const SIZE_PREFIXES: [&str; 5] = ["", "K", "M", "G", "T"];

/// Fails if the text starts with a UTF-16 byte order mark. This is for input that cannot go through [`utf8_text`]: JSON,
/// which is parsed in place and may be larger than memory, and what is written to a file in a mount.
pub(crate) fn refuse_utf16(bytes: &[u8]) -> Result<()> {
    match Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != UTF_8 => Err(Error::invalid("the text is UTF-16; save it as UTF-8")),
        _ => Ok(()),
    }
}

/// The text without a byte order mark and surrounding space.
pub(crate) fn trimmed(bytes: &[u8]) -> Result<&str> {
    refuse_utf16(bytes)?;
    let text = std::str::from_utf8(bytes.strip_prefix(BOM).unwrap_or(bytes));
    text.map(str::trim).map_err(|_| Error::invalid(format!("{} is not UTF-8 text", quoted(bytes))))
}

/// The shortest text that reads back as the same double.
pub fn score_text(score: f64, digits: &mut ryu::Buffer) -> &str {
    let text = digits.format(score);
    text.strip_suffix(".0").unwrap_or(text)
}

pub fn parse_score(bytes: &[u8]) -> Result<f64> {
    let text = trimmed(bytes)?;
    let overflowed = |score: &f64| score.is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    let score = text.parse().ok().filter(|score: &f64| !score.is_nan() && !overflowed(score));
    score.ok_or_else(|| {
        Error::invalid(format!("{} is not a score; write a number such as 1.5, inf or -inf", quoted(text.as_bytes())))
    })
}

/// Whether more characters could still make a score of `bytes`.
pub fn may_become_score(bytes: &[u8]) -> bool {
    let Ok(text) = trimmed(bytes) else { return BOM.starts_with(bytes) };
    let word = text.trim_start_matches(['+', '-']).to_ascii_lowercase();
    let is_open = text.is_empty() || !bytes.last().is_some_and(u8::is_ascii_whitespace);
    is_open && ("infinity".starts_with(&word) || format!("{text}0").parse::<f64>().is_ok())
}

pub(crate) fn parse_kind(bytes: &[u8]) -> Result<Kind> {
    let text = trimmed(bytes)?;
    let kind = Kind::from_name(text).or_else(|| text.eq_ignore_ascii_case("ReJSON-RL").then_some(Kind::Json));
    kind.ok_or_else(|| {
        let names = Kind::ALL.map(Kind::name).join(", ");
        Error::invalid(format!("{} is not a type; the types are {names}", quoted(text.as_bytes())))
    })
}

/// Parses a size in bytes, with an optional unit of K, M, G or T. The units are powers of 1024.
pub(crate) fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase();
    let unit_at = text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len());
    let unit = text[unit_at..].trim_start();
    let unit = unit.strip_suffix("IB").or_else(|| unit.strip_suffix('B')).unwrap_or(unit);
    let power = SIZE_PREFIXES.iter().position(|known| *known == unit)?;
    text[..unit_at].parse::<u64>().ok()?.checked_mul(1 << (10 * power))
}

pub(crate) fn size_text(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4) as usize;
    if power == 0 {
        return format!("{bytes} B");
    }
    format!("{:.1} {}iB", bytes as f64 / (1u64 << (10 * power)) as f64, SIZE_PREFIXES[power])
}

/// A count with its noun, such as "1 key" or "2 keys".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Converts a user's text file to UTF-8, without its byte order mark. A file with a UTF-16 mark, as PowerShell's `>`
/// writes it, must be valid UTF-16. Any other file keeps its exact bytes, because key names can be binary.
pub(crate) fn utf8_text(file: &[u8]) -> Result<Cow<'_, [u8]>> {
    match UTF_8.decode(file) {
        (_, encoding, _) if encoding == UTF_8 => Ok(file.strip_prefix(BOM).unwrap_or(file).into()),
        (text, _, false) => Ok(text.into_owned().into_bytes().into()),
        (_, _, true) => Err(Error::invalid("it starts with a UTF-16 byte order mark, but it is not valid UTF-16")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_file_is_decoded_by_its_byte_order_mark() {
        for file in
            [&b"k\xc3\xa9\n"[..], b"\xef\xbb\xbfk\xc3\xa9\n", b"\xff\xfek\0\xe9\0\n\0", b"\xfe\xff\0k\0\xe9\0\n"]
        {
            assert_eq!(utf8_text(file).unwrap(), "ké\n".as_bytes(), "{file:?}");
        }
    }

    #[test]
    fn bytes_that_are_not_utf8_stay_exact_in_a_text_file() {
        for file in [&b"k\xff\xfe\x80"[..], b"\xef\xbb\xbfk\xff\xfe\x80"] {
            assert_eq!(utf8_text(file).unwrap(), &b"k\xff\xfe\x80"[..]);
        }
    }

    #[test]
    fn broken_utf16_is_refused() {
        // Half a code unit, and a surrogate without its partner, in each byte order.
        for file in [&b"\xff\xfek\0e"[..], b"\xfe\xff\0k\0", b"\xff\xfe\0\xd8k\0", b"\xfe\xff\xd8\0\0k"] {
            assert!(utf8_text(file).is_err(), "{file:?}");
        }
    }
}
