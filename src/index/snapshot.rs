//! An open dump with its key index: how it is opened, and the lookups and listings that it answers.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::keys::{Index, KeyEntry, MarkerRole, ScanSummary};
use super::saved::value_index::ValueIndexes;
use super::saved::{IndexDraft, SavedIndex};
use super::scan::{self, IndexFeed, ScanPurpose};
use super::table::Ordinal;
use super::values::ValueCache;
use super::wait::{Answer, Blocked, Steps, Wait, blocking};
use crate::rdb::deferred::{self, Deferred};
use crate::rdb::{Error, Format, Kind, Meta, Name, Reader, Record, StoredValue, Walker};
use crate::source::input::Input;
use crate::source::remote::outages;
use crate::text::names::Ident;

/// A key as it is stored in the file.
#[derive(Clone, Debug)]
pub(crate) struct StoredKey {
    pub(crate) db: u32,
    pub(crate) name: Vec<u8>,
    pub(crate) meta: Meta,
    pub(crate) value: StoredValue,
    /// The offset at which the key's record starts.
    pub(crate) start: u64,
}

impl StoredKey {
    /// Returns the key whose head the walker has just read.
    pub(crate) fn under(walker: &mut Walker) -> crate::rdb::Result<Self> {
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

/// Selects keys for a listing by their type and expiry, which the index knows without reading the dump.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KeyFilter {
    pub(crate) kind: Option<Kind>,
    pub(crate) expiring: bool,
}

impl KeyFilter {
    pub(crate) fn accepts(self, kind: Kind, expires: bool) -> bool {
        self.kind.is_none_or(|wanted| wanted == kind) && (expires || !self.expiring)
    }
}

/// An open dump and its key index, which a background scan may still be building.
pub struct Snapshot {
    pub(crate) input: Input,
    pub(crate) format: Format,
    pub(super) index: RwLock<Index>,
    /// Whether the index has been rebuilt before. The lock is held while an unusable saved index is replaced.
    rebuilding: Mutex<bool>,
    /// A reference to this snapshot for deferred work to hold.
    this: Weak<Self>,
    pub(super) scanned: AtomicU64,
    pub(super) abandoned: AtomicBool,
    /// Wakes waiting threads after each batch that the scan adds to the index, and when the scan ends.
    pub(super) steps: Steps,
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

    /// Reads the header, and loads the dump's saved index. If there is none, it starts the scan.
    pub fn open(input: Input) -> crate::rdb::Result<Arc<Self>> {
        match SavedIndex::search(&input).found {
            Some(saved) => Self::from_saved(input, &saved),
            None => Self::scan(input),
        }
    }

    /// Reads the header and starts the scan, whether or not there is a saved index.
    pub(crate) fn scan(input: Input) -> crate::rdb::Result<Arc<Self>> {
        let draft = IndexDraft::unless_indexed(&input);
        Self::start_scan(input, draft, ScanPurpose::Answers)
    }

    /// Starts a scan whose only purpose is to write a saved index. Do not look up keys in the returned snapshot.
    pub(crate) fn scan_into(input: Input, draft: IndexDraft) -> crate::rdb::Result<Arc<Self>> {
        Self::start_scan(input, Some(draft), ScanPurpose::OnlyFile)
    }

    fn start_scan(input: Input, draft: Option<IndexDraft>, purpose: ScanPurpose) -> crate::rdb::Result<Arc<Self>> {
        let snapshot = Self::new(input, Index::empty(draft.as_ref().map(|draft| draft.file.clone())))?;
        let scanned = snapshot.clone();
        std::thread::Builder::new().name("scan".into()).spawn(move || {
            scan::yield_to_requests();
            outages::outlast(|| scan::run(&scanned, draft, purpose));
        })?;
        Ok(snapshot)
    }

    pub(crate) fn from_saved(input: Input, saved: &SavedIndex) -> crate::rdb::Result<Arc<Self>> {
        let (Ok(catalog), Ok(restarts)) = (saved.catalog(), saved.restarts()) else {
            let draft = IndexDraft::in_cache(&input).map(|draft| draft.in_place_of(&saved.file));
            return Self::start_scan(input, draft, ScanPurpose::Answers);
        };
        input.rely_on(saved.marks(), restarts);
        let mut index = Index::of(catalog, Some(saved.file.clone()));
        index.is_from_earlier_scan = true;
        index.value_indexes = Some(saved.value_indexes());
        index.ending = Some(Ok(saved.ending().into()));
        let snapshot = Self::new(input, index)?;
        snapshot.ask(|index| {
            let mut walker = snapshot.walker();
            for template in index.catalog.markers.iter().filter(|marker| marker.role == MarkerRole::Template) {
                walker.jump(template.range.start)?;
                walker.advance()?;
            }
            Ok(())
        })?;
        Ok(snapshot)
    }

    /// Builds a saved index from the records of the caller's own walk; see [`scan::beside_walk`].
    pub(crate) fn index_while<T>(
        input: &Input,
        draft: IndexDraft,
        walk: impl FnOnce(&mut IndexFeed) -> crate::rdb::Result<T>,
    ) -> crate::rdb::Result<T> {
        scan::beside_walk(&Self::new(input.clone(), Index::empty(Some(draft.file.clone())))?, draft, walk)
    }

    /// Runs a query on the index. If the saved index turns out to be unusable, this scans the dump and runs the query
    /// on the new index. Both have the same ordinals, so earlier answers stay valid.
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
        // If a scan is still writing the file, wait for it to end.
        let _ = blocking(|| self.ending_of(&self.index()));
        let Some(broken) = self.index().file.clone().filter(|file| file.is_broken()) else { return };
        log::warn!("the saved index is damaged or stale, so the dump is scanned");
        // If a newly written index has failed too, the disk is at fault, so keep the next one in memory.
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

    /// Returns a cache of decoded values, which uses the value indexes of the saved index if there are any.
    pub(crate) fn values(&self, limit: u64) -> ValueCache {
        ValueCache::new(limit).with_value_indexes(self.value_indexes().into_iter().collect())
    }

    /// Returns the value indexes of the saved index, together with the ID of the source that they describe.
    pub(crate) fn value_indexes(&self) -> Option<(u64, ValueIndexes)> {
        Some((self.input.source.id(), self.index().value_indexes.clone()?))
    }

    /// Returns the key's db and offset.
    pub(crate) fn place(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<(u32, u64)>> {
        self.ask(|index| Ok(index.place(ordinal)?))
    }

    /// Returns the byte range of the key's whole record, or `None` if the scan has not passed it yet.
    pub(crate) fn extent(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<Range<u64>>> {
        self.ask(|index| Ok(index.extent(ordinal)?))
    }

    /// Verifies the dump's checksum if a saved index made the scan unnecessary. It reads every byte that a scan would
    /// read.
    pub(crate) fn verify(self: &Arc<Self>) -> crate::rdb::Result<()> {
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

    /// Stops the scan early. Call it when nothing will query the snapshot again.
    pub(crate) fn abandon(&self) {
        self.abandoned.store(true, Ordering::Relaxed);
    }

    /// Returns the index, which covers the keys that have been scanned so far.
    pub(crate) fn index(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read_recursive()
    }

    /// Returns the fraction of the file that is indexed, from 0 to 1.
    pub(crate) fn progress(&self) -> f64 {
        match self.index().ending {
            Some(Ok(_)) => 1.0,
            _ => self.input.fraction(self.scanned.load(Ordering::Relaxed)).min(0.999),
        }
    }

    /// Returns the error that ended the scan, if there was one.
    pub(crate) fn damage(&self) -> Option<Error> {
        self.index().ending.as_ref()?.as_ref().err().cloned()
    }

    /// Returns the result of the scan. It succeeds once the whole file has been indexed and found to be undamaged.
    pub fn ending(self: &Arc<Self>) -> Answer<Arc<ScanSummary>> {
        self.ask(|_| Ok(()))?;
        self.ending_of(&self.index())
    }

    /// Like [`Self::ending`], for an index that the caller has locked. A lookup that finds nothing has to check under
    /// the same lock that the scan has ended, or it could miss a key that was added in between.
    fn ending_of(&self, index: &Index) -> Answer<Arc<ScanSummary>> {
        if let Some(ending) = &index.ending {
            return Ok(ending.clone()?);
        }
        Err(Blocked::NotYet(Wait::Step(self.steps.next())))
    }

    pub(crate) fn walker(&self) -> Walker {
        Walker::resume(Reader::new(self.input.source.clone(), 0), self.format, 0)
    }

    #[inline]
    pub(crate) fn read_head(walker: &mut Walker, db: u32, offset: u64) -> crate::rdb::Result<()> {
        walker.jump(offset)?;
        walker.key.db = db;
        match walker.advance()? {
            Record::Key => Ok(()),
            _ => Err(Error::damaged("the file no longer has the key that was indexed here").at(offset)),
        }
    }

    pub(super) fn read_key(walker: &mut Walker, db: u32, offset: u64) -> crate::rdb::Result<StoredKey> {
        Self::read_head(walker, db, offset)?;
        StoredKey::under(walker)
    }

    /// Reads the key at an ordinal that came from the index.
    pub(crate) fn key(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<StoredKey>> {
        self.ask(|index| {
            index.place(ordinal)?.map(|(db, offset)| Self::read_key(&mut self.walker(), db, offset)).transpose()
        })
    }

    /// Returns a walker that has just read the head of the key at this ordinal.
    pub(crate) fn walker_at(&self, ordinal: Ordinal) -> crate::rdb::Result<Option<Walker>> {
        let Some((db, offset)) = self.place(ordinal)? else { return Ok(None) };
        let mut walker = self.walker();
        Self::read_head(&mut walker, db, offset)?;
        Ok(Some(walker))
    }

    /// Visits the keys at these ordinals, and passes each one's value if that is a string of at most `limit` bytes. It
    /// stops at the first key that is not indexed yet or cannot be read.
    pub(crate) fn each_small_string(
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

    /// Returns the offsets of the keys that may have this name. It compares only hashes and does not read the dump, so
    /// a candidate occasionally has another name. Call it once the scan has ended.
    pub(crate) fn candidates(&self, db: u32, ident: &Ident) -> crate::rdb::Result<Vec<u64>> {
        self.ask(|index| {
            let mut offsets = Vec::new();
            for ordinal in index.candidates(index.hasher().of_ident(db, ident))? {
                offsets.extend(index.place(ordinal)?.filter(|place| place.0 == db).map(|place| place.1));
            }
            Ok(offsets)
        })
    }

    /// Visits the records that are not keys, each with its offset. It skips those that only introduce the keys after
    /// them, such as `SELECTDB` and slot hints, because they are spread over the whole file.
    pub(crate) fn each_record(
        &self,
        mut visit: impl FnMut(u64, Record) -> crate::rdb::Result<()>,
    ) -> crate::rdb::Result<()> {
        let first_key = self.place(0)?.map_or(u64::MAX, |(_, offset)| offset);
        let (mut walker, markers) = (self.walker(), self.index().catalog.markers.clone());
        for marker in markers {
            match marker.role {
                MarkerRole::SelectDb(_) | MarkerRole::ResizeDb(_) | MarkerRole::Template | MarkerRole::End => {}
                MarkerRole::Slot if marker.range.start > first_key => {}
                _ => {
                    walker.jump(marker.range.start)?;
                    visit(marker.range.start, walker.advance()?)?;
                }
            }
        }
        Ok(())
    }

    /// Returns the code of the library or the script whose record starts at this offset.
    pub(crate) fn code_at(&self, offset: u64) -> crate::rdb::Result<Vec<u8>> {
        let mut walker = self.walker();
        walker.jump(offset)?;
        match walker.advance()? {
            Record::Function { code } | Record::Script { code } => Ok(code),
            _ => Err(Error::damaged("the file no longer has the code that was indexed here").at(offset)),
        }
    }

    pub(crate) fn find(self: &Arc<Self>, db: u32, ident: &Ident) -> Answer<Option<(Ordinal, StoredKey)>> {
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

    /// Moves a [walker](Self::walker) to the key with this name, and returns whether there is one. Call it once the
    /// scan has ended.
    pub(crate) fn seek(&self, walker: &mut Walker, db: u32, name: &[u8]) -> crate::rdb::Result<bool> {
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

    /// Visits the keys of `db`, starting at the ordinal `from`. It returns a [`Wait`] if it catches up with the scan.
    pub(crate) fn each_key(
        self: &Arc<Self>,
        db: u32,
        mut from: Ordinal,
        wanted: impl Fn(Ordinal, KeyEntry) -> bool,
        mut visit: impl FnMut(Ordinal, Kind, &mut Walker) -> Answer<ControlFlow<()>>,
    ) -> Answer<ControlFlow<()>> {
        let mut walker = self.walker();
        walker.reader.expect_more();
        loop {
            // Copy a batch of entries and release the lock, so that the scan can continue while they are visited.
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
