//! The filesystem of `mount --history`: a directory for each backup, the link `latest`, and `.history`.
//!
//! Each open backup has a [`Tree`] of its own, whose inode numbers have no room for the backup's. So an inode here is a
//! hash of its parent and its name, and remembers its path, by which it is found again after its backup was closed.

mod catalog;
mod shelf;
mod versions;

use std::hash::BuildHasher;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use super::control::status::MountInfo;
use super::options::MountOptions;
use crate::dataset::timeline;
use crate::rdb;
use crate::text::names;
use crate::tree::{Attr, Call, Cause, Error, FileKind, Ino, ROOT, Result, Tree};
use catalog::{Access, Catalog, FRESH_FOR, Listing, ShownBackup};
use shelf::Shelf;
use versions::{VersionCache, Versions};

const LATEST: &[u8] = timeline::LATEST.as_bytes();
const HISTORY: &[u8] = b".history";
const CONTROL: &[u8] = b".rdbfs";

#[derive(Clone)]
enum Place {
    Root,
    /// A path in a backup's tree. Without a backup, it is in the mount's own tree, which has its status.
    InTree(Option<Arc<ShownBackup>>, Vec<Vec<u8>>),
    History,
    HistoryOfDb(u32),
    /// The directory of the key with this file name.
    Versions(u32, Vec<u8>),
    Link(Vec<u8>),
}

struct Inode {
    place: Place,
    /// The number of times that the kernel has been given it, less those that it has forgotten.
    lookups: u64,
    /// The generation of its tree, and its number there.
    inner: Option<(u64, Ino)>,
}

/// A request, with the mount's own tree, which is locked while it runs.
pub(crate) struct Context<'a> {
    pub(crate) own: &'a mut Tree,
    pub(crate) call: &'a Call,
}

pub(crate) struct Entry<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) next: u64,
    pub(crate) ino: Ino,
    pub(crate) kind: FileKind,
    /// The entry's attributes, if they were asked for.
    pub(crate) attr: Option<Attr>,
}

pub(crate) type EntrySink<'a> = &'a mut dyn FnMut(Entry<'_>) -> ControlFlow<()>;

pub(crate) struct History {
    catalog: Arc<Catalog>,
    info: Arc<MountInfo>,
    shelf: Shelf,
    versions: VersionCache,
    inodes: HashMap<Ino, Inode>,
    hasher: RandomState,
}

impl Place {
    /// What else tells its inode from that of an earlier entry with the same name.
    fn version(&self) -> (u64, &[u8]) {
        match self {
            Self::InTree(Some(backup), _) => (backup.id, b""),
            Self::Link(target) => (0, target),
            _ => (0, b""),
        }
    }
}

fn number(hasher: &RandomState, dir: Ino, name: &[u8], place: &Place) -> Ino {
    hasher.hash_one((dir, name, place.version())) | 1 << 63
}

fn plain_attr(ino: Ino, kind: FileKind, size: usize, ((uid, gid), mode): Access, time: SystemTime) -> Attr {
    let mode = if kind == FileKind::Symlink { 0o777 } else { mode & 0o444 | (mode & 0o444) >> 2 };
    let (size, ttl) = (size as u64, FRESH_FOR);
    Attr { ino, kind, size, mode, uid, gid, links: 1, accessed: time, modified: time, changed: time, ttl }
}

fn root_entries(listing: &Listing) -> Vec<(Vec<u8>, Place)> {
    let entry =
        |backup: &Arc<ShownBackup>| (backup.dated.name.clone().into(), Place::InTree(Some(backup.clone()), Vec::new()));
    let mut entries: Vec<(Vec<u8>, Place)> = listing.backups.iter().map(entry).collect();
    // If the folder has its own `latest`, that keeps the name.
    if let Some(newest) = listing.backups.last().filter(|_| entries.iter().all(|(name, _)| name != LATEST)) {
        entries.push((LATEST.into(), Place::Link(newest.dated.name.clone().into())));
    }
    entries
}

fn version_entries(versions: &Versions, db: u32, key: &[u8]) -> Vec<(Vec<u8>, Place)> {
    let link = |backup: &String| Place::Link([format!("../../../{backup}/db{db}/").as_bytes(), key].concat());
    versions.backups.iter().map(|backup| (backup.clone().into(), link(backup))).collect()
}

/// Fails if a version may be missing, because a backup could not be read.
fn check_complete(versions: &Versions) -> Result<()> {
    versions.gaps.last().map_or(Ok(()), |gap| Err(rdb::Error::damaged(gap.clone()).into()))
}

impl History {
    pub(crate) fn new(options: MountOptions, info: Arc<MountInfo>) -> Self {
        let inodes = HashMap::from_iter([(ROOT, Inode { place: Place::Root, lookups: 1, inner: None })]);
        let (catalog, hasher) = (Arc::new(Catalog::new(options)), RandomState::default());
        Self { catalog, info, shelf: Shelf::default(), versions: VersionCache::default(), inodes, hasher }
    }

    fn place(&self, ino: Ino) -> Result<Place> {
        Ok(self.inodes.get(&ino).ok_or(Cause::Gone)?.place.clone())
    }

    fn listing(&mut self) -> Result<Arc<Listing>> {
        let listing = self.catalog.listing()?;
        self.shelf.keep_only(&listing.backups, &self.catalog);
        Ok(listing)
    }

    fn tell(&self, context: &mut Context<'_>, gaps: impl IntoIterator<Item = String>) {
        for gap in gaps {
            let mut known = self.info.gaps.lock();
            if !known.contains(&gap) {
                known.push(gap.clone());
                context.own.notices.warn(gap);
            }
        }
    }

    fn versions(&mut self, context: &mut Context<'_>, db: u32, key: &[u8]) -> Result<Arc<Versions>> {
        let versions = self.versions.of(&self.catalog, db, key)?;
        self.tell(context, versions.gaps.iter().cloned());
        Ok(versions)
    }

    /// Runs `work` on the tree that an inode is in, with its number there and the tree's generation.
    fn in_tree<T>(
        &mut self,
        context: &mut Context<'_>,
        ino: Ino,
        work: impl FnOnce(&mut Tree, Ino, u64) -> Result<T>,
    ) -> Result<T> {
        let Place::InTree(backup, path) = self.place(ino)? else { return Err(Cause::IsDirectory.into()) };
        let opened = match backup.as_ref().map(|backup| (&backup.dated.name, self.shelf.get(backup, &self.catalog))) {
            Some((name, Ok(opened))) => {
                self.tell(context, opened.untold_gaps().iter().map(|gap| format!("{name}: {gap}")));
                Some(opened)
            }
            Some((name, Err(error))) => {
                self.tell(
                    context,
                    error
                        .refusal()
                        .filter(|refusal| !refusal.cause.is_routine())
                        .map(|refusal| format!("{name}: {}", refusal.cause)),
                );
                return Err(error);
            }
            None => None,
        };
        let (generation, call) = (opened.as_ref().map_or(0, |opened| opened.generation), context.call);
        let inode = self.inodes.get_mut(&ino).ok_or(Cause::Gone)?;
        let find_and_work = |tree: &mut Tree| {
            let inner = match inode.inner {
                Some((known, inner)) if known == generation => inner,
                _ => path.iter().try_fold(ROOT, |dir, name| tree.lookup(call, dir, name).map(|attr| attr.ino))?,
            };
            inode.inner = Some((generation, inner));
            work(tree, inner, generation)
        };
        match opened {
            Some(opened) => opened.tree.lock().attempt(find_and_work),
            None => find_and_work(context.own),
        }
    }

    /// Returns the attributes of what needs no backup to be open.
    fn own_attr(&mut self, context: &Context<'_>, ino: Ino, place: &Place) -> Result<Attr> {
        if let Place::InTree(Some(backup), _) = place {
            return Ok(plain_attr(ino, FileKind::Dir, 0, backup.access, backup.time()));
        }
        let listing = self.listing()?;
        let time = listing.backups.last().map_or(context.own.options().modified, |newest| newest.time());
        Ok(match place {
            Place::Root => plain_attr(ino, FileKind::Dir, 0, listing.widest_access(), time),
            Place::Link(target) => plain_attr(ino, FileKind::Symlink, target.len(), listing.widest_access(), time),
            _ => plain_attr(ino, FileKind::Dir, 0, listing.narrowest_access(), time),
        })
    }

    fn remember(&mut self, ino: Ino, place: Place, inner: Option<(u64, Ino)>) {
        self.inodes.entry(ino).or_insert(Inode { place, lookups: 0, inner }).lookups += 1;
    }

    pub(crate) fn forget(&mut self, ino: Ino, count: u64) {
        if let Some(inode) = self.inodes.get_mut(&ino).filter(|_| ino != ROOT) {
            inode.lookups = inode.lookups.saturating_sub(count);
            if inode.lookups == 0 {
                self.inodes.remove(&ino);
            }
        }
    }

    pub(crate) fn lookup(&mut self, context: &mut Context<'_>, dir: Ino, name: &[u8]) -> Result<Attr> {
        let named = |entries: Vec<(Vec<u8>, Place)>| {
            entries.into_iter().find(|(other, _)| other == name).map(|(_, place)| place)
        };
        let call = context.call;
        let found = match self.place(dir)? {
            Place::InTree(backup, mut path) => {
                let look = |tree: &mut Tree, dir: Ino, generation: u64| Ok((tree.lookup(call, dir, name)?, generation));
                let (attr, generation) = self.in_tree(context, dir, look)?;
                path.push(name.into());
                let place = Place::InTree(backup, path);
                let ino = number(&self.hasher, dir, name, &place);
                self.remember(ino, place, Some((generation, attr.ino)));
                return Ok(Attr { ino, ..attr });
            }
            Place::Root if name == CONTROL => Some(Place::InTree(None, vec![name.into()])),
            Place::Root if name == HISTORY => Some(Place::History),
            Place::Root => named(root_entries(&*self.listing()?)),
            Place::History => names::parse_db(name).map(Place::HistoryOfDb),
            Place::HistoryOfDb(db) => {
                let versions = self.versions(context, db, name)?;
                if versions.backups.is_empty() {
                    check_complete(&versions)?;
                }
                (!versions.backups.is_empty()).then(|| Place::Versions(db, name.into()))
            }
            Place::Versions(db, key) => named(version_entries(&*self.versions(context, db, &key)?, db, &key)),
            Place::Link(_) => return Err(Cause::NotDirectory.into()),
        };
        let place = found.ok_or(Cause::NotFound)?;
        let attr = self.own_attr(context, number(&self.hasher, dir, name, &place), &place)?;
        self.remember(attr.ino, place, None);
        Ok(attr)
    }

    /// Whether an inode lies inside a tree, and is not the directory at its top.
    fn is_inside(&self, ino: Ino) -> Result<bool> {
        Ok(matches!(self.place(ino)?, Place::InTree(backup, path) if path.len() > usize::from(backup.is_none())))
    }

    pub(crate) fn getattr(&mut self, context: &mut Context<'_>, ino: Ino) -> Result<Attr> {
        let call = context.call;
        if self.is_inside(ino)? {
            return self.in_tree(context, ino, |tree, inner, _| Ok(Attr { ino, ..tree.getattr(call, inner)? }));
        }
        self.own_attr(context, ino, &self.place(ino)?)
    }

    /// Runs a call that only the files of a tree answer. For any other inode, the result is `otherwise`.
    pub(crate) fn ask<T>(
        &mut self,
        context: &mut Context<'_>,
        ino: Ino,
        work: impl FnOnce(&Tree, &Call, Ino) -> Result<T>,
        otherwise: Result<T>,
    ) -> Result<T> {
        let call = context.call;
        if self.is_inside(ino)? {
            self.in_tree(context, ino, |tree, inner, _| work(tree, call, inner))
        } else {
            otherwise
        }
    }

    pub(crate) fn readlink(&mut self, context: &mut Context<'_>, ino: Ino) -> Result<Vec<u8>> {
        let own_target = if let Place::Link(target) = self.place(ino)? { Ok(target) } else { Err(Cause::Gone.into()) };
        self.ask(context, ino, Tree::readlink, own_target)
    }

    /// As [`Tree::list`]. With `with_attrs`, each entry that `sink` takes counts as looked up.
    pub(crate) fn list(
        &mut self,
        context: &mut Context<'_>,
        (dir, handle): (Ino, u64),
        offset: u64,
        with_attrs: bool,
        sink: EntrySink<'_>,
    ) -> Result<()> {
        let (entries, ending) = match self.place(dir)? {
            Place::InTree(..) => return self.list_in_tree(context, (dir, handle), offset, with_attrs, sink),
            Place::Root => (root_entries(&*self.listing()?), Ok(())),
            Place::Versions(db, key) => {
                let versions = self.versions(context, db, &key)?;
                (version_entries(&versions, db, &key), check_complete(&versions))
            }
            _ => {
                return Err(
                    Cause::NotPermitted("`.history` cannot be listed; name a key, as in .history/db0/KEY").into()
                );
            }
        };
        let dots = [".", ".."].map(|name| (name.into(), Place::Root));
        let mut has_taken_any = false;
        for (next, (name, place)) in (1..).zip(dots.into_iter().chain(entries)).skip(offset as usize) {
            let is_dot = matches!(place, Place::Root);
            let ino = if is_dot { dir } else { number(&self.hasher, dir, &name, &place) };
            let attr = match self.own_attr(context, ino, &place) {
                Err(Error::NotYet(_)) if has_taken_any => return Ok(()),
                attr => attr?,
            };
            if sink(Entry { name: &name, next, ino, kind: attr.kind, attr: with_attrs.then_some(attr) }).is_break() {
                return Ok(());
            }
            if with_attrs && !is_dot {
                self.remember(ino, place, None);
            }
            has_taken_any = true;
        }
        if has_taken_any { Ok(()) } else { ending }
    }

    fn list_in_tree(
        &mut self,
        context: &mut Context<'_>,
        (dir, handle): (Ino, u64),
        offset: u64,
        with_attrs: bool,
        sink: EntrySink<'_>,
    ) -> Result<()> {
        let Place::InTree(backup, path) = self.place(dir)? else { return Err(Cause::NotDirectory.into()) };
        let (call, hasher, mut taken) = (context.call, self.hasher.clone(), Vec::new());
        let same_tree = Place::InTree(backup.clone(), Vec::new());
        self.in_tree(context, dir, |tree, inner, generation| {
            tree.list(call, (inner, handle), offset, with_attrs, &mut |entry| {
                let is_dot = matches!(entry.name, b"." | b"..");
                let ino = if is_dot { dir } else { number(&hasher, dir, entry.name, &same_tree) };
                let attr = entry.attr.map(|attr| Attr { ino, ..attr });
                sink(Entry { name: entry.name, next: entry.next, ino, kind: entry.kind, attr })?;
                if with_attrs && !is_dot {
                    taken.push((ino, entry.name.to_vec(), (generation, entry.ino)));
                }
                ControlFlow::Continue(())
            })
        })?;
        for (ino, name, inner) in taken {
            self.remember(ino, Place::InTree(backup.clone(), [&path[..], &[name]].concat()), Some(inner));
        }
        Ok(())
    }

    pub(crate) fn release_directory(&self, own: &mut Tree, handle: u64) {
        own.releasedir(handle);
        self.shelf.release_directory(handle);
    }
}
