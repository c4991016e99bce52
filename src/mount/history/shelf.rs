//! The few backups of a history mount that are open. Opening one more closes the one that was used least recently.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::catalog::{Catalog, ShownBackup};
use crate::dataset::Backup;
use crate::dataset::timeline;
use crate::dataset::union::Union;
use crate::index::{Blocked, Wait};
use crate::mount::setup;
use crate::rdb;
use crate::store::Store;
use crate::sys::random;
use crate::tree::{Cause, Error, Result, Tree, TreeOptions};

/// This bounds the descriptors, the running scans and their memory. The open backups also share the mount's cache evenly.
const MOST_OPEN: usize = 8;

pub(super) struct OpenBackup {
    pub(super) tree: Mutex<Tree>,
    base: Arc<Union>,
    /// This differs each time that a backup is opened, because the tree then numbers some inodes anew.
    pub(super) generation: u64,
    has_told_gaps: AtomicBool,
}

fn gap_sentences(base: &Union) -> Vec<String> {
    let gaps = base.gaps().unwrap_or_default().found;
    gaps.iter().map(ToString::to_string).chain(base.damage().map(|damage| damage.to_string())).collect()
}

impl OpenBackup {
    /// Returns `None` if the backup has been replaced. The new files may have other readers, so they get their own inodes.
    fn of(backup: &ShownBackup, catalog: &Catalog) -> Option<rdb::Result<Arc<Self>>> {
        let files = Backup::find(&backup.dated.location, &catalog.open_options());
        if timeline::signature(&backup.dated.location) != backup.signature {
            catalog.expire();
            return None;
        }
        Some(files.and_then(|files| Self::of_files(&files, backup, catalog)))
    }

    fn of_files(files: &Backup, backup: &ShownBackup, catalog: &Catalog) -> rdb::Result<Arc<Self>> {
        let (options, (owner, mode)) = (catalog.open_options(), backup.access);
        let dataset = files.load(&options, &mut |_| {})?;
        let base = Arc::new(setup::index(dataset, catalog.options.verify, &mut |_| {})?);
        let store = Store::over(base.clone(), catalog.options.cache / MOST_OPEN as u64);
        let mut tree =
            Tree::new(store, TreeOptions { owner, mode, modified: backup.time(), ..catalog.options.tree.clone() });
        tree.set_read_only(Some("it shows a folder of backups".into()));
        tree.show_status(|tree| {
            gap_sentences(&tree.data().base).iter().map(|gap| format!("incomplete: {gap}\n")).collect()
        });
        Ok(Arc::new(Self { tree: Mutex::new(tree), base, generation: random(), has_told_gaps: false.into() }))
    }

    /// Returns what the backup lacks, but only once, when its scans have ended.
    pub(super) fn untold_gaps(&self) -> Vec<String> {
        let has_ended = !matches!(self.base.ending(), Err(Blocked::NotYet(_)));
        if has_ended && !self.has_told_gaps.swap(true, Ordering::Relaxed) {
            gap_sentences(&self.base)
        } else {
            Vec::new()
        }
    }
}

#[derive(Clone)]
struct Slot {
    backup: Arc<ShownBackup>,
    opened: Arc<OnceLock<Option<rdb::Result<Arc<OpenBackup>>>>>,
}

impl Slot {
    /// Returns the work that opens the backup, or that waits for the thread which does.
    fn opening(self, catalog: Arc<Catalog>) -> Wait {
        Wait::new(move || _ = self.opened.get_or_init(|| OpenBackup::of(&self.backup, &catalog)))
    }

    /// Returns what has to end before the backup can be closed. A request may be waiting for its scan.
    fn busy_with(&self, catalog: &Arc<Catalog>) -> Option<Wait> {
        match self.opened.get() {
            None => Some(self.clone().opening(catalog.clone())),
            Some(Some(Ok(opened))) => match opened.base.ending() {
                Err(Blocked::NotYet(wait)) => Some(wait),
                _ => None,
            },
            Some(_) => None,
        }
    }
}

/// The backup that was used last comes last.
#[derive(Default)]
pub(super) struct Shelf(Vec<Slot>);

impl Shelf {
    pub(super) fn get(&mut self, backup: &Arc<ShownBackup>, catalog: &Arc<Catalog>) -> Result<Arc<OpenBackup>> {
        let slot = match self.0.iter().position(|slot| slot.backup.id == backup.id) {
            Some(place) => self.0.remove(place),
            None => {
                self.make_room(catalog)?;
                Slot { backup: backup.clone(), opened: Arc::default() }
            }
        };
        let opened = match slot.opened.get() {
            // The failure is not kept, so that the next request tries again.
            Some(Some(Err(error))) => return Err(error.clone().into()),
            Some(None) => return Err(Cause::Gone.into()),
            Some(Some(Ok(opened))) => Ok(opened.clone()),
            None => Err(Error::NotYet(slot.clone().opening(catalog.clone()))),
        };
        self.0.push(slot);
        opened
    }

    fn make_room(&mut self, catalog: &Arc<Catalog>) -> Result<()> {
        while self.0.len() >= MOST_OPEN {
            match self.0.iter().position(|slot| slot.busy_with(catalog).is_none()) {
                Some(idle) => drop(self.0.remove(idle)),
                None => self.0[0].busy_with(catalog).map_or(Ok(()), |wait| Err(Error::NotYet(wait)))?,
            }
        }
        Ok(())
    }

    /// Closes the backups that have left the folder, so that their disk space is freed.
    pub(super) fn keep_only(&mut self, shown: &[Arc<ShownBackup>], catalog: &Arc<Catalog>) {
        self.0
            .retain(|slot| shown.iter().any(|backup| backup.id == slot.backup.id) || slot.busy_with(catalog).is_some());
    }

    pub(super) fn release_directory(&self, handle: u64) {
        for opened in self.0.iter().filter_map(|slot| slot.opened.get()?.as_ref()?.as_ref().ok()) {
            opened.tree.lock().releasedir(handle);
        }
    }
}
