//! Names that a process has just removed or renamed away.
//!
//! When it is made, such a removal cannot be told from the first half of a replacement, so it is committed. If the
//! process then creates the name, the old value is put back behind the new file, and stays until that is committed.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::rdb::Text;
use crate::store::{Change, Edit};
use crate::text::names;
use crate::tree::call::is_same_process;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node, Place};

/// How long a removed name waits for the process that removed it.
const WINDOW: Duration = Duration::from_secs(5);
/// How long the process is expected to take, if it does create the name. Others wait for it no longer than this.
const GAP: Duration = Duration::from_millis(250);
const ENTRY_BYTES: u64 = 512;
/// Giving up a value that takes no more than this gains nothing.
const SMALL: u64 = 4096;

#[derive(Clone)]
pub enum OldValue {
    /// The edit that brings it back.
    Kept(Edit),
    /// It never left the store, or there is nothing to bring back.
    NotNeeded,
    /// Its memory was needed.
    GivenUp,
}

#[derive(Clone)]
pub struct Unlinked {
    pub inherited: InheritedMeta,
    pub old_value: OldValue,
    /// The file is of a view and is still there, though its process takes it to be gone.
    pub lingers: bool,
}

struct Footprint {
    /// Without pages, which are counted wherever they are.
    unmetered: u64,
    total: u64,
}

fn footprint(edit: &Edit) -> Footprint {
    let in_pages = |text: &Text<'_>| if let Text::Paged(pages) = text { pages.size() } else { 0 };
    let (unmetered, paged) = match edit {
        Edit::Restore(_, key) => (key.weight(), key.edited_size()),
        Edit::PutElement(_, element) => (element.weight(), in_pages(element.value.text())),
        Edit::PutLibrary(library) => (library.code.len() as u64, 0),
        _ => (0, 0),
    };
    Footprint { unmetered, total: unmetered + paged }
}

impl Unlinked {
    fn weight(&self) -> u64 {
        ENTRY_BYTES + if let OldValue::Kept(edit) = &self.old_value { footprint(edit).unmetered } else { 0 }
    }
}

struct Entry {
    serial: u64,
    at: Instant,
    pid: u32,
    unlinked: Unlinked,
}

#[derive(Default)]
pub struct RecentUnlinks {
    by_place: BTreeMap<Place, Entry>,
    by_age: BTreeMap<u64, Place>,
    /// The latest entry of each process.
    latest: HashMap<u32, u64>,
    count: u64,
    bytes: u64,
}

impl Entry {
    fn is_of(&self, pid: u32) -> bool {
        self.at.elapsed() <= WINDOW && is_same_process(pid, self.pid)
    }

    /// Whether a process other than `asker` may be between the two halves of a replacement.
    fn is_in_gap(&self, asker: u32) -> bool {
        self.at.elapsed() < GAP && !is_same_process(asker, self.pid) && self.is_awaited()
    }

    /// Whether its process can still come back for it.
    fn is_awaited(&self) -> bool {
        self.at.elapsed() <= WINDOW && Path::new(&format!("/proc/{}", self.pid)).exists()
    }
}

impl RecentUnlinks {
    pub fn note(&mut self, place: Place, pid: u32, unlinked: Unlinked) {
        self.expire(pid);
        self.remove(&place);
        if pid == 0 {
            return;
        }
        self.count += 1;
        self.bytes += unlinked.weight();
        self.latest.insert(pid, self.count);
        self.by_age.insert(self.count, place.clone());
        self.by_place.insert(place, Entry { serial: self.count, at: Instant::now(), pid, unlinked });
    }

    /// Drops the oldest entries, as far as nobody can come back for them. `running` is a process that is known to be.
    pub fn expire(&mut self, running: u32) {
        while let Some((_, place)) = self.by_age.first_key_value()
            && let entry = &self.by_place[place]
            && (entry.at.elapsed() > WINDOW || (entry.pid != running && !entry.is_awaited()))
        {
            self.remove(&place.clone());
        }
    }

    pub fn remove(&mut self, place: &Place) {
        let Some(entry) = self.by_place.remove(place) else { return };
        self.bytes -= entry.unlinked.weight();
        self.by_age.remove(&entry.serial);
        if self.latest.get(&entry.pid) == Some(&entry.serial) {
            self.latest.remove(&entry.pid);
        }
    }

    /// What this process has just removed from this place.
    pub fn get(&self, dir: Node, name: &[u8], pid: u32) -> Option<&Unlinked> {
        if self.by_place.is_empty() {
            return None;
        }
        self.by_place.get(&(dir, name.to_vec())).filter(|entry| entry.is_of(pid)).map(|entry| &entry.unlinked)
    }

    pub fn hides(&self, dir: Node, name: &[u8], pid: u32) -> bool {
        self.get(dir, name, pid).is_some_and(|unlinked| unlinked.lingers)
    }

    /// When the last gap of a process other than `asker` ends, if one is open.
    pub fn open_until(&self, asker: u32) -> Option<Instant> {
        let latest = self.latest.values().map(|serial| &self.by_place[&self.by_age[serial]]);
        latest.filter(|entry| entry.is_in_gap(asker)).map(|entry| entry.at + GAP).max()
    }

    /// Frees the memory of the oldest entry that can do without, and returns whether there was one.
    /// Of a process's latest entry only a value that is held in memory goes, so that its loss can be reported.
    pub fn give_up_one(&mut self, asker: u32) -> bool {
        let is_needed = |entry: &Entry| self.latest.get(&entry.pid) == Some(&entry.serial) && entry.is_awaited();
        if let Some(place) = self.by_age.values().find(|place| !is_needed(&self.by_place[*place])) {
            self.remove(&place.clone());
            return true;
        }
        let is_spare = |entry: &&mut Entry| {
            matches!(&entry.unlinked.old_value, OldValue::Kept(edit) if footprint(edit).total > SMALL)
                && !entry.is_in_gap(asker)
        };
        let Some(entry) = self.by_place.values_mut().find(is_spare) else { return false };
        self.bytes -= entry.unlinked.weight() - ENTRY_BYTES;
        entry.unlinked.old_value = OldValue::GivenUp;
        true
    }

    /// Forgets the elements and the expiry of a key that is no longer the one they were taken from.
    pub fn follow(&mut self, change: &Change) {
        let Some(before) = &change.before else { return };
        if self.by_place.is_empty() {
            return;
        }
        if change.of_one_body().is_none() {
            let dir = Node::value(change.id);
            let inside = self.by_place.range((dir, Vec::new())..).map(|(place, _)| place);
            for place in inside.take_while(|place| place.0 == dir).cloned().collect::<Vec<_>>() {
                self.remove(&place);
            }
        }
        if !change.after.as_ref().is_some_and(|after| after.has_place_of(before)) {
            self.remove(&(Node::View(before.db, Facet::Expires), names::file_name_bytes(&before.name).into()));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}
