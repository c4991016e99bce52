//! Decides which edits to apply when the dump is not exactly the file that they were made on. Either its history is
//! unknown, or a later mount has edited it too.
//!
//! Setting or removing by name can be repeated without harm. Repeating a rename or an edit by index destroys another
//! value. So all names that renames connect are decided together, and every doubt is reported.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use xxhash_rust::xxh3::Xxh3;

use super::apply::{KeyEdit, NamedEdits, NewValue, path_of};
use super::format::{DbAndName, item_digest};
use crate::index::blocking;
use crate::rdb::{Element, Elements, Kind, Name, Result, Text};
use crate::store::{KeyBody, State};
use crate::text::entry;
use crate::text::names::{Ident, element_name};

impl KeyEdit {
    fn renamed_from(&self) -> Option<&DbAndName> {
        match &self.value {
            NewValue::Kept { from, .. } if *from != self.to => Some(from),
            _ => None,
        }
    }

    fn edits_by_index(&self) -> bool {
        self.kind == Kind::List && matches!(self.value, NewValue::Kept { .. }) && !self.elements.is_empty()
    }

    fn extent(&self) -> EditExtent {
        match self.value {
            NewValue::Given(_) if self.kind.is_collection() => EditExtent::Dependent,
            NewValue::Given(_) => EditExtent::Whole,
            _ if self.renamed_from().is_some() => EditExtent::Dependent,
            _ if matches!(self.kind, Kind::Hash | Kind::Set | Kind::Zset | Kind::PathHash) => EditExtent::NamedElements,
            _ => EditExtent::Dependent,
        }
    }
}

/// How far an edit of a key conflicts with other edits of the same key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum EditExtent {
    /// The edit changes elements by name, so it can be combined with another such edit.
    NamedElements,
    /// The edit sets or removes the whole value, whatever that was.
    Whole,
    /// The edit is valid only on the value that it was made on, or has parts that another mount's edit would silently
    /// drop.
    Dependent,
}

/// A part of a key that an edit sets, whatever it was before.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum KeyPart {
    /// A string's value, or the key's absence.
    Value,
    Expiry,
    Element(Name<'static>),
}

/// What a mount's edits do to one key.
struct KeyEffects {
    extent: EditExtent,
    /// A hash of each part's new content, or `None` if it cannot be computed.
    parts: BTreeMap<KeyPart, Option<u64>>,
}

impl KeyEffects {
    /// The parts that `later` sets too, to something else.
    fn overruled_by<'a>(&'a self, later: &'a Self) -> impl Iterator<Item = &'a KeyPart> {
        let is_overruled = |(part, own): &(&KeyPart, &Option<u64>)| {
            later.parts.get(part).is_some_and(|other| own.is_none() || other != *own)
        };
        self.parts.iter().filter(is_overruled).map(|(part, _)| part)
    }
}

/// The keys that one or more mounts have edited.
#[derive(Default)]
pub struct Touched(BTreeMap<DbAndName, KeyEffects>);

const ABSENT: u64 = 0;

fn hash_of(text: &Text<'_>) -> Option<u64> {
    let mut hasher = Xxh3::new();
    let read = text.pieces(&mut |piece| {
        hasher.update(piece);
        Ok(())
    });
    read.ok().map(|()| hasher.digest())
}

fn hash_of_element(element: &Element<'_>) -> Option<u64> {
    Some(hash_of(&entry::render(&element.value))? ^ element.expires.unwrap_or(0) as u64)
}

impl Touched {
    pub(super) fn add(&mut self, edits: &NamedEdits) {
        for place in &edits.removals {
            self.note(place, EditExtent::Whole).insert(KeyPart::Value, Some(ABSENT));
        }
        for key in &edits.keys {
            let parts = self.note(&key.to, key.extent());
            match &key.value {
                NewValue::Given(KeyBody::Text(text)) => drop(parts.insert(KeyPart::Value, hash_of(text))),
                NewValue::Given(_) => drop(parts.insert(KeyPart::Value, None)),
                NewValue::Kept { .. } => {}
            }
            if key.sets_meta {
                parts.insert(KeyPart::Expiry, Some(key.meta.expires.map_or(ABSENT, |ms| ms as u64)));
            }
            for edit in &key.elements {
                parts.insert(
                    KeyPart::Element(edit.name.clone()),
                    edit.now.as_ref().map_or(Some(ABSENT), hash_of_element),
                );
            }
            if let Some(from) = key.renamed_from() {
                self.note(from, EditExtent::Dependent);
            }
        }
    }

    fn note(&mut self, place: &DbAndName, extent: EditExtent) -> &mut BTreeMap<KeyPart, Option<u64>> {
        let known = self.0.entry(place.clone()).or_insert(KeyEffects { extent, parts: BTreeMap::new() });
        known.extent = extent.max(known.extent);
        &mut known.parts
    }
}

/// The names that renames connect, directly or through others.
struct Chains<'e>(BTreeMap<&'e DbAndName, Vec<&'e DbAndName>>);

impl<'e> Chains<'e> {
    fn of(edits: &[&'e NamedEdits]) -> Self {
        let mut links: BTreeMap<&DbAndName, Vec<&DbAndName>> = BTreeMap::new();
        for key in edits.iter().flat_map(|edits| &edits.keys) {
            if let Some(from) = key.renamed_from() {
                links.entry(from).or_default().push(&key.to);
                links.entry(&key.to).or_default().push(from);
            }
        }
        Self(links)
    }

    fn around(&self, start: &'e DbAndName) -> BTreeSet<DbAndName> {
        let (mut chain, mut next) = (BTreeSet::new(), vec![start]);
        while let Some(place) = next.pop() {
            if chain.insert(place.clone()) {
                next.extend(self.0.get(place).into_iter().flatten());
            }
        }
        chain
    }
}

impl NamedEdits {
    fn retain(&mut self, keeps: impl Fn(&DbAndName) -> bool) {
        self.keys.retain(|key| keeps(&key.to));
        self.removals.retain(keeps);
    }
}

/// Drops the edits in `steps` that a later mount has overruled. Returns a sentence for each, unless both did the same.
pub(super) fn yield_to(later: &Touched, steps: &mut [NamedEdits]) -> Vec<String> {
    let mut own = Touched::default();
    for edits in steps.iter() {
        own.add(edits);
    }
    let chains = Chains::of(&steps.iter().collect::<Vec<_>>());
    let (mut dropped, mut problems) = (BTreeSet::new(), Vec::new());
    for (place, earlier) in &own.0 {
        let Some(later) = later.0.get(place).filter(|_| !dropped.contains(place)) else { continue };
        if (earlier.extent, later.extent) == (EditExtent::NamedElements, EditExtent::NamedElements) {
            for part in earlier.overruled_by(later) {
                let what = match part {
                    KeyPart::Element(name) => format!("{}/{}", path_of(place), element_name(name, 0)),
                    _ => format!("the expiry of {}", path_of(place)),
                };
                problems.push(format!("a later mount also edited {what}, so the earlier mount's edit was skipped"));
            }
            continue;
        }
        let chain = chains.around(place);
        let is_repeated = (earlier.extent, later.extent) == (EditExtent::Whole, EditExtent::Whole)
            && earlier.overruled_by(later).next().is_none();
        if chain.len() > 1 || !is_repeated {
            let paths: Vec<String> = chain.iter().map(path_of).collect();
            problems.push(format!(
                "a later mount also edited {}, so the earlier mount's edit of {} was skipped",
                path_of(place),
                paths.join(" and ")
            ));
        }
        dropped.extend(chain);
    }
    for edits in steps {
        edits.retain(|place| !dropped.contains(place));
    }
    problems
}

/// A mount's edits, both as a whole and split into the saved and the unsaved ones.
pub(super) struct SplitEdits {
    pub(crate) whole: NamedEdits,
    pub(crate) saved: NamedEdits,
    pub(crate) unsaved: NamedEdits,
}

impl SplitEdits {
    /// The batches of edits to apply to a dump that may or may not have the saved edits, and a sentence for each doubt.
    pub(crate) fn steps_for(mut self, dump: &State) -> Result<(Vec<NamedEdits>, Vec<String>)> {
        let chains = Chains::of(&[&self.whole, &self.saved, &self.unsaved]);
        let replaced: BTreeSet<&DbAndName> = self.saved.removals.iter().collect();
        let mut unrepeatable: BTreeMap<&DbAndName, &KeyEdit> = BTreeMap::new();
        for key in self.saved.keys.iter().filter(|key| key.renamed_from().is_some() || key.edits_by_index()) {
            unrepeatable.insert(&key.to, key);
        }
        let sources: BTreeSet<&DbAndName> = unrepeatable.values().filter_map(|key| key.renamed_from()).collect();

        let (mut lacking, mut doubtful, mut problems) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for start in unrepeatable.keys() {
            if lacking.contains(*start) || doubtful.contains(*start) {
                continue;
            }
            let chain = chains.around(start);
            let edits: Vec<&KeyEdit> = chain.iter().filter_map(|place| unrepeatable.get(place).copied()).collect();
            let paths: Vec<String> = edits.iter().map(|key| path_of(&key.to)).collect();
            let edit = format!("the saved rename or list edit of {}", paths.join(" and "));
            if seems_to_lack(dump, &edits, &sources, &replaced)? {
                problems.push(format!("this dump seems to lack {edit}, so that was made again; check it"));
                lacking.extend(chain);
            } else {
                problems.push(format!("this dump may have {edit}, so that was not repeated; check it"));
                doubtful.extend(chain);
            }
        }
        self.whole.retain(|place| lacking.contains(place));
        self.whole.functions = None;
        self.whole.lost.clear();
        self.saved.retain(|place| !lacking.contains(place) && !doubtful.contains(place));
        self.unsaved.retain(|place| !lacking.contains(place));
        if self.unsaved.functions.is_some() {
            self.saved.functions = None;
        }
        Ok((vec![self.whole, self.saved, self.unsaved], problems))
    }
}

/// Drops each chain of renames that would overwrite a key of the dump or that forms a cycle. The dump may have those
/// renames already, or the key may be one that the mount never saw. Returns a sentence for each dropped chain.
pub(super) fn drop_unsafe_renames(dump: &State, edits: &mut NamedEdits) -> Result<Vec<String>> {
    let exists =
        |(db, name): &DbAndName| blocking(|| dump.find(*db, &Ident::of_bytes(name))).map(|found| found.is_some());
    let chains = Chains::of(&[edits]);
    let sources: BTreeSet<&DbAndName> = edits.keys.iter().filter_map(KeyEdit::renamed_from).collect();
    let (mut seen, mut dropped, mut problems) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    for source in &sources {
        if seen.contains(*source) || !exists(source)? {
            continue;
        }
        let chain = chains.around(source);
        let is_safe = match chain.iter().find(|place| !sources.contains(place)) {
            Some(end) => !exists(end)?,
            None => false,
        };
        if !is_safe {
            let paths: Vec<String> = chain.iter().map(path_of).collect();
            let paths = paths.join(" and ");
            problems.push(format!("a rename would replace a key of this dump, so the edits of {paths} were skipped"));
            dropped.extend(chain.clone());
        }
        seen.extend(chain);
    }
    edits.retain(|place| !dropped.contains(place));
    Ok(problems)
}

/// Whether the dump shows signs that the edits of one chain have not been made on it.
fn seems_to_lack(
    dump: &State,
    edits: &[&KeyEdit],
    sources: &BTreeSet<&DbAndName>,
    replaced: &BTreeSet<&DbAndName>,
) -> Result<bool> {
    let find = |(db, name): &DbAndName| blocking(|| dump.find(*db, &Ident::of_bytes(name)));
    let mut has_sign = false;
    for edit in edits {
        let from = edit.renamed_from().unwrap_or(&edit.to);
        let Some((_, key)) = find(from)? else {
            // If neither name exists, no edit can be made twice, and applying it reports the missing key.
            return Ok(edits.len() == 1 && find(&edit.to)?.is_none());
        };
        if edit.renamed_from().is_some() && !sources.contains(&edit.to) {
            match find(&edit.to)? {
                None => has_sign = true,
                Some(_) if replaced.contains(&edit.to) => {}
                Some(_) => return Ok(false),
            }
        }
        if edit.edits_by_index() && key.kind() == Kind::List {
            if !is_list_as_it_was(dump, &key, edit)? {
                return Ok(false);
            }
            has_sign = true;
        }
    }
    Ok(has_sign)
}

/// Whether each item that was changed is still in its place, and none that was added is there yet.
fn is_list_as_it_was(dump: &State, list: &crate::store::OverlayKey, edit: &KeyEdit) -> Result<bool> {
    let mut contents = dump.contents(list)?;
    let mut added = HashSet::new();
    for item in &edit.elements {
        if item.was_there {
            let found = blocking(|| contents.find(&Ident::of(&item.name)))?;
            if found.map(|(_, found)| item_digest(&found)) != item.digest {
                return Ok(false);
            }
        } else {
            added.extend(item.now.as_ref().map(item_digest));
        }
    }
    let mut has_added = false;
    if !added.is_empty() {
        contents.each(&mut |item| {
            has_added |= added.contains(&item_digest(item));
            Ok(())
        })?;
    }
    Ok(!has_added)
}
