//! The differences between two states of one mount. Finding them reads nothing from the dump.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::sync::Arc;

use imbl::OrdMap;

use super::key::{Body, DETACHED, Edits, Key, KeyId, SharedElement, Slot};
use super::{Dataset, Frozen};
use crate::rdb::{Kind, Name};
use crate::text::names::{element_name, key_path};
use crate::text::time;

pub struct Change {
    pub id: KeyId,
    pub before: Option<Arc<Key>>,
    pub after: Option<Arc<Key>>,
}

type Pair<T> = (Option<Arc<T>>, Option<Arc<T>>);

/// Pairs up the states of everything that has a slot on either side, leaving out what is shared.
fn differing<Id: Ord + Copy, T>(before: &OrdMap<Id, Slot<T>>, after: &OrdMap<Id, Slot<T>>) -> Vec<(Id, Pair<T>)> {
    let only_before = before.iter().filter(|(id, _)| !after.contains_key(*id));
    let only_before = only_before.map(|(id, slot)| (*id, (slot.now.clone(), slot.original.clone())));
    let in_after = after
        .iter()
        .map(|(id, slot)| (*id, (before.get(id).map_or(&slot.original, |old| &old.now).clone(), slot.now.clone())));
    only_before
        .chain(in_after)
        .filter(|(_, (a, b))| a.as_ref().map(Arc::as_ptr) != b.as_ref().map(Arc::as_ptr))
        .collect()
}

/// Every key that differs, also in ways that no file would show.
pub fn all_between(before: &Dataset, after: &Dataset) -> Vec<Change> {
    let pairs = differing(&before.overlay.slots, &after.overlay.slots);
    pairs.into_iter().map(|(id, (before, after))| Change { id, before, after }).collect()
}

/// The keys that a save of `after` would write differently from a save of `before`.
pub fn between(before: &Dataset, after: &Dataset) -> Vec<Change> {
    let is_saved = |key: &Arc<Key>| {
        let is_void = matches!(key.body, Body::Empty(kind) if kind != Kind::Stream) && key.edits.added.is_empty();
        key.db != DETACHED && !is_void
    };
    let saved = |change: Change| Change {
        before: change.before.filter(is_saved),
        after: change.after.filter(is_saved),
        ..change
    };
    all_between(before, after)
        .into_iter()
        .map(saved)
        .filter(|change| change.before.is_some() || change.after.is_some())
        .collect()
}

/// The elements that differ between two states of one collection, by name.
pub fn elements_between(
    before: &Edits,
    after: &Edits,
) -> BTreeMap<Name<'static>, (Option<SharedElement>, Option<SharedElement>)> {
    let mut by_name: BTreeMap<Name<'static>, Pair<_>> = BTreeMap::new();
    for (_, (old, new)) in differing(&before.slots, &after.slots) {
        if let Some(old) = old {
            by_name.entry(old.name.clone()).or_default().0.get_or_insert(old);
        }
        if let Some(new) = new {
            by_name.entry(new.name.clone()).or_default().1.get_or_insert(new);
        }
    }
    by_name
}

/// The unsaved edits, a line each: A added, M modified, D deleted, R renamed, E expiry.
pub fn describe(frozen: &Frozen, pad: usize) -> String {
    let mut lines: BTreeSet<(String, char, String)> = BTreeSet::new();
    let mut note = |letter: char, path: &str, detail: String| lines.extend([(path.into(), letter, detail)]);
    let path_of = |key: &Key| key_path(key.db, &key.name);
    for change in frozen.changes() {
        let (before, after) = match (change.before, change.after) {
            (Some(before), Some(after)) => (before, after),
            (before, after) => {
                before.inspect(|key| note('D', &path_of(key), String::new()));
                after.inspect(|key| note('A', &path_of(key), String::new()));
                continue;
            }
        };
        let path = path_of(&after);
        if !before.has_place_of(&after) {
            note('R', &path_of(&before), format!(" -> {path}"));
        }
        if before.meta.expires != after.meta.expires {
            note('E', &path, format!(" {}", after.meta.expires.map_or("never".into(), time::format)));
        }
        if !before.body.is(&after.body) {
            note('M', &path, String::new());
            continue;
        }
        let elements = elements_between(&before.edits, &after.edits);
        if elements.is_empty() && before.edits.extra != after.edits.extra {
            note('M', &format!("{path}/.stream"), String::new());
        }
        for (name, states) in elements {
            let letter = if states.0.is_none() {
                'A'
            } else if states.1.is_none() {
                'D'
            } else {
                'M'
            };
            note(letter, &format!("{path}/{}", element_name(&name, pad)), String::new());
        }
    }
    if !frozen.data.has_functions_of(&frozen.saved) {
        note('M', ".rdbfs/functions", String::new());
    }
    lines.into_iter().fold(String::new(), |mut text, (path, letter, detail)| {
        let _ = writeln!(text, "{letter} {path}{detail}");
        text
    })
}
