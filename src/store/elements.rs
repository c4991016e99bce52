//! Edits inside a collection. They update a stream's counters as the same commands would in a server.

use super::contents::EditedCollection;
use super::slot::{ElementId, SharedElement};
use crate::index::Answer;
use crate::rdb::stream::{LiveEntries, StreamMeta};
use crate::rdb::{Element, Error, Extra, Format, Kind, Layout, Name};
use crate::text::names::Ident;

pub(super) fn put(contents: &mut EditedCollection, element: Element<'static>) -> Answer<ElementId> {
    let id = match contents.id_of(&Ident::of(&element.name))? {
        Some(id) => id,
        None => {
            contents.edits.next_element += 1;
            ElementId::new_one(contents.edits.next_element)
        }
    };
    match contents.get(id)? {
        Some(old) if old.is_plainly_same(&element) => return Ok(id),
        Some(_) => {}
        None => count_added(contents, &element.name, EntrySource::Added)?,
    }
    let stored = contents.original(id)?;
    let now: SharedElement = match &stored {
        Some(stored) if stored.is_plainly_same(&element) => stored.clone(),
        _ => element.into(),
    };
    contents.edits.set(contents.kind, id, stored, Some(now));
    Ok(id)
}

/// Adds an element to a collection that is being converted to another type.
pub(super) fn adopt(contents: &mut EditedCollection, id: ElementId, element: Element<'static>) -> Answer<()> {
    count_added(contents, &element.name, EntrySource::Converted)?;
    contents.edits.set(contents.kind, id, None, Some(element.into()));
    Ok(())
}

#[derive(PartialEq)]
enum EntrySource {
    /// An ordinary write. An entry below the stream's last ID may have been counted already.
    Added,
    /// A conversion. Its entries come in any order, and all of them are new.
    Converted,
}

fn count_added(contents: &mut EditedCollection, name: &Name<'_>, arrival: EntrySource) -> Answer<()> {
    let Name::Id(id) = *name else { return Ok(()) };
    let mut meta = contents.stream_meta()?;
    if let Some(history) = &mut meta.history {
        if arrival == EntrySource::Converted || id > meta.last_id {
            history.entries_added = history.entries_added.saturating_add(1);
        }
        if history.max_deleted_id == id {
            history.max_deleted_id = contents.edits.earlier_max_deleted.take().unwrap_or(id);
        }
    }
    meta.last_id = meta.last_id.max(id);
    set_meta(contents, meta)
}

fn set_meta(contents: &mut EditedCollection, meta: StreamMeta) -> Answer<()> {
    let extra = Extra::Stream(meta.into());
    let is_pristine = contents.stored.is_some() && extra == contents.stored_extra()?;
    contents.edits.extra = if is_pristine { None } else { Some(extra.into()) };
    Ok(())
}

pub(super) fn remove(contents: &mut EditedCollection, id: ElementId) -> Answer<()> {
    let Some(old) = contents.get(id)? else { return Ok(()) };
    if let Name::Id(entry) = old.name {
        let mut meta = contents.stream_meta()?;
        if let Some(history) = &mut meta.history
            && history.max_deleted_id < entry
        {
            contents.edits.earlier_max_deleted = Some(history.max_deleted_id);
            history.max_deleted_id = entry;
            set_meta(contents, meta)?;
        }
    }
    let stored = contents.original(id)?;
    contents.edits.set(contents.kind, id, stored, None);
    Ok(())
}

pub(super) fn set_stream(contents: &mut EditedCollection, mut meta: StreamMeta, format: Format) -> Answer<()> {
    let old = contents.stream_meta()?;
    meta.stated = old.stated;
    if meta == old {
        return Ok(());
    }
    let top = match contents.top()? {
        Some(Name::Id(id)) => Some(id),
        _ => None,
    };
    meta.check(top).map_err(Error::into_invalid)?;
    meta.check_counters(contents.count()?, &old)?;
    let mut level = format.stream_level().unwrap_or(1);
    if let Some(stored) = &contents.stored
        && let Layout::Stream(stored_level) = stored.value.layout
    {
        level = level.max(stored_level);
    }
    // Do not use the real number of entries here: a copy may write `.stream` before the entries.
    let span =
        LiveEntries { length: meta.history.map_or(0, |history| history.entries_added), ..LiveEntries::default() };
    if let Some(loss) = meta.losses(level, span).first() {
        return Err(Error::unfit(format!("{format} cannot hold {loss}")).into());
    }
    set_meta(contents, meta)
}

pub(super) fn set_cursor(contents: &mut EditedCollection, cursor: u64) -> Answer<()> {
    if contents.stored.is_some() || contents.kind == Kind::Stream {
        return Err(Error::invalid("only a new array takes a cursor; edit its .json instead").into());
    }
    contents.edits.extra = Some(Extra::Cursor(cursor).into());
    Ok(())
}
