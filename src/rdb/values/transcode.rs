//! Moving a stored value into another format: it is copied where that is safe, and otherwise encoded again.

use super::blocks::Blocks;
use super::decode::{StoredValue, ValueReader};
use super::element::{Data, Extra};
use super::encode::EncodePlan;
use crate::rdb::error::Result;
use crate::rdb::formats::format::Format;
use crate::rdb::formats::layout::Layout;
use crate::rdb::formats::module_id;
use crate::rdb::formats::release::StreamQuirk;
use crate::rdb::modules::rejson;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::{Source, Spill};
use crate::rdb::wire::writer::Writer;

/// Whether the value's stored bytes are also valid in a file of the format `to`. Equal headers do not prove that,
/// because some producers write types that are newer than their header.
pub(crate) fn can_copy(value: &mut ValueReader<'_>, to: Format) -> Result<bool> {
    Ok(!value.layout.needs_its_file() && can_copy_with_template(value, to)?)
}

/// Like [`can_copy`], for a destination that has the value's template, if it uses one.
pub(crate) fn can_copy_with_template(value: &mut ValueReader<'_>, to: Format) -> Result<bool> {
    if !to.holds(value.layout) {
        return Ok(false);
    }
    Ok(match value.layout {
        // Version 6 added integer forms to ziplists.
        Layout::ListZiplist | Layout::ZsetZiplist | Layout::HashZiplist => to.version >= 6,
        // Servers refuse some zipmaps.
        Layout::Zipmap => false,
        Layout::Module => {
            let id = value.rewind()?.length()?;
            !rejson::is_json(id) || to.server().json_encodings.contains(&module_id::encver_of(id))
        }
        layout if layout.has_listpacks() => {
            let (blocks, extra) = value.walk(&mut |_| Ok(()))?;
            !needs_mending(&blocks, &extra, to) && blocks.backlen.is_none_or(|form| Some(form) == to.backlen)
        }
        _ => true,
    })
}

/// Whether a stream must be encoded again, because it stores deleted entries or counters that the server would refuse.
pub(crate) fn needs_mending(blocks: &Blocks, extra: &Extra, to: Format) -> bool {
    let Extra::Stream(meta) = extra else { return false };
    blocks.stream_nodes.deleted > 0
        || meta.stated.length != blocks.seen
        || (to.server().refuses.contains(&StreamQuirk::OddCounters) && meta.has_odd_counters(blocks.seen))
}

/// Encodes a value into memory or a temporary file of its own. Returns the stored value and its size.
pub fn store(data: &mut Data<'_>, format: Format, compress: bool) -> Result<(StoredValue, u64)> {
    let plan = EncodePlan::of(data, format)?.lossless(format)?;
    let mut spill = Spill::default();
    plan.write(&mut Writer::new(&mut spill, format, compress), data)?;
    let size = spill.size();
    Ok((locate(spill.into_source()?, plan.layout, 0)?, size))
}

pub fn locate(source: Source, layout: Layout, at: u64) -> Result<StoredValue> {
    ValueReader { reader: &mut Reader::new(source, at), layout, at }.locate()
}

/// Returns the value in a layout that does not refer to a template in its file.
pub(crate) fn self_contained(value: &StoredValue, format: Format) -> Result<StoredValue> {
    if value.layout.needs_its_file() { adopt(value, format) } else { Ok(value.clone()) }
}

/// Makes a value from another file valid in the format `to`. Fails if that would lose anything.
pub(crate) fn adopt(value: &StoredValue, to: Format) -> Result<StoredValue> {
    value.open(|encoded| {
        if can_copy(encoded, to)? {
            Ok(value.clone())
        } else {
            Ok(store(&mut encoded.data(&mut Vec::new())?, to, true)?.0)
        }
    })
}
