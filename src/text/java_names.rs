//! Names that Java has serialised, as Spring does by default with the names of keys and of hash fields.

use std::borrow::Cow;

use super::glob::Glob;
use crate::rdb::string::canonical_integer;

pub(crate) const MAGIC: &[u8] = b"\xac\xed\x00\x05";
const STRING: &[u8] = b"\xac\xed\x00\x05\x74";
/// A boxed number is the descriptions of its class and of `Number`, which never differ, and then its bytes.
const LONG: &[u8] =
    b"\xac\xed\x00\x05sr\x00\x0ejava.lang.Long\x3b\x8b\xe4\x90\xcc\x8f\x23\xdf\x02\x00\x01J\x00\x05value\
    xr\x00\x10java.lang.Number\x86\xac\x95\x1d\x0b\x94\xe0\x8b\x02\x00\x00xp";
const INTEGER: &[u8] =
    b"\xac\xed\x00\x05sr\x00\x11java.lang.Integer\x12\xe2\xa0\xa4\xf7\x81\x87\x38\x02\x00\x01I\x00\x05value\
    xr\x00\x10java.lang.Number\x86\xac\x95\x1d\x0b\x94\xe0\x8b\x02\x00\x00xp";

/// Returns the text of a name that is a serialised `String`, `Long` or `Integer`.
#[inline]
pub(crate) fn text_of(name: &[u8]) -> Option<Cow<'_, [u8]>> {
    if name.starts_with(MAGIC) { unwrapped(name) } else { None }
}

fn unwrapped(name: &[u8]) -> Option<Cow<'_, [u8]>> {
    let digits = |number: i64| Cow::Owned(number.to_string().into_bytes());
    if let Some(bytes) = name.strip_prefix(LONG) {
        return Some(digits(i64::from_be_bytes(bytes.try_into().ok()?)));
    }
    if let Some(bytes) = name.strip_prefix(INTEGER) {
        return Some(digits(i32::from_be_bytes(bytes.try_into().ok()?).into()));
    }
    let (length, bytes) = name.strip_prefix(STRING)?.split_first_chunk()?;
    let text =
        cesu8::from_java_cesu8(bytes).ok().filter(|_| bytes.len() == usize::from(u16::from_be_bytes(*length)))?;
    // Only the spelling that Java writes counts, so that `spellings` leads back to every name that has a text.
    (cesu8::to_java_cesu8(&text) == bytes).then(|| match text {
        Cow::Borrowed(text) => text.as_bytes().into(),
        Cow::Owned(text) => text.into_bytes().into(),
    })
}

/// Returns all the serialised names that have this text, the string first.
pub(crate) fn spellings(text: &[u8]) -> Vec<Vec<u8>> {
    let mut names = Vec::new();
    if let Ok(bytes) = std::str::from_utf8(text).map(cesu8::to_java_cesu8)
        && let Ok(length) = u16::try_from(bytes.len())
    {
        names.push([STRING, &length.to_be_bytes(), &bytes].concat());
    }
    if let Some(number) = canonical_integer(text) {
        names.push([LONG, &number.to_be_bytes()].concat());
        names.extend(i32::try_from(number).ok().map(|number| [INTEGER, &number.to_be_bytes()].concat()));
    }
    names
}

/// Returns a serialised name with another text, and of the same class if that can hold it.
pub(crate) fn with_text(name: &[u8], text: Vec<u8>) -> Vec<u8> {
    let names = spellings(&text);
    let has_class = |other: &&Vec<u8>| [LONG, INTEGER].iter().any(|it| name.starts_with(it) && other.starts_with(it));
    names.iter().find(has_class).or(names.first()).cloned().unwrap_or(text)
}

/// Whether a pattern matches a name or its text.
#[inline]
pub(crate) fn is_match(pattern: &Glob, name: &[u8]) -> bool {
    pattern.matches(name) || text_of(name).is_some_and(|text| pattern.matches(&text))
}
