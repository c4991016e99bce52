//! The key names of a db as paths in `.tree`. The dump's names are sorted once, and the edits are kept on top of them.
//!
//! A path is the file names of a key's segments, each followed by a slash. So all paths in a directory share a prefix,
//! and the first of them is the key that has the directory's own name.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::{Bound, ControlFlow, Range};
use std::sync::Arc;

use parking_lot::Mutex;

use super::path_sorter::{SortedBatches, Sorter, merge};
use super::sorted_paths::{PathCursor, SortedPaths};
use crate::dataset::union::Union;
use crate::index::{Ordinal, blocking};
use crate::rdb::{Result, Walker};
use crate::store::{KeyChange, KeyId};
use crate::sys::thread;
use crate::text::names;
use crate::tree::TreeOptions;

pub(crate) fn segments<'a>(name: &'a [u8], separator: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(name);
    std::iter::from_fn(move || {
        let name = rest.take()?;
        let end = match separator {
            // Names are short, so preparing a search takes longer than this.
            [byte] => name.iter().position(|other| other == byte),
            _ => memchr::memmem::find(name, separator),
        };
        let Some(end) = end else { return Some(name) };
        rest = Some(&name[end + separator.len()..]);
        Some(&name[..end])
    })
}

pub(crate) fn path_of<'a>(segments: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut path = Vec::with_capacity(64);
    extend_path(&mut path, segments);
    path
}

#[inline]
fn extend_path<'a>(path: &mut Vec<u8>, segments: impl Iterator<Item = &'a [u8]>) {
    for segment in segments {
        path.extend_from_slice(&names::file_name_bytes(segment));
        path.push(b'/');
    }
}

/// The prefix of `path` that is a direct child of the directory.
fn child_of<'p>(dir: &[u8], path: &'p [u8]) -> Option<&'p [u8]> {
    Some(&path[..=dir.len() + memchr::memchr(b'/', path.strip_prefix(dir)?)?])
}

/// The first path that sorts after all paths which start with this one.
fn beyond(path: &[u8]) -> Vec<u8> {
    [&path[..path.len() - 1], &[b'/' + 1]].concat()
}

/// Sorts the paths of all the keys that the dataset has in a db.
pub(crate) fn sort_names(base: &Union, db: u32, options: &TreeOptions) -> Result<SortedPaths> {
    /// Each thread takes memory for a batch.
    const MOST_THREADS: usize = 2;
    let threads = thread::limit().min(MOST_THREADS);
    let sort = |share: Vec<Range<Ordinal>>| sort_share(base, db, &share, options);
    let sorted = thread::map_in_parallel("sort", threads, base.shares(threads), sort, &mut |_| {});
    merge(&sorted.into_iter().collect::<Result<Vec<SortedBatches>>>()?)
}

fn sort_share(base: &Union, db: u32, share: &[Range<Ordinal>], options: &TreeOptions) -> Result<SortedBatches> {
    let (mut sorter, mut path) = (Sorter::default(), Vec::new());
    for ordinals in share {
        let mut next = ordinals.start;
        let _ended = blocking(|| {
            base.each_key(
                db,
                next,
                |_, _| true,
                |ordinal: Ordinal, _, walker: &mut Walker| {
                    if ordinal >= ordinals.end {
                        return Ok(ControlFlow::Break(()));
                    }
                    if !options.hides(walker.key.meta.expires) {
                        path.clear();
                        extend_path(&mut path, segments(&walker.key.name, &options.separator));
                        sorter.add(&path, ordinal)?;
                    }
                    next = ordinal + 1;
                    Ok(ControlFlow::Continue(()))
                },
            )
        })?;
    }
    sorter.finish()
}

pub(crate) struct Outline {
    stored: Arc<SortedPaths>,
    /// The keys whose entry in `stored` is out of date.
    moved: HashSet<KeyId>,
    /// The current paths of the moved keys and of the new ones.
    edited: BTreeMap<Vec<u8>, KeyId>,
    /// Long runs of moved keys, for skipping them. Each maps the offset of its first key and the length of its
    /// directory's path to the offset of its last key. No key ever leaves `moved`, so the runs stay valid.
    moved_runs: Mutex<HashMap<(u64, usize), u64>>,
}

const LONG_RUN: usize = 64;

/// The keys at and below a path.
#[derive(Default)]
pub(crate) struct KeysAtPath {
    pub(crate) key: Option<KeyId>,
    /// Any key below the path. If there is one, the path is a directory.
    pub(crate) below: Option<KeyId>,
    /// The first key that the dump has at or below the path, even if it has since been moved or removed.
    pub(crate) first_stored: Option<KeyId>,
}

/// The last child that a listing has returned. The dump's children come first, then those that only edits have created.
pub(crate) enum After<'a> {
    Nothing,
    /// The child whose first record is at this offset.
    Stored(u64),
    /// The child with this path.
    Edited(&'a [u8]),
}

impl Outline {
    pub(crate) fn new(stored: Arc<SortedPaths>) -> Self {
        Self { stored, moved: HashSet::new(), edited: BTreeMap::new(), moved_runs: Mutex::default() }
    }

    pub(crate) fn follow(&mut self, db: u32, changes: &[KeyChange], options: &TreeOptions) {
        let path = |name: &[u8]| path_of(segments(name, &options.separator));
        let is_relevant = |change: &&KeyChange| match (&change.before, &change.after) {
            (Some(before), Some(after)) => !before.has_place_of(after) || before.meta.expires != after.meta.expires,
            _ => true,
        };
        // Remove all old names first, because one change may take the name that another frees.
        for change in changes.iter().filter(is_relevant) {
            if let Some(before) = change.before.as_ref().filter(|key| key.db == db) {
                self.edited.remove(&path(&before.name));
                self.moved.extend(change.id.ordinal().map(KeyId));
            }
        }
        for change in changes.iter().filter(is_relevant) {
            if let Some(after) = change.after.as_ref().filter(|key| key.db == db && !options.hides(key.meta.expires)) {
                self.edited.insert(path(&after.name), change.id);
            }
        }
    }

    fn edited_from(&self, path: Bound<&[u8]>) -> Option<(&[u8], KeyId)> {
        self.edited.range::<[u8], _>((path, Bound::Unbounded)).next().map(|(path, id)| (&path[..], *id))
    }

    pub(crate) fn spot(&self, path: &[u8]) -> Result<KeysAtPath> {
        self.spot_at(&mut self.stored.seek(path)?, path)
    }

    /// The keys at and below `path`. The cursor must be where the path would sort, and is advanced only within it.
    fn spot_at(&self, cursor: &mut PathCursor, path: &[u8]) -> Result<KeysAtPath> {
        let edited_below = self.edited_from(Bound::Excluded(path)).filter(|(below, _)| below.starts_with(path));
        let mut spot = KeysAtPath {
            key: self.edited.get(path).copied(),
            below: edited_below.map(|(_, id)| id),
            first_stored: cursor.under(path).map(|record| KeyId(record.ordinal)),
        };
        while let Some(record) = cursor.under(path).filter(|record| record.path.len() == path.len()) {
            let id = KeyId(record.ordinal);
            if spot.key.is_none() && !self.moved.contains(&id) {
                spot.key = Some(id);
            }
            cursor.advance()?;
        }
        if spot.below.is_none() {
            self.pass_moved(cursor, path)?;
            spot.below = cursor.under(path).map(|record| KeyId(record.ordinal));
        }
        Ok(spot)
    }

    fn pass_moved(&self, cursor: &mut PathCursor, path: &[u8]) -> Result<()> {
        let Some(run) = cursor.under(path).map(|first| (first.offset, path.len())) else { return Ok(()) };
        let known_last = self.moved_runs.lock().get(&run).copied();
        if let Some(last) = known_last {
            *cursor = self.stored.at(last)?;
        }
        let (mut count, mut last) = (0, 0);
        while let Some(record) = cursor.under(path).filter(|record| self.moved.contains(&KeyId(record.ordinal))) {
            (count, last) = (count + 1, record.offset);
            cursor.advance()?;
        }
        if count > LONG_RUN {
            self.moved_runs.lock().insert(run, last);
        }
        Ok(())
    }

    /// Visits each child of a directory with its path, including the children that have no keys left.
    pub(crate) fn each_child<E: From<crate::rdb::Error>>(
        &self,
        dir: &[u8],
        after: After<'_>,
        mut visit: impl FnMut(&[u8], KeysAtPath, After<'_>) -> std::result::Result<ControlFlow<()>, E>,
    ) -> std::result::Result<ControlFlow<()>, E> {
        let (mut cursor, mut from) = match after {
            After::Nothing => (Some(self.stored.seek(&[dir, &[0]].concat())?), None),
            After::Stored(offset) => {
                let mut cursor = self.stored.at(offset)?;
                if let Some(last) = cursor.under(dir).and_then(|record| child_of(dir, &record.path)).map(beyond) {
                    self.stored.move_to(&mut cursor, &last)?;
                }
                (Some(cursor), None)
            }
            After::Edited(last) => (None, Some(beyond(last))),
        };
        while let Some(cursor) = &mut cursor
            && let Some(first) = cursor.under(dir)
            && let Some(path) = child_of(dir, &first.path).map(<[u8]>::to_vec)
        {
            let offset = first.offset;
            if visit(&path, self.spot_at(cursor, &path)?, After::Stored(offset))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            self.stored.move_to(cursor, &beyond(&path))?;
        }
        while let Some((first, _)) = self.edited_from(from.as_deref().map_or(Bound::Excluded(dir), Bound::Included))
            && let Some(path) = child_of(dir, first)
        {
            let spot = self.spot(path)?;
            if spot.first_stored.is_none() && visit(path, spot, After::Edited(path))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            from = Some(beyond(path));
        }
        Ok(ControlFlow::Continue(()))
    }
}
