//! Finding the end of a value without decoding it.

use super::blocks::Blocks;
use super::stream::StreamMeta;
use super::template;
use crate::rdb::error::Result;
use crate::rdb::formats::layout::Layout;
use crate::rdb::modules::module;
use crate::rdb::wire::reader::Reader;

#[inline]
pub(crate) fn value(reader: &mut Reader, layout: Layout) -> Result<()> {
    if layout.is_plain() || layout.has_nodes() {
        return counted(reader, layout);
    }
    match layout {
        Layout::Module => {
            let _id = reader.length()?;
            module::skip_items(reader)
        }
        Layout::HashListpackTtl => {
            reader.skip(8)?;
            reader.skip_string()
        }
        Layout::TemplateHash(form) => template::skip_value(reader, form),
        Layout::KeydbCron => cron_job(reader),
        _ => reader.skip_string(),
    }
}

fn counted(reader: &mut Reader, layout: Layout) -> Result<()> {
    // Every iteration reads at least a byte, so a false count stops at the end of the file.
    for _ in 0..Blocks::open(reader, layout)?.remaining {
        match layout {
            Layout::List | Layout::Set | Layout::QuickZiplist => reader.skip_string()?,
            Layout::Hash | Layout::Stream(_) | Layout::DragonflySet => strings(reader, 2)?,
            Layout::DragonflyHash => strings(reader, 3)?,
            Layout::Zset => {
                reader.skip_string()?;
                reader.skip(8)?;
            }
            Layout::HashTtlValkey => {
                strings(reader, 2)?;
                reader.skip(8)?;
            }
            Layout::Quicklist => {
                let _node_kind = reader.length()?;
                reader.skip_string()?;
            }
            Layout::ZsetText => {
                reader.skip_string()?;
                // 253 to 255 stand for NaN and the infinities, and have no text.
                let len = reader.byte()?;
                if len < 253 {
                    reader.skip(len.into())?;
                }
            }
            Layout::PathHash => {
                reader.skip_string()?;
                for _field in 0..reader.length()? {
                    strings(reader, 2)?;
                }
            }
            Layout::Array => {
                let _index = reader.length()?;
                let is_number = matches!(reader.length()?, 1 | 2);
                if is_number { reader.skip(8)? } else { reader.skip_string()? }
            }
            // `HashTtl` and `HashTtlPreGa` put an expiry before each field.
            _ => {
                let _expiry = reader.length()?;
                strings(reader, 2)?;
            }
        }
    }
    if let Layout::Stream(level) = layout {
        StreamMeta::read(reader, level)?;
    }
    Ok(())
}

#[inline]
fn strings(reader: &mut Reader, count: u64) -> Result<()> {
    for _ in 0..count {
        reader.skip_string()?;
    }
    Ok(())
}

/// Skips a KeyDB cron job: a script, its start and interval, its keys and its arguments.
fn cron_job(reader: &mut Reader) -> Result<()> {
    reader.skip_string()?;
    reader.skip(16)?;
    let keys = reader.length()?;
    strings(reader, keys)?;
    let arguments = reader.length()?;
    strings(reader, arguments)
}
