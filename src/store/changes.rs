//! The differences between two states of one mount.
//!
//! Finding them reads nothing from the dump and skips what the two overlays share, so the cost depends only on the
//! number of differences. Inodes, times, the journal and `.rdbfs/changes` are all derived from the differences.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;

use super::State;
use super::edits::Edits;
use super::key::{DETACHED, KeyBody, OverlayKey};
use super::slot::{EditSlot, ElementId, KeyId};
use crate::rdb::{Element, Kind, Name};
use crate::text::names::{element_name, key_path};
use crate::text::time;

/// The current and the last saved state, captured at one moment. Later edits do not change them.
#[derive(Clone)]
pub struct Frozen {
    pub data: State,
    pub(crate) saved: State,
    pub(super) edit_count: u64,
}

impl Frozen {
    pub fn has_changes(&self) -> bool {
        !self.data.has_functions_of(&self.saved) || to_save(&self.saved, &self.data).next().is_some()
    }
}

/// A key or element in two states. `None` means that it does not exist in that state.
pub(crate) struct SlotChange<Id, T> {
    pub(crate) id: Id,
    pub(crate) before: Option<Arc<T>>,
    pub(crate) after: Option<Arc<T>>,
}

pub(crate) type KeyChange = SlotChange<KeyId, OverlayKey>;
pub(crate) type ElementChange = SlotChange<ElementId, Element<'static>>;

fn differences<'a, Id: Ord + Copy, T>(
    before: &'a OrdMap<Id, EditSlot<T>>,
    after: &'a OrdMap<Id, EditSlot<T>>,
) -> impl Iterator<Item = SlotChange<Id, T>> + 'a {
    before.diff(after).map(|item| {
        let (id, before, after) = match item {
            DiffItem::Add(id, slot) => (id, &slot.original, &slot.now),
            DiffItem::Remove(id, slot) => (id, &slot.now, &slot.original),
            DiffItem::Update { old, new } => (old.0, &old.1.now, &new.1.now),
        };
        SlotChange { id: *id, before: before.clone(), after: after.clone() }
    })
}

impl KeyChange {
    /// The key before and after, if it has the same body in both states. Its elements may still have been edited.
    pub(crate) fn of_one_body(&self) -> Option<(&Arc<OverlayKey>, &Arc<OverlayKey>)> {
        self.before.as_ref().zip(self.after.as_ref()).filter(|(before, after)| before.body.is(&after.body))
    }

    fn is_real(&self) -> bool {
        let Some((before, after)) = self.of_one_body() else { return self.before.is_some() || self.after.is_some() };
        !before.has_place_of(after)
            || before.meta != after.meta
            || before.edits.extra != after.edits.extra
            || elements_between(&before.edits, &after.edits).next().is_some()
    }

    /// The change with each side removed that `counts` rejects, or `None` if neither side is left.
    pub(crate) fn restricted(self, counts: impl Fn(&OverlayKey) -> bool) -> Option<Self> {
        let (before, after) = (self.before.filter(|key| counts(key)), self.after.filter(|key| counts(key)));
        (before.is_some() || after.is_some()).then_some(Self { id: self.id, before, after })
    }
}

/// Every key that differs between two states, including differences that a saved file would not show.
pub(crate) fn between<'a>(before: &'a State, after: &'a State) -> impl Iterator<Item = KeyChange> + 'a {
    differences(&before.overlay.slots, &after.overlay.slots).filter(KeyChange::is_real)
}

/// The keys that a save of `after` would write differently from a save of `before`.
pub(crate) fn to_save<'a>(before: &'a State, after: &'a State) -> impl Iterator<Item = KeyChange> + 'a {
    let is_saved = |key: &OverlayKey| {
        let is_void = matches!(key.body, KeyBody::Empty(kind) if kind != Kind::Stream) && key.edits.added.is_empty();
        key.db != DETACHED && !is_void
    };
    between(before, after).filter_map(move |change| change.restricted(is_saved))
}

/// The elements that differ between two states of one collection.
pub(crate) fn elements_between<'a>(before: &'a Edits, after: &'a Edits) -> impl Iterator<Item = ElementChange> + 'a {
    differences(&before.slots, &after.slots)
}

/// The differing elements by name. An element that was removed and added again has two ids, but is one change here.
pub(crate) fn elements_by_name(before: &Edits, after: &Edits) -> BTreeMap<Name<'static>, ElementChange> {
    let mut by_name: BTreeMap<Name<'static>, ElementChange> = BTreeMap::new();
    for ElementChange { id, before, after } in elements_between(before, after) {
        let nothing = || ElementChange { id, before: None, after: None };
        if let Some(old) = before {
            let change = by_name.entry(old.name.clone()).or_insert_with(nothing);
            change.before = Some(old);
        }
        if let Some(new) = after {
            let change = by_name.entry(new.name.clone()).or_insert_with(nothing);
            change.id = id;
            change.after = Some(new);
        }
    }
    by_name
}

/// The lines of `.rdbfs/changes`, each as a path, a letter and the text after the path, so that they sort by path.
type ChangeLines = BTreeSet<(String, char, String)>;

/// The unsaved edits, a line each: A added, M modified, D deleted, R renamed, E expiry.
pub(crate) fn describe(frozen: &Frozen, pad: usize) -> String {
    let mut lines = ChangeLines::new();
    for change in to_save(&frozen.saved, &frozen.data) {
        match (change.before, change.after) {
            (Some(before), Some(after)) => describe_key(&before, &after, pad, &mut lines),
            (Some(gone), None) => lines.extend([(key_path(gone.db, &gone.name), 'D', String::new())]),
            (None, Some(new)) => lines.extend([(key_path(new.db, &new.name), 'A', String::new())]),
            (None, None) => {}
        }
    }
    if !frozen.data.has_functions_of(&frozen.saved) {
        lines.insert((".rdbfs/functions".into(), 'M', String::new()));
    }
    lines.into_iter().map(|(path, letter, detail)| format!("{letter} {path}{detail}\n")).collect()
}

fn describe_key(before: &OverlayKey, after: &OverlayKey, pad: usize, lines: &mut ChangeLines) {
    let path = key_path(after.db, &after.name);
    if !before.has_place_of(after) {
        lines.insert((key_path(before.db, &before.name), 'R', format!(" -> {path}")));
    }
    if before.meta.expires != after.meta.expires {
        lines.insert((path.clone(), 'E', format!(" {}", after.meta.expires.map_or("never".into(), time::format))));
    }
    if !before.body.is(&after.body) {
        lines.insert((path, 'M', String::new()));
        return;
    }
    let elements = elements_by_name(&before.edits, &after.edits);
    if elements.is_empty() && before.edits.extra != after.edits.extra {
        lines.insert((format!("{path}/.stream"), 'M', String::new()));
    }
    for (name, change) in elements {
        let letter = match (change.before, change.after) {
            (None, _) => 'A',
            (_, None) => 'D',
            _ => 'M',
        };
        lines.insert((format!("{path}/{}", element_name(&name, pad)), letter, String::new()));
    }
}
