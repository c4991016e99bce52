//! The entry of a Rails cache, from the format of Rails 7.1 on. Older entries are Marshal, or Marshal after a header.

use super::chain::Codec;
use super::datum::{Datum, ParseCursor};
use super::limits::Result;
use crate::text::time;

/// The type of the payload is an object, or a string in one of three encodings. The top bit says that it is compressed.
pub(crate) fn has_header(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 0x11, 1..=4 | 0x81..=0x84, ..])
}

pub(crate) fn is_entry(bytes: &[u8]) -> bool {
    has_header(bytes) && read(bytes).is_ok()
}

/// The payload and the version are encoded in ways that are recognised by themselves.
pub(crate) fn read(bytes: &[u8]) -> Result<Datum<'_>> {
    let mut cursor = ParseCursor::new(bytes, Codec::Rails);
    cursor.take(3)?;
    let expires = match f64::from_bits(cursor.little_endian(8)?) {
        -1.0 => Datum::Null,
        seconds @ 0.0..1e12 => Datum::text(time::format((seconds * 1000.0) as i64)),
        _ => return Err(cursor.damaged()),
    };
    let version = match cursor.little_endian(4)? as i32 {
        -1 => Datum::Null,
        length => Datum::borrowed(cursor.take(length as u64)?),
    };
    let members = [("value", Datum::borrowed(cursor.rest)), ("version", version), ("expires_at", expires)];
    Ok(Datum::Map(members.map(|(name, value)| (Datum::borrowed(name.as_bytes()), value)).into()))
}
