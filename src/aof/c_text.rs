//! Arguments as the C library reads them. A server passes many arguments to functions such as `strcasecmp`, `strtod` and
//! `strtoull`, which accept more spellings than Redis documents, and it logs those arguments as the client sent them.

use std::ffi::CString;

/// Returns the bytes before the first zero byte, which are all that a C string function sees.
#[inline]
pub(crate) fn before_zero(word: &[u8]) -> &[u8] {
    word.iter().position(|byte| *byte == 0).map_or(word, |end| &word[..end])
}

/// Skips the bytes of C's `isspace`, which unlike Rust's ASCII whitespace include the vertical tab.
pub(crate) fn after_spaces(word: &[u8]) -> &[u8] {
    &word[word.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count()..]
}

/// Parses a whole word as a decimal or hexadecimal floating-point number. NaN is refused, as every command refuses it.
pub(crate) fn double(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| hexadecimal_double(word)).filter(|number: &f64| !number.is_nan())
}

#[cold]
fn hexadecimal_double(word: &[u8]) -> Option<f64> {
    let ([b'+' | b'-', b'0', b'x' | b'X', ..] | [b'0', b'x' | b'X', ..]) = word else { return None };
    let (text, mut end) = (CString::new(word).ok()?, std::ptr::null_mut());
    // SAFETY: `text` ends in a zero byte, and `end` is a valid place for the pointer that `strtod` stores.
    let number = unsafe { libc::strtod(text.as_ptr(), &mut end) };
    (end.addr() - text.as_ptr().addr() == word.len()).then_some(number)
}

/// Parses a number as a server does where it only checks that `strtod` has reached a zero byte: in score ranges and in
/// `SORT`. Leading spaces are skipped, and an empty string counts as 0.
pub(crate) fn lenient_double(word: &[u8]) -> Option<f64> {
    match before_zero(word) {
        [] => Some(0.0),
        text => double(after_spaces(text)),
    }
}

/// Parses a number as a server does in stream IDs and array indexes. It refuses a plain negative integer, and leaves any
/// other spelling to `strtoull`, which skips leading spaces and wraps a negative number around.
pub(crate) fn lenient_unsigned(word: &[u8]) -> Option<u64> {
    let text = before_zero(word);
    let (is_negative, digits) = match after_spaces(text) {
        [b'-', digits @ ..] => (true, digits),
        [b'+', digits @ ..] | digits => (false, digits),
    };
    let number: u64 = std::str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?.parse().ok()?;
    match is_negative {
        true if crate::rdb::string::canonical_integer(text).is_some() => None,
        true => Some(number.wrapping_neg()),
        false => Some(number),
    }
}
