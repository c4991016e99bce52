//! Names that a process has just removed or renamed away.
//!
//! A removal looks the same as the first half of a replacement, so it is committed at once. If the process then creates
//! the name again, the old value is restored behind the new file, and stays until that file is committed.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use crate::rdb::Text;
use crate::store::{Edit, KeyChange};
use crate::sys::procfs;
use crate::text::names;
use crate::tree::call::is_same_process;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{DirAndName, Facet, Node};

/// How long a removed name is remembered for the process that removed it.
const WINDOW: Duration = Duration::from_secs(5);
/// How long a process is expected to take to create the name again. Others wait no longer than this for it.
const GAP: Duration = Duration::from_millis(250);
const ENTRY_BYTES: u64 = 512;
/// The size up to which an old value is not worth dropping to free memory.
const SMALL: u64 = 4096;

#[derive(Clone)]
pub(crate) enum OldValue {
    /// The value is kept, as the edit that restores it.
    Kept(Edit),
    /// The value never left the store, or there is nothing to restore.
    NotNeeded,
    /// The value was dropped to free memory.
    GivenUp,
}

#[derive(Clone)]
pub(crate) struct Unlinked {
    pub(crate) inherited: InheritedMeta,
    pub(crate) old_value: OldValue,
    /// Whether the file belongs to a view and still exists, although its process takes it to be gone.
    pub(crate) lingers: bool,
}

struct MemoryUse {
    /// The memory without pages, which the meter counts separately.
    unmetered: u64,
    total: u64,
}

fn memory_use(edit: &Edit) -> MemoryUse {
    let in_pages = |text: &Text<'_>| if let Text::Paged(pages) = text { pages.size() } else { 0 };
    let (unmetered, paged) = match edit {
        Edit::Restore(_, key) => (key.weight(), key.edited_size()),
        Edit::PutElement(_, element) => (element.weight(), in_pages(element.value.text())),
        Edit::PutLibrary(library) => (library.code.len() as u64, 0),
        _ => (0, 0),
    };
    MemoryUse { unmetered, total: unmetered + paged }
}

impl Unlinked {
    fn weight(&self) -> u64 {
        ENTRY_BYTES + if let OldValue::Kept(edit) = &self.old_value { memory_use(edit).unmetered } else { 0 }
    }
}

struct RecentUnlink {
    serial: u64,
    at: Instant,
    pid: u32,
    unlinked: Unlinked,
}

#[derive(Default)]
pub(crate) struct RecentUnlinks {
    by_place: BTreeMap<DirAndName, RecentUnlink>,
    by_age: BTreeMap<u64, DirAndName>,
    /// The latest entry of each process.
    latest: HashMap<u32, u64>,
    count: u64,
    bytes: u64,
}

impl RecentUnlink {
    fn is_of(&self, pid: u32) -> bool {
        self.at.elapsed() <= WINDOW && is_same_process(pid, self.pid)
    }

    /// Whether a process other than `asker` may be between the two halves of a replacement.
    fn is_in_gap(&self, asker: u32) -> bool {
        self.at.elapsed() < GAP && !is_same_process(asker, self.pid) && self.is_awaited()
    }

    /// Whether the process is still alive and still has time to create the name again.
    fn is_awaited(&self) -> bool {
        self.at.elapsed() <= WINDOW && procfs::exists(&self.pid.to_string())
    }
}

impl RecentUnlinks {
    pub(crate) fn note(&mut self, place: DirAndName, pid: u32, unlinked: Unlinked) {
        self.expire(pid);
        self.remove(&place);
        if pid == 0 {
            return;
        }
        self.count += 1;
        self.bytes += unlinked.weight();
        self.latest.insert(pid, self.count);
        self.by_age.insert(self.count, place.clone());
        self.by_place.insert(place, RecentUnlink { serial: self.count, at: Instant::now(), pid, unlinked });
    }

    /// Drops the oldest entries while their processes can no longer use them. `running` is a process known to be alive.
    pub(crate) fn expire(&mut self, running: u32) {
        while let Some((_, place)) = self.by_age.first_key_value()
            && let entry = &self.by_place[place]
            && (entry.at.elapsed() > WINDOW || (entry.pid != running && !entry.is_awaited()))
        {
            self.remove(&place.clone());
        }
    }

    pub(crate) fn remove(&mut self, place: &DirAndName) {
        let Some(entry) = self.by_place.remove(place) else { return };
        self.bytes -= entry.unlinked.weight();
        self.by_age.remove(&entry.serial);
        if self.latest.get(&entry.pid) == Some(&entry.serial) {
            self.latest.remove(&entry.pid);
        }
    }

    /// The file that this process has just removed from this name.
    pub(crate) fn get(&self, dir: Node, name: &[u8], pid: u32) -> Option<&Unlinked> {
        if self.by_place.is_empty() {
            return None;
        }
        self.by_place.get(&(dir, name.to_vec())).filter(|entry| entry.is_of(pid)).map(|entry| &entry.unlinked)
    }

    pub(crate) fn hides(&self, dir: Node, name: &[u8], pid: u32) -> bool {
        self.get(dir, name, pid).is_some_and(|unlinked| unlinked.lingers)
    }

    /// The time until which some process other than `asker` may be in the middle of a replacement.
    pub(crate) fn open_until(&self, asker: u32) -> Option<Instant> {
        let latest = self.latest.values().map(|serial| &self.by_place[&self.by_age[serial]]);
        latest.filter(|entry| entry.is_in_gap(asker)).map(|entry| entry.at + GAP).max()
    }

    /// Frees the memory of the oldest entry that is not needed, and returns whether there was one. A process's latest
    /// entry loses only its old value and itself stays, so that the loss can be reported.
    pub(crate) fn give_up_one(&mut self, asker: u32) -> bool {
        let is_needed = |entry: &RecentUnlink| self.latest.get(&entry.pid) == Some(&entry.serial) && entry.is_awaited();
        if let Some(place) = self.by_age.values().find(|place| !is_needed(&self.by_place[*place])) {
            self.remove(&place.clone());
            return true;
        }
        let is_spare = |entry: &&mut RecentUnlink| {
            matches!(&entry.unlinked.old_value, OldValue::Kept(edit) if memory_use(edit).total > SMALL)
                && !entry.is_in_gap(asker)
        };
        let Some(entry) = self.by_place.values_mut().find(is_spare) else { return false };
        self.bytes -= entry.unlinked.weight() - ENTRY_BYTES;
        entry.unlinked.old_value = OldValue::GivenUp;
        true
    }

    /// Forgets the removed elements and expiry of a key that has since been replaced, moved or removed.
    pub(crate) fn follow(&mut self, change: &KeyChange) {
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

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }
}
