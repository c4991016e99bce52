//! Writing a rescue file. It reads the dump only for values that an edit moved or restored.

use crate::rdb::Error;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Header, MAGIC, VERSION, tag};
use crate::rdb::listpack::Backlen;
use crate::rdb::{Dialect, Element, Extra, Kind, Layout, Name, Position, Result, Spill, Value, Writer};
use crate::store::changes::{Change, ElementChange, elements_by_name};
use crate::store::edits::Edits;
use crate::store::save::sink::{Output, Plain, Sink};
use crate::store::save::value::{is_void, write_key};
use crate::store::{Dataset, Frozen, Key};
use crate::text::stream_json;

pub fn write(sink: &mut Sink<'_>, frozen: &Frozen, header: &Header) -> Result<()> {
    let Header { dump, output, checksum, format } = header;
    let out = &mut Writer::new(sink, *format, true);
    out.raw(MAGIC)?;
    out.length(VERSION)?;
    out.plain_string(dump.as_os_str().as_bytes())?;
    out.plain_string(output.as_os_str().as_bytes())?;
    out.i64_le(*checksum as i64)?;
    out.header()?;
    out.byte(u8::from(format.dialect == Dialect::Dragonfly))?;
    out.byte(format.backlen.map_or(0, |form| if form == Backlen::Long { 1 } else { 2 }))?;
    for change in crate::store::changes::to_save(&frozen.saved, &frozen.data) {
        let mut record = Plain(Spill::default());
        // The bug that made a rescue necessary may be in encoding this very key.
        let written = catch_unwind(AssertUnwindSafe(|| write_change(&mut record, &frozen.data, &change)));
        match (written.unwrap_or_else(|_| Err(Error::invalid("rdbfs met a bug"))), change.after.or(change.before)) {
            (Err(error), Some(key)) => {
                log::error!(
                    "the edit of {} could not be rescued: {error}",
                    crate::text::names::key_path(key.db, &key.name)
                );
                write_place(&mut Writer::new(sink, *format, true), tag::LOST, &key)?;
            }
            _ => {
                let size = record.0.size();
                sink.copy(&record.0.into_source()?, 0..size)?;
            }
        }
    }
    if !frozen.data.has_functions_of(&frozen.saved) {
        match crate::snapshot::blocking(|| frozen.data.functions()) {
            Ok(libraries) => {
                let out = &mut Writer::new(sink, *format, true);
                out.byte(tag::FUNCTIONS)
                    .and_then(|()| out.list(&libraries, |out, library| out.string(&library.code)))?;
            }
            Err(error) => log::error!("the reverted functions could not be rescued: {error}"),
        }
    }
    sink.write_all(&[tag::END])?;
    let checksum = sink.checksum()?;
    Ok(sink.write_all(&checksum.to_le_bytes())?)
}

fn write_place(out: &mut Writer<'_>, tag: u8, key: &Key) -> Result<()> {
    out.byte(tag)?;
    out.length(key.db.into())?;
    out.string(&key.name)
}

fn write_change(out: &mut dyn Output, data: &Dataset, change: &Change) -> Result<()> {
    let format = data.format();
    if let (Some(before), Some(after)) = (&change.before, &change.after)
        && after.stored().is_some()
        && before.body.is(&after.body)
    {
        return write_patch(&mut Writer::new(out, format, true), data, before, after);
    }
    if let Some(before) = &change.before {
        write_place(&mut Writer::new(out, format, true), tag::REMOVE, before)?;
    }
    let Some(after) = &change.after else { return Ok(()) };
    if is_void(data, after)? {
        return Ok(());
    }
    let mut head = Writer::new(out, format, true);
    head.byte(tag::PUT).and_then(|()| head.length(after.db.into()))?;
    write_key(out, data, after, true)
}

fn write_patch(out: &mut Writer<'_>, data: &Dataset, before: &Key, after: &Key) -> Result<()> {
    write_place(out, tag::PATCH, before)?;
    // The new place and expiry, as the record of an empty string.
    out.length(after.db.into())?;
    out.key_head(&after.meta, Layout::String, &after.name).and_then(|()| out.string(b""))?;
    out.string(after.kind().name().as_bytes())?;
    let changed = elements_by_name(&before.edits, &after.edits);
    out.length(changed.len() as u64)?;
    let mut list = SavedList::new(&before.edits, after.edits.stored_count);
    for (name, ElementChange { before: old, after: new, .. }) in changed {
        match name {
            Name::Bytes(bytes) => out.string(&bytes)?,
            Name::Position(position) => out.raw(&list.translate(position, old.is_some()).0.to_le_bytes())?,
            Name::Id(id) => out.raw(&id.raw())?,
            Name::Index(index) => out.length(index)?,
        }
        out.byte(new.is_some().into())?;
        new.map_or(Ok(()), |element| write_element(out, &element))?;
    }
    let has_new_meta = after.kind() == Kind::Stream && before.edits.extra != after.edits.extra;
    let meta = match after.edits.extra.as_deref() {
        Some(Extra::Stream(meta)) => Some((**meta).clone()),
        _ => has_new_meta.then(|| crate::snapshot::blocking(|| data.contents(after)?.stream_meta())).transpose()?,
    };
    out.string(meta.map(|meta| stream_json::render(&meta).to_string()).unwrap_or_default().as_bytes())
}

fn write_element(out: &mut Writer<'_>, element: &Element<'_>) -> Result<()> {
    out.list(element.expires.as_slice(), |out, ms| out.i64_le(*ms))?;
    match &element.value {
        Value::None => Ok(()),
        Value::Text(text) => out.text(text),
        Value::Score(score) => out.raw(&score.to_le_bytes()),
        Value::Fields(fields) => {
            out.list(fields, |out, (name, value)| out.string(name).and_then(|()| out.string(value)))
        }
    }
}

/// List names do not shift during a mount, but the saved file counts its items from 0 again.
struct SavedList {
    /// The positions that the saved list has gained or lost, each with the total gain up to and including it.
    shifts: Vec<(Position, i64)>,
    stored_count: u64,
    inserted: i128,
}

impl SavedList {
    fn new(saved: &Edits, stored_count: Option<u64>) -> Self {
        let mut total = 0;
        let shift = |(name, ElementChange { before: old, after: new, .. }): (Name<'_>, ElementChange)| {
            total += i64::from(new.is_some()) - i64::from(old.is_some());
            if let Name::Position(position) = name { Some((position, total)) } else { None }
        };
        let shifts = elements_by_name(&Edits::default(), saved).into_iter().filter_map(shift).collect();
        Self { shifts, stored_count: stored_count.or(saved.stored_count).unwrap_or(u64::MAX), inserted: 0 }
    }

    /// Call this in ascending order.
    fn translate(&mut self, position: Position, is_saved: bool) -> Position {
        let earlier = self.shifts.partition_point(|shift| shift.0 < position);
        let gain = earlier.checked_sub(1).map_or(0, |last| self.shifts[last].1);
        let index = Position::of_index(position.indexes_before(self.stored_count).saturating_add_signed(gain));
        self.inserted += i128::from(!is_saved);
        if is_saved { index } else { Position(index.0 - Position::ONE + self.inserted) }
    }
}
