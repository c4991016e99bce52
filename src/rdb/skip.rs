//! Finding the end of a value without decoding it.

use super::decode::Blocks;
use super::error::Result;
use super::format::Layout;
use super::module;
use super::reader::Reader;
use super::stream::StreamMeta;

#[inline]
pub fn value(reader: &mut Reader, layout: Layout) -> Result<()> {
    if layout.is_plain() || layout.has_nodes() {
        return counted(reader, layout);
    }
    match layout {
        Layout::Module => reader.length().and_then(|_| module::skip_items(reader)),
        Layout::HashListpackTtl => reader.skip(8).and_then(|()| reader.skip_string()),
        Layout::KeydbCron => cron_job(reader),
        _ => reader.skip_string(),
    }
}

fn counted(reader: &mut Reader, layout: Layout) -> Result<()> {
    // Every turn reads at least a byte, so a false count ends at the end of the file.
    for _ in 0..Blocks::open(reader, layout)?.remaining {
        match layout {
            Layout::List | Layout::Set | Layout::QuickZiplist => reader.skip_string()?,
            Layout::Hash | Layout::Stream(_) | Layout::DragonflySet => strings(reader, 2)?,
            Layout::DragonflyHash => strings(reader, 3)?,
            Layout::Zset => reader.skip_string().and_then(|()| reader.skip(8))?,
            Layout::HashTtlValkey => strings(reader, 2).and_then(|()| reader.skip(8))?,
            Layout::Quicklist => reader.length().and_then(|_| reader.skip_string())?,
            Layout::ZsetText => {
                reader.skip_string()?;
                let len = reader.byte()?;
                reader.skip(if len < 253 { len.into() } else { 0 })?;
            }
            Layout::Array => {
                reader.length()?;
                if matches!(reader.length()?, 1 | 2) { reader.skip(8)? } else { reader.skip_string()? }
            }
            _ => reader.length().and_then(|_| strings(reader, 2))?,
        }
    }
    if let Layout::Stream(level) = layout {
        StreamMeta::read(reader, level)?;
    }
    Ok(())
}

#[inline]
fn strings(reader: &mut Reader, count: u64) -> Result<()> {
    (0..count).try_for_each(|_| reader.skip_string())
}

/// A script, its start and interval, its keys and its arguments.
fn cron_job(reader: &mut Reader) -> Result<()> {
    reader.skip_string()?;
    reader.skip(16)?;
    (0..2).try_for_each(|_| reader.length().and_then(|count| strings(reader, count)))
}
