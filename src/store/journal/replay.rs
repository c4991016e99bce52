//! Computes from a journal's records the edits that a given dump lacks. This does not read the dump.
//!
//! Replaying gives the state of each edited key, by the mount's own ids and positions. The edits to apply are the
//! difference between the final state and the state that the dump was saved from.

use std::collections::BTreeMap;
use std::sync::Arc;

use imbl::OrdMap;

use super::apply::{ElementEdit, KeyEdit, NamedEdits, NewValue};
use super::format::{self, DbAndName, body, change, element, extra, text};
use crate::rdb::pages::{Meter, Pages};
use crate::rdb::{
    Element, Error, Extra, Format, Kind, Layout, Meta, Name, Position, Reader, Result, StreamId, Text, Value, transcode,
};
use crate::store::KeyBody;
use crate::text::{json_parser, scalar, stream_json};

#[derive(Clone)]
enum JournaledValue {
    /// The key still has its value from the original dump.
    Original,
    Given(KeyBody),
    Lost,
}

struct ElementState {
    /// The digest of the stored element of this name, if there is one.
    stored: Option<u64>,
    now: Option<Element<'static>>,
    is_as_stored: bool,
}

#[derive(Clone)]
struct JournaledKey {
    place: DbAndName,
    meta: Meta,
    has_own_meta: bool,
    kind: Kind,
    held: JournaledValue,
    /// Every element that has been edited since the key got this value.
    elements: OrdMap<Name<'static>, Arc<ElementState>>,
    extra: Option<Arc<Extra>>,
    has_own_extra: bool,
}

#[derive(Clone)]
struct Tracked {
    /// The key's db and name in the original dump, unless the key is new.
    origin: Option<DbAndName>,
    now: Option<Arc<JournaledKey>>,
}

#[derive(Clone, Default)]
pub(crate) struct ReplayedState {
    keys: BTreeMap<u64, Tracked>,
    functions: Option<Arc<Vec<Vec<u8>>>>,
    has_own_functions: bool,
}

fn out_of_step() -> Error {
    Error::damaged("a record of the journal does not follow from those before it")
}

/// Reads a whole or patched string. It takes ownership of `earlier`, so that a series of appends needs no copies.
fn read_text(reader: &mut Reader, earlier: Option<Text<'static>>) -> Result<Text<'static>> {
    if reader.byte()? == text::WHOLE {
        return Ok(reader.text(&mut Vec::new())?.detached());
    }
    let mut pages = Pages::of(&earlier.ok_or_else(out_of_step)?, &Meter::default())?;
    let size = reader.length()?;
    crate::rdb::allocation::check_held(size)?;
    let edited = Arc::make_mut(&mut pages);
    edited.resize(size)?;
    loop {
        let bytes = reader.owned_string()?;
        if bytes.is_empty() {
            return Ok(Text::Paged(pages));
        }
        let offset = reader.length()?;
        if offset.saturating_add(bytes.len() as u64) > size {
            return Err(out_of_step());
        }
        edited.write(offset, &bytes)?;
    }
}

impl JournaledKey {
    fn new(place: DbAndName, kind: Kind, held: JournaledValue) -> Self {
        let (meta, elements) = (Meta::default(), OrdMap::new());
        Self { place, meta, has_own_meta: false, kind, held, elements, extra: None, has_own_extra: false }
    }

    fn read(reader: &mut Reader, earlier: Option<Arc<Self>>, format: Format) -> Result<Self> {
        let place = format::read_place(reader)?;
        let meta = format::read_meta(reader)?;
        let has_own_meta = reader.byte()? != 0;
        let kind = scalar::parse_kind(&reader.owned_string()?)?;
        let earlier = earlier.map(Arc::unwrap_or_clone);
        let fresh = |held: JournaledValue| Self::new(DbAndName::default(), kind, held);
        let mut key = match reader.byte()? {
            body::SAME => earlier.unwrap_or_else(|| fresh(JournaledValue::Original)),
            body::ORIGINAL => fresh(JournaledValue::Original),
            body::EMPTY => fresh(JournaledValue::Given(KeyBody::Empty(kind))),
            body::TEXT => match earlier.map(|key| key.held) {
                Some(JournaledValue::Given(KeyBody::Text(old))) => {
                    fresh(JournaledValue::Given(KeyBody::Text(read_text(reader, Some(old))?)))
                }
                _ => fresh(JournaledValue::Given(KeyBody::Text(read_text(reader, None)?))),
            },
            body::ENCODED => {
                let layout = Layout::from_byte(reader.byte()?, format)?;
                let len = reader.length()?;
                let value = transcode::locate(reader.source().clone(), layout, reader.offset())?;
                reader.skip(len)?;
                fresh(JournaledValue::Given(KeyBody::Stored(value)))
            }
            _ => return Err(out_of_step()),
        };
        (key.place, key.meta, key.has_own_meta, key.kind) = (place, meta, has_own_meta, kind);
        if kind.is_collection() {
            for _ in 0..reader.length()? {
                key.read_element(reader)?;
            }
            key.read_extra(reader)?;
        }
        Ok(key)
    }

    fn read_element(&mut self, reader: &mut Reader) -> Result<()> {
        let name = format::read_name(reader, self.kind)?;
        let flags = reader.byte()?;
        let stored = if flags & element::IS_STORED != 0 { Some(reader.i64_le()? as u64) } else { None };
        let earlier = self.elements.remove(&name).and_then(|old| Some(old.now.as_ref()?.value.text().clone()));
        let mut now = None;
        if flags & element::IS_THERE != 0 {
            let expires = reader.list(Reader::i64_le)?.pop();
            let value = match self.kind {
                Kind::Set => Value::None,
                Kind::Zset => Value::Score(f64::from_le_bytes(reader.array()?)),
                Kind::Stream | Kind::PathHash => {
                    Value::Fields(reader.list(|it| Ok((it.owned_string()?, it.owned_string()?)))?)
                }
                _ => Value::Text(read_text(reader, earlier)?),
            };
            now = Some(Element { name: name.clone(), value, expires });
        }
        let is_as_stored = flags & element::IS_AS_STORED != 0 || (stored.is_none() && now.is_none());
        self.elements.insert(name, Arc::new(ElementState { stored, now, is_as_stored }));
        Ok(())
    }

    fn read_extra(&mut self, reader: &mut Reader) -> Result<()> {
        let tag = reader.byte()?;
        let extra = match tag {
            extra::SAME => return Ok(()),
            extra::NONE => None,
            extra::CURSOR => Some(Extra::Cursor(reader.length()?)),
            extra::STREAM | extra::STREAM_COUNTERS | extra::STREAM_AS_STORED => {
                let json = json_parser::document(&reader.owned_string()?)?;
                let mut meta = stream_json::parse(json, StreamId::default())?;
                if tag == extra::STREAM_COUNTERS
                    && let Some(Extra::Stream(earlier)) = self.extra.as_deref()
                {
                    meta.groups = earlier.groups.clone();
                }
                Some(Extra::Stream(meta.into()))
            }
            _ => return Err(out_of_step()),
        };
        self.has_own_extra = extra.is_some() && tag != extra::STREAM_AS_STORED;
        self.extra = extra.map(Arc::new);
        Ok(())
    }

    /// The edits of elements that turn `saved` into this state. With `None`, they start from the stored value.
    fn elements_since(&self, saved: Option<&Self>) -> Vec<ElementEdit> {
        let mut edits = Vec::new();
        for (name, state) in &self.elements {
            let earlier = saved.and_then(|saved| saved.elements.get(name));
            let was_as_stored = earlier.is_none_or(|earlier| earlier.is_as_stored);
            if earlier.is_some_and(|earlier| Arc::ptr_eq(earlier, state)) || (was_as_stored && state.is_as_stored) {
                continue;
            }
            let was_there = earlier.map_or(state.stored.is_some(), |earlier| earlier.now.is_some());
            if was_there || state.now.is_some() {
                let digest = if was_as_stored { state.stored } else { None };
                edits.push(ElementEdit { name: name.clone(), was_there, digest, now: state.now.clone() });
            }
        }
        edits
    }

    /// The list positions at which this state has gained or lost an item, in order.
    fn shifts(&self) -> Vec<(Position, i64)> {
        let mut shifts = Vec::new();
        for (name, state) in &self.elements {
            let gain = i64::from(state.now.is_some()) - i64::from(state.stored.is_some());
            if let (Name::Position(position), -1 | 1) = (name, gain) {
                shifts.push((*position, gain));
            }
        }
        shifts
    }
}

impl ReplayedState {
    /// Replays an `EDITS` record, which ends at the offset `end`.
    pub(crate) fn replay(&mut self, reader: &mut Reader, end: u64, format: Format) -> Result<()> {
        while reader.offset() < end {
            let tag = reader.byte()?;
            if tag == change::FUNCTIONS {
                self.has_own_functions = reader.byte()? != 0;
                self.functions = Some(reader.list(Reader::owned_string)?.into());
                continue;
            }
            let id = reader.length()?;
            let origin = reader.list(format::read_place)?.pop();
            let earlier = self.keys.remove(&id).and_then(|tracked| tracked.now);
            let now = match tag {
                change::GONE => None,
                change::KEY => Some(JournaledKey::read(reader, earlier, format)?),
                change::LOST => {
                    Some(JournaledKey::new(format::read_place(reader)?, Kind::String, JournaledValue::Lost))
                }
                _ => return Err(out_of_step()),
            };
            self.keys.insert(id, Tracked { origin, now: now.map(Arc::new) });
        }
        Ok(())
    }

    /// The edits that a dump lacks if it was saved from the state `saved`.
    pub(crate) fn since(&self, saved: &Self) -> NamedEdits {
        let mut edits = NamedEdits::default();
        for (id, Tracked { origin, now }) in &self.keys {
            let earlier = saved.keys.get(id).map(|tracked| tracked.now.as_ref());
            if earlier.is_some_and(|earlier| earlier.map(Arc::as_ptr) == now.as_ref().map(Arc::as_ptr)) {
                continue;
            }
            let from = match earlier {
                Some(earlier) => earlier.map(|key| key.place.clone()),
                None => origin.clone(),
            };
            match now {
                Some(key) => add_key(&mut edits, key, from, earlier.flatten().map(Arc::as_ref)),
                None => edits.removals.extend(from),
            }
        }
        let is_same = self.functions.as_ref().map(Arc::as_ptr) == saved.functions.as_ref().map(Arc::as_ptr);
        if !is_same && (self.has_own_functions || saved.has_own_functions) {
            edits.functions = self.functions.as_deref().cloned();
        }
        edits
    }
}

fn add_key(edits: &mut NamedEdits, key: &JournaledKey, from: Option<DbAndName>, saved: Option<&JournaledKey>) {
    let (value, saved) = match (&key.held, from) {
        (JournaledValue::Original, Some(from)) => {
            (NewValue::Kept { from, shifts: saved.map(JournaledKey::shifts).unwrap_or_default() }, saved)
        }
        (JournaledValue::Given(body), from) => {
            edits.removals.extend(from.filter(|from| *from != key.place));
            (NewValue::Given(body.clone()), None)
        }
        (JournaledValue::Lost | JournaledValue::Original, _) => return edits.lost.push(key.place.clone()),
    };
    let is_given = matches!(value, NewValue::Given(_));
    let elements = key.elements_since(saved);
    let sets_meta = is_given || key.has_own_meta || saved.is_some_and(|saved| saved.has_own_meta);
    let sets_extra = key.has_own_extra || !elements.is_empty() || saved.is_some_and(|saved| saved.has_own_extra);
    let is_in_place = matches!(&value, NewValue::Kept { from, .. } if *from == key.place);
    if is_in_place && !sets_meta && !sets_extra {
        return;
    }
    let extra = if sets_extra { key.extra.as_deref().cloned() } else { None };
    edits.keys.push(KeyEdit {
        value,
        to: key.place.clone(),
        meta: key.meta.clone(),
        sets_meta,
        kind: key.kind,
        elements,
        extra,
    });
}
