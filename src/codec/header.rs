//! A known format after a few bytes of an application's own, such as a length, a version or the name of a compression.

use super::compression::{ValueCompression, has_zlib_header};
use super::{marshal, pickle};

const LONGEST: usize = 16;

/// Random bytes may have a signature at any of these offsets, so the data after it has to be sound as well.
fn is_known(rest: &[u8]) -> bool {
    let compression = ValueCompression::by_signature(rest).or(has_zlib_header(rest).then_some(ValueCompression::Zlib));
    compression.is_some_and(|compression| compression.starts_soundly(rest) && ValueCompression::of(rest).is_some())
}

/// Returns the length of the header, if the bytes have one.
pub(crate) fn length_in(bytes: &[u8]) -> Option<usize> {
    match bytes {
        // Flask's caches mark a pickle like this, and Rails 7.0 an entry that is not compressed.
        [b'!', rest @ ..] if pickle::is_pickle(rest) => Some(1),
        [0, rest @ ..] if marshal::is_marshalled(rest) => Some(1),
        _ => (1..bytes.len().min(LONGEST + 1)).find(|length| is_known(&bytes[*length..])),
    }
}

/// Whether these may be the first bytes of such a value. It only knows the headers of at most four bytes, and Magento's.
#[inline]
pub(crate) fn may_start(bytes: &[u8; 6]) -> bool {
    let is_signature = |pair: &[u8]| {
        matches!(pair, [0x1f, 0x8b] | [0x78, 0x01 | 0x5e | 0x9c | 0xda] | [0x28, 0xb5] | [0x80, 2..=5] | [4, 8])
    };
    bytes[1..].windows(2).any(is_signature)
}
