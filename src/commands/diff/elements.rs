//! Comparing two collections of one type, element by element.

use std::collections::HashMap;

use super::align::{self, Hunk};
use super::difference::{Aspect, ChangeKind, Difference, KeyName, ShownValue, Side, Subject};
use super::hashing::ElementHash;
use super::keys::KeyDiffer;
use crate::codec::DecodedView;
use crate::rdb::{Element, Elements, Extra, Kind, Name, Result};
use crate::text::stream_json;

/// The hashes of a collection's elements. They are in order for a list, and sorted for any other type.
struct CollectionHashes {
    elements: Vec<ElementHash>,
    extra: Extra,
}

/// For each changed field, by the hash of its name: the hash of its new value, and its new expiry.
type NewExpiries = HashMap<u64, (u64, Option<i64>)>;

/// What has become of an element in the other dump.
enum Fate {
    Same,
    Absent,
    /// The number identifies the new element: it is its index in a list, and otherwise the hash of its name.
    Changed(u64),
}

/// Which old element goes with which new one.
enum Pairing<'a> {
    ByName([&'a [ElementHash]; 2]),
    /// The items of a hunk are paired in order, and those that are left over were added or removed.
    ByHunks(Vec<Hunk>),
}

impl Pairing<'_> {
    fn fate(&self, diff: &KeyDiffer<'_>, side: Side, element: &Element<'_>) -> Result<Fate> {
        let (own, other) = (side as usize, 1 - side as usize);
        match self {
            Self::ByName(digests) => {
                let (hash, others) = (diff.hashing.element(element)?, digests[other]);
                Ok(match others.binary_search_by_key(&hash.name, |other| other.name) {
                    Ok(at) if others[at].content == hash.content => Fate::Same,
                    Ok(_) => Fate::Changed(hash.name),
                    Err(_) => Fate::Absent,
                })
            }
            Self::ByHunks(hunks) => {
                let index = index_of(element) as usize;
                let ranges = |hunk: &Hunk| [hunk.old.clone(), hunk.new.clone()];
                let hunk = hunks.get(hunks.partition_point(|hunk| ranges(hunk)[own].end <= index));
                let Some(ranges) = hunk.map(ranges).filter(|it| it[own].contains(&index)) else {
                    return Ok(Fate::Same);
                };
                let offset = index - ranges[own].start;
                let is_paired = offset < ranges[other].len();
                Ok(if is_paired { Fate::Changed((ranges[1].start + offset) as u64) } else { Fate::Absent })
            }
        }
    }
}

fn index_of(item: &Element<'_>) -> u64 {
    if let Name::Position(position) = item.name { position.index().unwrap_or(0) } else { 0 }
}

fn body_of_extra<'b>(extra: &Extra) -> Option<ShownValue<'b>> {
    match extra {
        Extra::None => None,
        Extra::Stream(meta) => Some(ShownValue::Json(stream_json::render(meta).to_string().into_bytes())),
        Extra::Cursor(cursor) => Some(ShownValue::Bytes(cursor.to_string().into())),
    }
}

impl KeyDiffer<'_> {
    pub(crate) fn collections(
        &mut self,
        key: KeyName<'_>,
        ours: &mut dyn Elements,
        theirs: &mut dyn Elements,
    ) -> Result<()> {
        let old = self.digest(ours)?;
        let new = self.in_second(|diff| diff.digest(theirs))?;
        if old.extra != new.extra {
            let mut difference = match ours.kind() {
                Kind::Stream => Difference::new(ChangeKind::Changed, Subject::StreamFile(key), Aspect::Value),
                _ => Difference::new(ChangeKind::Changed, Subject::Key(key), Aspect::Cursor),
            };
            if self.options.shows_values {
                difference.bodies = [&old.extra, &new.extra].map(body_of_extra);
            }
            self.note(difference)?;
        }
        if old.elements == new.elements {
            return Ok(());
        }
        let pairing = match ours.kind() {
            Kind::List => Pairing::ByHunks(align::hunks(&old.elements, &new.elements)),
            _ => Pairing::ByName([&old.elements, &new.elements]),
        };
        let changed = self.in_second(|diff| diff.changed_elements(theirs, &pairing))?;
        let may_expire = matches!(ours.kind(), Kind::Hash | Kind::Set);
        let mut expiries = NewExpiries::new();
        if may_expire && (self.options.ttl_tolerance > 0 || self.options.stat.is_some()) {
            expiries = self.in_second(|diff| diff.new_expiries(theirs, &pairing))?;
        }
        ours.each(&mut |element| match pairing.fate(self, Side::First, element)? {
            Fate::Same => Ok(()),
            Fate::Absent => self.one_sided_element(ChangeKind::Removed, key, element),
            Fate::Changed(which) => match expiries.get(&which) {
                Some(&(value, expires)) if value == self.hash_without_expiry(element)? => {
                    if self.are_expiries_same(element.expires, expires) {
                        return Ok(());
                    }
                    self.changed_element(key, element, which, changed.get(&which), true)
                }
                _ => self.changed_element(key, element, which, changed.get(&which), false),
            },
        })?;
        self.in_second(|diff| {
            theirs.each(&mut |element| match pairing.fate(diff, Side::Second, element)? {
                Fate::Absent => diff.one_sided_element(ChangeKind::Added, key, element),
                // The walk over the old elements has reported the changed ones already.
                Fate::Same | Fate::Changed(_) => Ok(()),
            })
        })
    }

    fn digest(&self, value: &mut dyn Elements) -> Result<CollectionHashes> {
        let mut elements = Vec::new();
        let extra = self.hashing.elements(value, |hash| elements.push(hash))?;
        if value.kind() != Kind::List {
            elements.sort_unstable();
        }
        Ok(CollectionHashes { elements, extra })
    }

    /// Collects the new versions of the changed elements, if they are to be shown or decoded.
    fn changed_elements(
        &self,
        new: &mut dyn Elements,
        pairing: &Pairing<'_>,
    ) -> Result<HashMap<u64, Element<'static>>> {
        let mut changed = HashMap::new();
        if self.options.shows_values || self.options.decodes {
            new.each(&mut |element| {
                if let Fate::Changed(which) = pairing.fate(self, Side::Second, element)? {
                    changed.insert(which, element.detached());
                }
                Ok(())
            })?;
        }
        Ok(changed)
    }

    fn hash_without_expiry(&self, element: &Element<'_>) -> Result<u64> {
        Ok(self.hashing.element(&Element { expires: None, ..element.clone() })?.content)
    }

    fn new_expiries(&self, new: &mut dyn Elements, pairing: &Pairing<'_>) -> Result<NewExpiries> {
        let mut expiries = NewExpiries::new();
        new.each(&mut |element| {
            if let Fate::Changed(which) = pairing.fate(self, Side::Second, element)? {
                expiries.insert(which, (self.hash_without_expiry(element)?, element.expires));
            }
            Ok(())
        })?;
        Ok(expiries)
    }

    fn body_of<'b>(&self, element: &Element<'_>) -> Result<Option<ShownValue<'b>>> {
        self.options.shows_values.then(|| ShownValue::of_element(element, self.decoding())).transpose()
    }

    fn one_sided_element(&mut self, change: ChangeKind, key: KeyName<'_>, element: &Element<'_>) -> Result<()> {
        if self.outlives_original(change, Subject::Element(key, &element.name), element.expires) {
            return Ok(());
        }
        if self.options.decodes && self.options.shows_values {
            self.warn_if_undecoded(
                Subject::Element(key, &element.name),
                [DecodedView::of_element(element, &self.hashing.named)],
            )?;
        }
        let body = self.body_of(element)?;
        self.note(Difference::one_sided(change, Subject::Element(key, &element.name), body, element.expires))
    }

    fn changed_element(
        &mut self,
        key: KeyName<'_>,
        old: &Element<'_>,
        which: u64,
        new: Option<&Element<'_>>,
        is_of_expiry: bool,
    ) -> Result<()> {
        let subject = Subject::Element(key, &old.name);
        let has_moved = matches!(old.name, Name::Position(_)) && index_of(old) != which;
        let aspect = if has_moved { Aspect::ValueAtIndex([index_of(old), which]) } else { Aspect::Value };
        let mut difference = Difference::new(ChangeKind::Changed, subject, aspect);
        difference.is_of_expiry = is_of_expiry;
        if let Some(new) = new {
            if self.options.decodes {
                self.warn_if_undecoded(
                    subject,
                    [
                        DecodedView::of_value(&old.value, &self.hashing.named),
                        DecodedView::of_value(&new.value, &self.hashing.named),
                    ],
                )?;
            }
            if self.options.shows_values && old.expires != new.expires {
                difference.expiries = Some([old.expires, new.expires]);
            }
            if !old.value.same(&new.value)? {
                difference.bodies = [self.body_of(old)?, self.body_of(new)?];
            }
        }
        self.note(difference)
    }
}
