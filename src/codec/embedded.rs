//! Base64 that is embedded in other text: wrapped over lines, cut short, or joined to a word. What is found here is
//! searched, but never shown.

use std::sync::LazyLock;

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use memchr::memmem::Finder;

use super::base64::{NARROWEST_LINE, is_digit};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Joins the lines that end in a long run of base64 digits, as in a mail. Returns `None` if there are none.
pub(crate) fn unwrapped(text: &[u8]) -> Option<Vec<u8>> {
    memchr::memchr(b'\n', text)?;
    let mut joined = Vec::with_capacity(text.len());
    for line in text.split_inclusive(|byte| *byte == b'\n') {
        let body = line.trim_ascii_end();
        let is_wrapped = body.last_chunk::<NARROWEST_LINE>().is_some_and(|end| end.iter().copied().all(is_digit));
        joined.extend_from_slice(if is_wrapped { body } else { line });
    }
    (joined.len() < text.len()).then_some(joined)
}

/// Decodes a word four times, from its first, second, third and fourth digit, because the base64 may start anywhere.
pub(crate) fn decode_at_each_alignment(word: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let mut digits = word.to_vec();
    for digit in &mut digits {
        match digit {
            b'-' => *digit = b'+',
            b'_' => *digit = b'/',
            _ => {}
        }
    }
    (0..4).filter_map(move |skipped| {
        let rest = digits.get(skipped..)?;
        // One digit alone is less than a byte.
        let usable = if rest.len() % 4 == 1 { rest.len() - 1 } else { rest.len() };
        LENIENT.decode(&rest[..usable]).ok()
    })
}

/// Finds the bytes that Node.js writes into JSON as `{"type":"Buffer","data":[…]}`.
pub(crate) fn buffers(text: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    const START: &[u8] = br#""type":"Buffer","data":"#;
    static FINDER: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(START));
    FINDER.find_iter(text).filter_map(|at| {
        serde_json::Deserializer::from_slice(&text[at + START.len()..]).into_iter::<Vec<u8>>().next()?.ok()
    })
}
