//! Encodes the changes between two states for a journal record. This reads the dump only for a value that was copied,
//! or that has come back after a save.

use std::sync::Arc;

use super::format::{self, body, change, element, extra, text};
use super::frames::{Length, TooLong};
use crate::index::blocking;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Extra, Kind, Result, Text, Value, Writer, transcode};
use crate::store::changes::{self, ElementChange};
use crate::store::edits::Edits;
use crate::store::{DETACHED, KeyBody, KeyChange, KeyId, OverlayKey, State};
use crate::text::stream_json;

/// The size from which a string is journalled as patches. A shorter one is written whole.
const WORTH_PATCHING: u64 = 1024;

/// The step from one state of the data to the next.
pub(crate) struct StateDiff<'a> {
    pub(crate) before: &'a State,
    pub(crate) after: &'a State,
    /// The states of the saved files that a recovery may find in place of the original dump.
    pub(crate) saves: &'a [&'a State],
    pub(crate) length: Length,
}

impl StateDiff<'_> {
    /// The changes to record. A detached key is never saved, so it counts as removed.
    pub(crate) fn changes(&self) -> impl Iterator<Item = KeyChange> {
        changes::between(self.before, self.after).filter_map(|change| change.restricted(|key| key.db != DETACHED))
    }

    fn original(&self, id: KeyId) -> Option<&Arc<OverlayKey>> {
        self.after.overlay.slots.get(&id).or(self.before.overlay.slots.get(&id))?.original.as_ref()
    }

    fn write_head(&self, out: &mut Writer<'_>, tag: u8, id: KeyId) -> Result<()> {
        out.byte(tag)?;
        out.length(id.0)?;
        out.list(self.original(id).as_slice(), |out, key| format::write_place(out, key.db, &key.name))
    }

    pub(crate) fn write_lost(&self, out: &mut Writer<'_>, change: &KeyChange) -> Result<()> {
        let Some(key) = change.after.as_ref().or(change.before.as_ref()) else { return Ok(()) };
        self.write_head(out, change::LOST, change.id)?;
        format::write_place(out, key.db, &key.name)
    }

    pub(crate) fn write_change(&self, out: &mut Writer<'_>, change: &KeyChange) -> Result<()> {
        let Some(key) = &change.after else { return self.write_head(out, change::GONE, change.id) };
        let original = self.original(change.id);
        self.write_head(out, change::KEY, change.id)?;
        format::write_place(out, key.db, &key.name)?;
        format::write_meta(out, &key.meta)?;
        out.byte(original.is_none_or(|original| original.meta != key.meta).into())?;
        out.plain_string(key.kind().name().as_bytes())?;

        let earlier = change.of_one_body().map(|(before, _)| &before.edits);
        let is_in_every_file = original.is_some_and(|original| original.body.is(&key.body))
            && self.saves.iter().all(|saved| !saved.is_edited(change.id));
        if earlier.is_some() {
            out.byte(body::SAME)?;
        } else if is_in_every_file {
            out.byte(body::ORIGINAL)?;
        } else {
            self.write_body(out, change.before.as_deref(), key)?;
        }
        if key.kind().is_collection() {
            write_elements(out, earlier.unwrap_or(&Edits::default()), &key.edits)?;
            self.write_extra(out, earlier, key)?;
        }
        Ok(())
    }

    fn write_body(&self, out: &mut Writer<'_>, before: Option<&OverlayKey>, key: &OverlayKey) -> Result<()> {
        match &key.body {
            KeyBody::Empty(_) => out.byte(body::EMPTY),
            KeyBody::Text(text) => {
                out.byte(body::TEXT)?;
                let earlier =
                    before.and_then(|key| if let KeyBody::Text(text) = &key.body { Some(text) } else { None });
                write_text(out, earlier, text)
            }
            KeyBody::Stored(_) if self.length == Length::Short => Err(std::io::Error::other(TooLong).into()),
            KeyBody::Stored(value) => {
                let value = transcode::self_contained(value, out.format)?;
                out.raw(&[body::ENCODED, value.layout.byte()])?;
                value.open(|encoded| {
                    out.length(encoded.end()? - value.at)?;
                    encoded.copy(&mut |piece| out.raw(piece))
                })
            }
        }
    }

    fn write_extra(&self, out: &mut Writer<'_>, earlier: Option<&Edits>, key: &OverlayKey) -> Result<()> {
        let old = earlier.and_then(|edits| edits.extra.as_deref());
        // A stream's first edit may leave its counters unchanged, but the journal does not have them yet.
        let is_first_of_stream = key.kind() == Kind::Stream && earlier.is_some_and(Edits::is_empty);
        match (old, key.edits.extra.as_deref()) {
            (old, new) if old == new && earlier.is_some() && (!is_first_of_stream || key.edits.is_empty()) => {
                out.byte(extra::SAME)
            }
            (Some(Extra::Stream(old)), Some(Extra::Stream(new))) if Arc::ptr_eq(&old.groups, &new.groups) => {
                write_stream(out, extra::STREAM_COUNTERS, &StreamMeta { groups: Arc::default(), ..(**new).clone() })
            }
            (_, Some(Extra::Stream(new))) => write_stream(out, extra::STREAM, new),
            (_, Some(Extra::Cursor(cursor))) => {
                out.byte(extra::CURSOR)?;
                out.length(*cursor)
            }
            // Replaying edits of entries changes a stream's counters, so record the values that they must end up with.
            _ if key.kind() == Kind::Stream && (old.is_some() || !key.edits.is_empty()) => {
                let stored = blocking(|| self.after.contents(key)?.stream_meta())?;
                write_stream(out, extra::STREAM_AS_STORED, &stored)
            }
            _ => out.byte(extra::NONE),
        }
    }

    pub(crate) fn write_functions(&self, out: &mut Writer<'_>) -> Result<()> {
        out.byte(change::FUNCTIONS)?;
        out.byte(self.after.overlay.functions.is_some().into())?;
        out.list(&blocking(|| self.after.functions())?, |out, library| out.plain_string(&library.code))
    }
}

fn write_stream(out: &mut Writer<'_>, tag: u8, meta: &StreamMeta) -> Result<()> {
    out.byte(tag)?;
    out.plain_string(stream_json::render(meta).to_string().as_bytes())
}

/// Writes a string whole or as patches. Only a paged `earlier` can be patched, as only that is in the journal already.
fn write_text(out: &mut Writer<'_>, earlier: Option<&Text<'_>>, new: &Text<'_>) -> Result<()> {
    let (Some(Text::Paged(earlier)), Text::Paged(pages), WORTH_PATCHING..) = (earlier, new, new.size()) else {
        out.byte(text::WHOLE)?;
        return out.text(new);
    };
    out.byte(text::PATCHED)?;
    out.length(pages.size())?;
    for range in pages.differences(earlier) {
        out.plain_string(&pages.piece_at(range.start)[..(range.end - range.start) as usize])?;
        out.length(range.start)?;
    }
    out.plain_string(b"")
}

fn write_elements(out: &mut Writer<'_>, before: &Edits, after: &Edits) -> Result<()> {
    let changed = changes::elements_by_name(before, after);
    out.length(changed.len() as u64)?;
    for (name, ElementChange { id, before: old, after: new }) in &changed {
        let stored = after.slots.get(id).or(before.slots.get(id)).and_then(|slot| slot.original.as_ref());
        let mut flags = 0;
        for (bit, is_set) in [
            (element::IS_STORED, stored.is_some()),
            (element::IS_THERE, new.is_some()),
            (element::IS_AS_STORED, stored.is_some() && !after.slots.contains_key(id)),
        ] {
            flags |= if is_set { bit } else { 0 };
        }
        format::write_name(out, name)?;
        out.byte(flags)?;
        if let Some(stored) = stored {
            out.i64_le(format::item_digest(stored) as i64)?;
        }
        if let Some(new) = new {
            write_element(out, old.as_deref(), new)?;
        }
    }
    Ok(())
}

fn write_element(out: &mut Writer<'_>, old: Option<&Element<'_>>, new: &Element<'_>) -> Result<()> {
    out.list(new.expires.as_slice(), |out, ms| out.i64_le(*ms))?;
    match &new.value {
        Value::None => Ok(()),
        Value::Text(text) => write_text(out, old.map(|old| old.value.text()), text),
        Value::Score(score) => out.raw(&score.to_le_bytes()),
        Value::Fields(fields) => out.list(fields, |out, (name, value)| {
            out.plain_string(name)?;
            out.plain_string(value)
        }),
    }
}
