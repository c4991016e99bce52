//! Finding the parts of a JSON document in its text, so that one can be replaced and the others keep their spelling.

use std::borrow::Cow;
use std::ops::Range;

use crate::text::json_parser::decode_escape;

/// The deepest indentation, which bounds how much a deeply nested document grows.
const MOST_INDENTS: usize = 16;

#[inline]
pub(crate) fn may_be_document(bytes: &[u8]) -> bool {
    matches!(bytes.trim_ascii_start().first(), Some(b'{' | b'[' | b'"'))
}

/// Whether the bytes are one valid JSON object, array or string.
pub fn is_document(bytes: &[u8]) -> bool {
    may_be_document(bytes)
        && std::str::from_utf8(bytes).is_ok_and(|text| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok())
}

/// The offset just after the string literal that opens at `start`.
fn literal_end(text: &[u8], start: usize) -> Option<usize> {
    let mut at = start + 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The ranges of all string literals with their quotes, including the names of members.
pub(crate) fn literals(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + memchr::memchr(b'"', &text[end..])?;
        end = literal_end(text, start)?;
        Some(start..end)
    })
}

pub(crate) fn is_name(document: &[u8], literal: &Range<usize>) -> bool {
    document[literal.end..].trim_ascii_start().starts_with(b":")
}

/// The content of a string literal, without its quotes and with its escapes decoded.
pub(crate) fn unquoted(literal: &[u8]) -> Cow<'_, [u8]> {
    unescaped(&literal[1..literal.len() - 1])
}

/// Decodes JSON escapes. An invalid escape is left as it is.
pub(crate) fn unescaped(mut rest: &[u8]) -> Cow<'_, [u8]> {
    let mut text = Vec::new();
    while let Some(at) = memchr::memchr(b'\\', rest) {
        let (c, length) = decode_escape(&rest[at..]).unwrap_or(('\\', 1));
        text.extend_from_slice(&rest[..at]);
        text.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
        rest = &rest[at + length as usize..];
    }
    if text.is_empty() {
        return Cow::Borrowed(rest);
    }
    text.extend_from_slice(rest);
    Cow::Owned(text)
}

/// Whether a text spells a character as an escape that nobody would search for, such as `\u00e9` or `\/`.
pub(crate) fn has_needless_escape(text: &[u8]) -> bool {
    let is_needless = |escape: &[u8]| matches!(escape, [_, b'u' | b'/', ..]) && decode_escape(escape).is_some();
    memchr::memchr_iter(b'\\', text).any(|at| is_needless(&text[at..]))
}

/// A member of an object, or an item of an array.
pub(crate) struct JsonChild<'a> {
    pub(crate) name: Option<Cow<'a, [u8]>>,
    pub(crate) place: Range<usize>,
}

/// The children of a valid object or array, which must have no white space around it.
pub(crate) fn parts(container: &[u8]) -> Vec<JsonChild<'_>> {
    let mut parts = Vec::new();
    let mut name = None;
    let (mut start, mut at, mut depth) = (1, 1, 0);
    while let Some(byte) = container.get(at) {
        match byte {
            b'"' => at = literal_end(container, at).unwrap_or(container.len()) - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth > 0 => depth -= 1,
            b':' if depth == 0 => {
                name = Some(unquoted(container[start..at].trim_ascii()));
                start = at + 1;
            }
            b',' | b'}' | b']' if depth == 0 => {
                let place = trimmed(container, start..at);
                if !place.is_empty() {
                    parts.push(JsonChild { name: name.take(), place });
                }
                start = at + 1;
            }
            _ => {}
        }
        at += 1;
    }
    parts
}

/// Shrinks a range to leave out the white space at its ends.
pub(crate) fn trimmed(text: &[u8], place: Range<usize>) -> Range<usize> {
    let start = place.end - text[place.clone()].trim_ascii_start().len();
    start..start + text[place].trim_ascii().len()
}

/// Indents valid JSON, with a line for each child and a final newline. Only the white space between tokens changes.
pub(crate) fn indented(document: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(2 * document.len());
    let new_line = |out: &mut Vec<u8>, depth: usize| {
        out.push(b'\n');
        out.resize(out.len() + 2 * depth.min(MOST_INDENTS), b' ');
    };
    let mut depth: usize = 0;
    let mut rest = document.trim_ascii();
    while let Some(first) = rest.first() {
        let length = if *first == b'"' { literal_end(rest, 0).unwrap_or(rest.len()) } else { 1 };
        let (token, after) = rest.split_at(length);
        rest = after.trim_ascii_start();
        match first {
            b'{' | b'[' => {
                out.push(*first);
                depth += 1;
                if !matches!(rest.first(), Some(b'}' | b']')) {
                    new_line(&mut out, depth);
                }
            }
            b'}' | b']' => {
                depth = depth.saturating_sub(1);
                if !matches!(out.last(), Some(b'{' | b'[')) {
                    new_line(&mut out, depth);
                }
                out.push(*first);
            }
            b',' => {
                out.push(b',');
                new_line(&mut out, depth);
            }
            b':' => out.extend_from_slice(b": "),
            _ => out.extend_from_slice(token),
        }
    }
    out.push(b'\n');
    out
}
