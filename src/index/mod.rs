//! Immutable files: the background scan of each, its key index, element indexes and caches. It knows nothing of edits.

pub mod cache;
pub mod collection;
pub mod keys;
pub mod large;
pub mod saved;
pub mod scan;
pub mod slots;
pub mod survey;
pub mod table;
pub mod values;
pub mod wait;

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use crate::rdb::deferred::{self, Deferred};
use crate::rdb::{Error, Format, Kind, Meta, Name, Reader, Record, StoredValue, Walker};
use crate::source::input::Input;
use crate::text::names::Ident;
pub use cache::ByteLru;
use keys::{Ending, Index, Role};
use saved::{IndexDraft, SavedIndex};
pub use scan::IndexFeed;
use scan::ScanPurpose;
use values::ValueCache;
use wait::Steps;
pub use wait::{Answer, Blocked, Wait, Work, blocking};

/// A key's place among the keys of the file.
pub type Ordinal = u64;

/// A key as the file has it.
#[derive(Clone, Debug)]
pub struct StoredKey {
    pub db: u32,
    pub name: Vec<u8>,
    pub meta: Meta,
    pub value: StoredValue,
    /// Where its record starts.
    pub start: u64,
}

impl StoredKey {
    /// The key that a walker has just come to.
    pub fn under(walker: &mut Walker) -> crate::rdb::Result<Self> {
        let (head, mut value) = walker.value();
        Ok(Self {
            db: head.db,
            name: head.name.clone(),
            meta: head.meta.clone(),
            value: value.locate()?,
            start: head.start,
        })
    }
}

/// Narrows a listing by what the index knows without reading the file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filter {
    pub kind: Option<Kind>,
    pub expiring: bool,
}

impl Filter {
    pub fn accepts(self, kind: Kind, expires: bool) -> bool {
        self.kind.is_none_or(|wanted| wanted == kind) && (expires || !self.expiring)
    }
}

pub struct Snapshot {
    pub input: Input,
    pub format: Format,
    index: RwLock<Index>,
    /// Held while an unusable saved index is replaced. It tells whether that has happened before.
    rebuilding: Mutex<bool>,
    /// For deferred work.
    this: Weak<Self>,
    scanned: AtomicU64,
    abandoned: AtomicBool,
    /// The scan announces each batch, and its end.
    steps: Steps,
}

impl Snapshot {
    fn new(input: Input, index: Index) -> crate::rdb::Result<Arc<Self>> {
        let format = input.format()?;
        Ok(Arc::new_cyclic(|this| Self {
            format,
            input,
            index: RwLock::new(index),
            rebuilding: Mutex::new(false),
            this: this.clone(),
            scanned: AtomicU64::new(0),
            abandoned: AtomicBool::new(false),
            steps: Steps::default(),
        }))
    }

    /// Reads the header, and takes the dump's saved index or else starts the scan.
    pub fn open(input: Input) -> crate::rdb::Result<Arc<Self>> {
        match SavedIndex::search(&input).found {
            Some(saved) => Self::from_saved(input, &saved),
            None => Self::scan(input),
        }
    }

    /// Reads the header and starts the scan, whether or not there is a saved index.
    pub fn scan(input: Input) -> crate::rdb::Result<Arc<Self>> {
        let draft = IndexDraft::unless_indexed(&input);
        Self::start_scan(input, draft, ScanPurpose::Answers)
    }

    /// Starts a scan that only writes an index. No key may be asked of the result.
    pub fn scan_into(input: Input, draft: IndexDraft) -> crate::rdb::Result<Arc<Self>> {
        Self::start_scan(input, Some(draft), ScanPurpose::OnlyFile)
    }

    fn start_scan(input: Input, draft: Option<IndexDraft>, purpose: ScanPurpose) -> crate::rdb::Result<Arc<Self>> {
        let snapshot = Self::new(input, Index::empty(draft.as_ref().map(|draft| draft.file.clone())))?;
        let scanned = snapshot.clone();
        std::thread::Builder::new().name("scan".into()).spawn(move || {
            scan::yield_to_requests();
            scan::run(&scanned, draft, purpose);
        })?;
        Ok(snapshot)
    }

    pub fn from_saved(input: Input, saved: &SavedIndex) -> crate::rdb::Result<Arc<Self>> {
        let (Ok(catalog), Ok(restarts)) = (saved.catalog(), saved.restarts()) else {
            let draft = IndexDraft::in_cache(&input).map(|draft| draft.in_place_of(&saved.file));
            return Self::start_scan(input, draft, ScanPurpose::Answers);
        };
        input.rely_on(saved.marks(), restarts);
        let mut index = Index::of(catalog, Some(saved.file.clone()));
        index.is_from_earlier_scan = true;
        index.insides = Some(saved.insides());
        index.ending = Some(Ok(saved.ending().into()));
        let snapshot = Self::new(input, index)?;
        snapshot.ask(|index| {
            let mut walker = snapshot.walker();
            for template in index.catalog.markers.iter().filter(|marker| marker.role == Role::Template) {
                walker.jump(template.range.start)?;
                walker.advance()?;
            }
            Ok(())
        })?;
        Ok(snapshot)
    }

    /// Has an index built from a walk that someone else makes; see [`scan::beside_walk`].
    pub fn index_while<T>(
        input: &Input,
        draft: IndexDraft,
        walk: impl FnOnce(&mut IndexFeed) -> crate::rdb::Result<T>,
    ) -> crate::rdb::Result<T> {
        scan::beside_walk(&Self::new(input.clone(), Index::empty(Some(draft.file.clone())))?, draft, walk)
    }

    /// Asks the index. If its file proves unusable, the dump is scanned after all, and the new index is asked.
    /// That has the same ordinals, so nothing that was learned from the old one is out of date.
    fn ask<T>(&self, question: impl Fn(&Index) -> crate::rdb::Result<T>) -> crate::rdb::Result<T> {
        loop {
            let index = self.index();
            if !index.is_broken() {
                let answer = question(&index);
                if answer.is_ok() || !index.is_broken() {
                    return answer;
                }
            }
            drop(index);
            if !deferred::may_wait() {
                let this = self.this.clone();
                let rebuild = move || {
                    if let Some(snapshot) = this.upgrade() {
                        snapshot.rebuild();
                    }
                };
                return Err(Deferred::error(rebuild).into());
            }
            self.rebuild();
        }
    }

    fn rebuild(&self) {
        let mut has_rebuilt = self.rebuilding.lock();
        // A scan that is writing the file has to be done with it first.
        let _ = blocking(|| self.ending_of(&self.index()));
        let Some(broken) = self.index().file.clone().filter(|file| file.is_broken()) else { return };
        log::warn!("the saved index is damaged or stale, so the dump is scanned");
        // If even a new file fails, the disk is to blame.
        let draft = if *has_rebuilt { None } else { IndexDraft::in_cache(&self.input) };
        *has_rebuilt = true;
        let draft = draft.map(|draft| draft.in_place_of(&broken));
        let index = Index::empty(draft.as_ref().map(|draft| draft.file.clone()));
        let index = match Self::new(self.input.clone(), index) {
            Ok(fresh) => {
                scan::run(&fresh, draft, ScanPurpose::Answers);
                std::mem::replace(&mut *fresh.index.write(), Index::empty(None))
            }
            Err(error) => Index::failed(error),
        };
        *self.index.write() = index;
    }

    /// A cache of decoded values, which uses what a saved index knows of their insides.
    pub fn values(&self, limit: u64) -> ValueCache {
        ValueCache::new(limit).with_insides(self.insides().into_iter().collect())
    }

    /// With the ID of their source.
    pub fn insides(&self) -> Option<(u64, saved::insides::ValueIndexes)> {
        Some((self.input.source.id(), self.index().insides.clone()?))
    }

    /// The key's db and offset.
    pub fn place(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<(u32, u64)>> {
        self.ask(|index| Ok(index.place(ordinal)?))
    }

    /// The key's whole record, once the scan has passed it.
    pub fn extent(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<Range<u64>>> {
        self.ask(|index| Ok(index.extent(ordinal)?))
    }

    /// Reads all that a scan would, if a saved index has stood in for one, and so verifies the dump's checksum.
    pub fn verify(self: &Arc<Self>) -> crate::rdb::Result<()> {
        if !self.index().is_from_earlier_scan {
            return Ok(());
        }
        self.ask(|_| Ok(self.input.see_all()?))?;
        let ending = blocking(|| self.ending())?;
        let source = &self.input.source;
        if source.keeps_checksum() && source.checksum_of(ending.eof.start + 1)? != ending.checksum {
            return Err(Error::damaged("its bytes do not give the checksum that they gave when it was indexed"));
        }
        Ok(())
    }

    /// Ends the scan early, because nobody will ask again.
    pub fn abandon(&self) {
        self.abandoned.store(true, Ordering::Relaxed);
    }

    /// The index as far as the scan has come.
    pub fn index(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read_recursive()
    }

    /// How much of the file is indexed, from 0 to 1.
    pub fn progress(&self) -> f64 {
        match self.index().ending {
            Some(Ok(_)) => 1.0,
            _ => self.input.fraction(self.scanned.load(Ordering::Relaxed)).min(0.999),
        }
    }

    /// The damage that ended the scan, if any has.
    pub fn damage(&self) -> Option<Error> {
        self.index().ending.as_ref()?.as_ref().err().cloned()
    }

    /// Succeeds once the whole file is indexed and sound.
    pub fn ending(self: &Arc<Self>) -> Answer<Arc<Ending>> {
        self.ask(|_| Ok(()))?;
        self.ending_of(&self.index())
    }

    /// A miss is final only if the same view of the index that missed is complete.
    fn ending_of(&self, index: &Index) -> Answer<Arc<Ending>> {
        if let Some(ending) = &index.ending {
            return Ok(ending.clone()?);
        }
        Err(Blocked::NotYet(Wait::Step(self.steps.next())))
    }

    pub fn walker(&self) -> Walker {
        Walker::resume(Reader::new(self.input.source.clone(), 0), self.format, 0)
    }

    #[inline]
    pub fn read_head(walker: &mut Walker, db: u32, offset: u64) -> crate::rdb::Result<()> {
        walker.jump(offset)?;
        walker.key.db = db;
        match walker.advance()? {
            Record::Key => Ok(()),
            _ => Err(Error::damaged("the file no longer has the key that was indexed here").at(offset)),
        }
    }

    fn read_key(walker: &mut Walker, db: u32, offset: u64) -> crate::rdb::Result<StoredKey> {
        Self::read_head(walker, db, offset)?;
        StoredKey::under(walker)
    }

    /// The key at an ordinal that the index has given out.
    pub fn key(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<StoredKey>> {
        self.ask(|index| {
            index.place(ordinal)?.map(|(db, offset)| Self::read_key(&mut self.walker(), db, offset)).transpose()
        })
    }

    /// A walker that has just come to that key.
    pub fn walker_at(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<Walker>> {
        let Some((db, offset)) = self.place(ordinal)? else { return Ok(None) };
        let mut walker = self.walker();
        Self::read_head(&mut walker, db, offset)?;
        Ok(Some(walker))
    }

    /// Visits the keys at these ordinals, each with its value if that is a string of at most `limit` bytes.
    /// It stops at the first that is not indexed yet, or cannot be read.
    pub fn each_small_string(
        &self,
        ordinals: Range<Ordinal>,
        limit: u64,
        visit: &mut dyn FnMut(Ordinal, Option<&[u8]>),
    ) {
        let (mut walker, mut scratch) = (self.walker(), Vec::new());
        for ordinal in ordinals {
            let place = self.place(ordinal).ok().flatten();
            let Some(Ok(key)) = place.map(|(db, offset)| Self::read_key(&mut walker, db, offset)) else { return };
            let is_small = key.value.kind == Kind::String && key.value.string_size <= limit;
            if is_small && walker.reader.seek(key.value.at).is_ok() {
                visit(ordinal, walker.reader.string(&mut scratch).ok());
            } else {
                visit(ordinal, None);
            }
        }
    }

    /// Returns the offsets of the keys that may have this name. It asks the index alone, and reads nothing of the dump,
    /// so now and then one of them has another name. Call it once the scan has ended.
    pub fn candidates(&self, db: u32, ident: &Ident) -> crate::rdb::Result<Vec<u64>> {
        self.ask(|index| {
            let mut offsets = Vec::new();
            for ordinal in index.candidates(index.hasher().of_ident(db, ident))? {
                offsets.extend(index.place(ordinal)?.filter(|place| place.0 == db).map(|place| place.1));
            }
            Ok(offsets)
        })
    }

    /// Visits the records that are not keys, each with its offset. It leaves out those that only announce the next
    /// keys, because they lie all over the file.
    pub fn each_record(&self, mut visit: impl FnMut(u64, Record) -> crate::rdb::Result<()>) -> crate::rdb::Result<()> {
        let first_key = self.place(0)?.map_or(u64::MAX, |(_, offset)| offset);
        let (mut walker, markers) = (self.walker(), self.index().catalog.markers.clone());
        for marker in markers {
            match marker.role {
                Role::SelectDb(_) | Role::ResizeDb(_) | Role::Template | Role::End => {}
                Role::Slot if marker.range.start > first_key => {}
                _ => {
                    walker.jump(marker.range.start)?;
                    visit(marker.range.start, walker.advance()?)?;
                }
            }
        }
        Ok(())
    }

    /// Returns the code of the library or the script whose record starts at this offset.
    pub fn code_at(&self, offset: u64) -> crate::rdb::Result<Vec<u8>> {
        let mut walker = self.walker();
        walker.jump(offset)?;
        match walker.advance()? {
            Record::Function { code } | Record::Script { code } => Ok(code),
            _ => Err(Error::damaged("the file no longer has the code that was indexed here").at(offset)),
        }
    }

    pub fn find(self: &Arc<Self>, db: u32, ident: &Ident) -> Answer<Option<(Ordinal, StoredKey)>> {
        self.ask(|index| {
            for ordinal in index.candidates(index.hasher().of_ident(db, ident))? {
                if let Some((_, offset)) = index.place(ordinal)?.filter(|place| place.0 == db) {
                    let key = Self::read_key(&mut self.walker(), db, offset)?;
                    if ident.matches(&Name::Bytes(key.name[..].into())) {
                        return Ok(Ok(Some((ordinal, key))));
                    }
                }
            }
            Ok(self.ending_of(index).map(|_| None))
        })?
    }

    /// Brings a [walker](Self::walker) to a key, if the file has it. Call it once the scan has ended.
    pub fn seek(&self, walker: &mut Walker, db: u32, name: &[u8]) -> crate::rdb::Result<bool> {
        let offsets = self.ask(|index| {
            let mut offsets = smallvec::SmallVec::<[u64; 2]>::new();
            for ordinal in index.candidates(index.hasher().of_bytes(db, name))? {
                offsets.extend(index.place(ordinal)?.filter(|place| place.0 == db).map(|place| place.1));
            }
            Ok(offsets)
        })?;
        for offset in offsets {
            Self::read_head(walker, db, offset)?;
            if walker.key.name == name {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Visits the keys of `db` from the ordinal `from` on. It waits where the scan has not come yet.
    pub fn each_key(
        self: &Arc<Self>,
        db: u32,
        mut from: Ordinal,
        wanted: impl Fn(Ordinal, keys::KeyEntry) -> bool,
        mut visit: impl FnMut(Ordinal, Kind, &mut Walker) -> Answer<ControlFlow<()>>,
    ) -> Answer<ControlFlow<()>> {
        let mut walker = self.walker();
        walker.reader.expect_more();
        loop {
            // The lock is not held while visiting, so that the scan goes on.
            let batch = self.ask(|index| match index.next_run(db, from) {
                Some(keys) => Ok(Ok(Some((keys.start, index.entries(keys.start..keys.end.min(keys.start + 512))?)))),
                None => Ok(self.ending_of(index).map(|_| None)),
            })??;
            let Some((first, entries)) = batch else { return Ok(ControlFlow::Continue(())) };
            for (ordinal, entry) in (first..).zip(entries) {
                if wanted(ordinal, entry) {
                    Self::read_head(&mut walker, db, entry.offset())?;
                    if visit(ordinal, entry.kind(), &mut walker)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                from = ordinal + 1;
            }
        }
    }
}
