//! Writes one key. Its stored bytes are copied where they are still valid, and the rest is encoded again.

use super::splice;
use crate::index::blocking;
use crate::output::sink::CopySink;
use crate::rdb::encode::EncodePlan;
use crate::rdb::keydb::{self, MemberExpiries};
use crate::rdb::{Kind, Layout, Reader, Result, StoredValue, Writer};
use crate::store::{OverlayKey, State};

/// A value that is ready to be written.
pub(crate) enum Prepared {
    Ranges(Layout, splice::Pieces),
    Anew(EncodePlan),
}

/// Whether the key is an empty collection, which is not saved.
pub(crate) fn is_void(data: &State, key: &OverlayKey) -> Result<bool> {
    if !key.kind().is_collection() || key.kind() == Kind::Stream || !key.edits.added.is_empty() {
        return Ok(false);
    }
    if let Some(value) = key.stored().filter(|_| key.edits.removed == 0) {
        return value.open(|value| value.is_void()).map_err(|error| error.in_key(&key.name));
    }
    let contents = data.contents(key)?;
    Ok(blocking(|| contents.count()).map_err(|error| error.in_key(&key.name))? == 0)
}

/// Whether a value's hash template, if it has one, precedes all keys, so that the key can be saved anywhere in the
/// file.
fn has_template_in_reach(data: &State, value: &StoredValue) -> Result<bool> {
    let Some(template) = value.open(|value| value.template())? else { return Ok(true) };
    Ok(data.snapshot.place(0)?.is_some_and(|(_, first_key)| template.at < first_key))
}

impl Prepared {
    /// Prepares a value for use outside the dump, where it cannot refer to other records of the file.
    pub(crate) fn self_contained(data: &State, key: &OverlayKey, compress: bool) -> Result<Self> {
        if key.stored().is_some_and(|value| value.layout.needs_its_file()) {
            return Self::anew(data, key);
        }
        Self::of(data, key, compress)
    }

    fn of(data: &State, key: &OverlayKey, compress: bool) -> Result<Self> {
        let format = data.format_of(key);
        if let Some(value) = key.stored() {
            if key.edits.is_empty() && has_template_in_reach(data, value)? {
                let end = value.open(|value| value.end())?;
                return Ok(Self::Ranges(value.layout, vec![(value.source.clone(), value.at..end)]));
            }
            if let Some((layout, pieces)) = splice::value(&data.contents(key)?, format, compress)? {
                return Ok(Self::Ranges(layout, pieces));
            }
        }
        Self::anew(data, key)
    }

    fn anew(data: &State, key: &OverlayKey) -> Result<Self> {
        let format = data.format_of(key);
        data.with_data(key, |value| EncodePlan::of(value, format)?.lossless(format)).map(Self::Anew)
    }

    pub(crate) fn layout(&self) -> Layout {
        match self {
            Self::Ranges(layout, _) => *layout,
            Self::Anew(plan) => plan.layout,
        }
    }

    pub(crate) fn write(&self, out: &mut dyn CopySink, data: &State, key: &OverlayKey, compress: bool) -> Result<()> {
        match self {
            Self::Ranges(_, ranges) => {
                for (source, range) in ranges {
                    out.copy(source, range.clone())?;
                }
                Ok(())
            }
            Self::Anew(plan) => {
                data.with_data(key, |value| plan.write(&mut Writer::new(out, data.format_of(key), compress), value))
            }
        }
    }
}

pub(crate) fn write_key(out: &mut dyn CopySink, data: &State, key: &OverlayKey, compress: bool) -> Result<()> {
    let format = data.format();
    let value = Prepared::of(data, key, compress).map_err(|error| error.in_key(&key.name))?;
    Writer::new(out, format, compress).key_head(&key.meta, value.layout(), &key.name)?;
    value.write(out, data, key, compress)?;
    // KeyDB stores the expiries of members right after the value, so they have to move with it.
    let dump = &data.snapshot.input.source;
    let Some(stored) = key.stored() else { return Ok(()) };
    if !keydb::has_trailers(format) || !data.has_in_dump(key) {
        return Ok(());
    }
    if !key.edits.is_empty() {
        let expiries = stored.open(|value| MemberExpiries::of(value, format))?;
        return data.with_data(key, |value| expiries.write_for(value, &mut Writer::new(out, format, false)));
    }
    let end = stored.open(|value| value.end())?;
    let mut reader = Reader::new(dump.clone(), end);
    keydb::skip_trailer(&mut reader, format)?;
    out.copy(dump, end..reader.offset())
}
