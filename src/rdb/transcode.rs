//! Carrying a stored value into another format: a copy where that is safe, else a new encoding.

use super::decode::{Encoded, StoredValue};
use super::element::Data;
use super::encode::Plan;
use super::error::Result;
use super::format::{Format, Layout};
use super::reader::Reader;
use super::source::{Source, Spill};
use super::writer::Writer;

/// Whether the value's stored bytes are also right in a file of the format `to`.
pub fn can_copy(value: &mut Encoded<'_>, from: Format, to: Format) -> Result<bool> {
    Ok(from == to || (to.holds(value.layout) && loads_as_is(value, from, to)?))
}

/// Whether a layout that the target has is also free of details that its server would trip on.
fn loads_as_is(value: &mut Encoded<'_>, from: Format, to: Format) -> Result<bool> {
    Ok(match value.layout {
        // Version 6 added integer forms to ziplists.
        Layout::ListZiplist | Layout::ZsetZiplist | Layout::HashZiplist => to.version >= 6,
        // Servers refuse some zipmaps, and only RedisJSON 8.8 reads CBOR.
        Layout::Zipmap => false,
        Layout::Module => to.version >= from.version || value.exact_kind()? != super::Kind::Json,
        layout if layout.has_listpacks() => {
            let (blocks, extra) = value.walk(&mut |_| Ok(()))?;
            let miscounted = matches!(extra, super::Extra::Stream(meta) if meta.stated.length != blocks.seen);
            !miscounted && blocks.backlen.is_none_or(|form| Some(form) == to.backlen)
        }
        _ => true,
    })
}

/// Encodes a value into memory or a temporary file of its own. Returns it and its stored size.
pub fn store(data: &mut Data<'_>, format: Format, compress: bool) -> Result<(StoredValue, u64)> {
    let plan = Plan::of(data, format)?.lossless(format)?;
    let mut spill = Spill::default();
    plan.write(&mut Writer::new(&mut spill, format, compress), data)?;
    let size = spill.size();
    Ok((locate(spill.into_source()?, plan.layout, 0)?, size))
}

pub fn locate(source: Source, layout: Layout, at: u64) -> Result<StoredValue> {
    Encoded { reader: &mut Reader::new(source, at), layout, at }.locate()
}

/// A value from another file as one of the format `to`, or an error if that would lose anything.
pub fn adopt(value: &StoredValue, from: Format, to: Format) -> Result<StoredValue> {
    value.open(|encoded| {
        if can_copy(encoded, from, to)? {
            Ok(value.clone())
        } else {
            Ok(store(&mut encoded.data(&mut Vec::new())?, to, true)?.0)
        }
    })
}
