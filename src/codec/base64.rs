//! Base64. Almost any word is valid base64, so text counts as base64 only if what it decodes to rules out a
//! coincidence.

use base64::Engine;
use base64::engine::general_purpose::{GeneralPurpose, STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};

use super::compression::{ValueCompression, has_foreign_magic};
use super::layer::{self, Layer};
use super::limits::DecodeBudget;
use super::{embedded, json, msgpack, plain};

/// The fewest digits, without padding, that can give enough evidence of base64.
const SHORTEST: usize = 8;
/// The shortest line of wrapped base64. This keeps a list of words from being taken for base64.
pub(crate) const NARROWEST_LINE: usize = 32;
const EVIDENCE_OF_PADDING: i64 = 12;
const EVIDENCE_OF_JSON: i64 = 16;

pub(crate) fn is_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'-' | b'_')
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// The alphabet, padding and line wrapping of some base64, so that an edit is encoded in the same way.
pub(crate) struct Style {
    engine: &'static GeneralPurpose,
    /// The width of a line, if there are several.
    width: Option<usize>,
    line_end: &'static [u8],
    ends_line: bool,
}

impl Style {
    pub(crate) fn of(text: &[u8]) -> Self {
        let body = text.trim_ascii_end();
        let has = |bytes: &[u8; 2]| memchr::memchr2(bytes[0], bytes[1], body).is_some();
        let digits = body.iter().filter(|byte| !is_line_end(**byte)).count();
        let is_padded = digits.is_multiple_of(4);
        // If no digit reveals the alphabet, guess from the padding: unpadded base64 is mostly written for URLs.
        let is_for_urls = has(b"-_") || (!is_padded && !has(b"+/"));
        Self {
            engine: match (is_for_urls, is_padded) {
                (false, true) => &STANDARD,
                (false, false) => &STANDARD_NO_PAD,
                (true, true) => &URL_SAFE,
                (true, false) => &URL_SAFE_NO_PAD,
            },
            width: body.iter().position(|byte| is_line_end(*byte)),
            line_end: if text.contains(&b'\r') { b"\r\n" } else { b"\n" },
            ends_line: body.len() < text.len(),
        }
    }

    pub(crate) fn encode(&self, content: &[u8]) -> Vec<u8> {
        let digits = self.engine.encode(content);
        let lines: Vec<&[u8]> = digits.as_bytes().chunks(self.width.unwrap_or(usize::MAX)).collect();
        let mut text = lines.join(self.line_end);
        if self.ends_line {
            text.extend_from_slice(self.line_end);
        }
        text
    }
}

/// Whether `new` depends on a choice of alphabet or padding that `old` did not reveal.
pub(crate) fn is_style_guessed(old: &[u8], new: &[u8]) -> bool {
    let has = |text: &[u8], wanted: &[u8]| text.iter().any(|byte| wanted.contains(byte));
    // Hardly anyone leaves out the padding of the standard alphabet.
    (has(new, b"+/-_") && !has(old, b"+/-_")) || (has(new, b"=") && !has(old, b"=+/"))
}

/// Decodes base64. Returns `None` unless encoding the result in the same style gives exactly `text` again.
pub fn decode(text: &[u8]) -> Option<Vec<u8>> {
    let style = Style::of(text);
    if style.width.is_none() && !style.ends_line {
        return style.engine.decode(text).ok();
    }
    if style.width.is_some_and(|width| width < NARROWEST_LINE) {
        return None;
    }
    let digits: Vec<u8> = text.iter().copied().filter(|byte| !is_line_end(*byte)).collect();
    style.engine.decode(digits).ok().filter(|content| style.encode(content) == text)
}

/// The six bytes that the first eight digits stand for, in either alphabet.
#[inline]
fn first_bytes(text: &[u8]) -> Option<[u8; 6]> {
    let mut bits: u64 = 0;
    for digit in text.first_chunk::<SHORTEST>()? {
        let value = match digit {
            b'A'..=b'Z' => digit - b'A',
            b'a'..=b'z' => digit - b'a' + 26,
            b'0'..=b'9' => digit - b'0' + 52,
            b'+' | b'-' => 62,
            b'/' | b'_' => 63,
            _ => return None,
        };
        bits = bits << 6 | u64::from(value);
    }
    bits.to_be_bytes().last_chunk().copied()
}

#[inline]
pub(crate) fn is_encoding(text: &[u8]) -> bool {
    first_bytes(text).is_some_and(|bytes| layer::may_start(&bytes)) && is_beyond_chance(text)
}

/// Whether text has upper and lower case, as real base64 nearly always does. Numbers, hex, base32 and runs of one
/// letter do not.
pub(crate) fn has_both_cases(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_uppercase) && text.iter().any(u8::is_ascii_lowercase)
}

fn is_beyond_chance(text: &[u8]) -> bool {
    if !has_both_cases(text) || without_signature(text).len() < text.len() {
        return false;
    }
    let Some(content) = decode(text) else { return false };
    let mut evidence = if text.trim_ascii_end().ends_with(b"=") { EVIDENCE_OF_PADDING } else { 0 };
    match Layer::of(&content) {
        // MessagePack is the only layer without a signature, and random bytes often parse as it.
        Some(Layer::MessagePack) => return evidence + msgpack::evidence(&content) >= plain::NEEDED_EVIDENCE,
        Some(_) => return true,
        None if !plain::is_text(&content) => return has_foreign_magic(&content),
        None if json::is_document(&content) => evidence += EVIDENCE_OF_JSON,
        None => {}
    }
    evidence + plain::evidence(&content) >= plain::NEEDED_EVIDENCE
}

/// Whether one of a text's words is base64, as in a token, a cookie or a mail.
#[inline]
pub(crate) fn is_among_words(text: &[u8]) -> bool {
    // Without an early exit, the compiler checks many bytes at a time.
    let has_capital = text.iter().fold(false, |so_far, byte| so_far | byte.is_ascii_uppercase());
    has_capital && words(text).any(is_encoding)
}

/// Cuts the start of a longer text to its first line, and to whole groups of four digits.
pub(crate) fn whole_groups(start: &[u8]) -> &[u8] {
    let line = start.iter().position(|byte| is_line_end(*byte)).unwrap_or(start.len());
    &start[..line - line % 4]
}

/// The parts of a text that could be base64 by themselves, as in a token, a cookie or a data URL.
pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !is_digit(*byte)).filter(|word| word.len() >= SHORTEST).map(without_signature)
}

/// Rails appends two hyphens and a digest in hex to what it signs. All of those are digits of base64 too.
fn without_signature(word: &[u8]) -> &[u8] {
    const SHORTEST_DIGEST: usize = 32;
    let digest = word.iter().rev().take_while(|byte| byte.is_ascii_hexdigit()).count();
    word[..word.len() - digest].strip_suffix(b"--").filter(|_| digest >= SHORTEST_DIGEST).unwrap_or(word)
}

/// Whether a text has base64 that is longer than a hash or a token of 256 bits, and that stands for no text and no known
/// format. A path or a name of that length has far fewer capitals.
pub(crate) fn has_opaque_word(text: &[u8]) -> bool {
    const SHORTEST_OPAQUE: usize = 48;
    let is_random = |word: &[u8]| {
        let count = |is_counted: fn(&u8) -> bool| word.iter().filter(|byte| is_counted(byte)).count();
        count(u8::is_ascii_uppercase).min(count(u8::is_ascii_lowercase)) > word.len() / 6
    };
    let is_opaque = |text: &[u8]| {
        words(text).any(|word| {
            if word.len() < SHORTEST_OPAQUE { is_deflated(word) } else { is_random(word) && !is_encoding(word) }
        })
    };
    embedded::unwrapped(text).map_or_else(|| is_opaque(text), |joined| is_opaque(&joined))
}

/// Whether a short word is base64 of deflated text. Brotli and Snappy store so short a text as it is, where a search finds it.
fn is_deflated(word: &[u8]) -> bool {
    const LAST_BLOCK_WITH_FIXED_CODES: u8 = 0b011;
    if first_bytes(word).is_none_or(|bytes| bytes[0] & 7 != LAST_BLOCK_WITH_FIXED_CODES) || !has_both_cases(word) {
        return false;
    }
    let (Some(packed), mut content) = (decode(word), Vec::new()) else { return false };
    ValueCompression::Deflate.unpack(&packed, &mut DecodeBudget::for_trial(), &mut content).is_ok()
        && plain::is_text(&content)
}
