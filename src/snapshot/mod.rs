//! One immutable file: its background scan, key index, element indexes and caches. It knows nothing of edits.

mod cache;
pub mod collection;
pub mod fingerprint;
mod guarded;
pub mod index;
pub mod input;
pub mod large;
mod scan;
mod sniff;
mod spool;
pub mod summary;
pub mod table;
pub mod tail;
pub mod unpack;
pub mod values;
mod wait;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{RwLock, RwLockReadGuard};

use crate::rdb::{Error, Format, Kind, Meta, Name, Reader, Record, StoredValue, Walker};
use crate::text::names::Ident;
pub use cache::ByteLru;
use index::{Ending, Index};
use input::Input;
use table::NameHasher;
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
}

impl StoredKey {
    /// The key that a walker has just come to.
    pub fn under(walker: &mut Walker) -> crate::rdb::Result<Self> {
        let (head, mut value) = walker.value();
        Ok(Self { db: head.db, name: head.name.clone(), meta: head.meta.clone(), value: value.locate()? })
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
    hasher: NameHasher,
    index: RwLock<Index>,
    scanned: AtomicU64,
    abandoned: AtomicBool,
    /// The scan announces each batch, and its end.
    steps: Steps,
}

impl Snapshot {
    /// Reads the header and starts the scan.
    pub fn open(input: Input) -> crate::rdb::Result<Arc<Self>> {
        let snapshot = Arc::new(Self {
            format: input.format()?,
            input,
            hasher: NameHasher::default(),
            index: RwLock::default(),
            scanned: AtomicU64::new(0),
            abandoned: AtomicBool::new(false),
            steps: Steps::default(),
        });
        let scanned = snapshot.clone();
        std::thread::Builder::new().name("scan".into()).spawn(move || scan::run(&scanned))?;
        Ok(snapshot)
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
        self.ending_of(&self.index())
    }

    /// A miss is final only if the same view of the index that missed is complete.
    pub fn ending_of(self: &Arc<Self>, index: &Index) -> Answer<Arc<Ending>> {
        if let Some(ending) = &index.ending {
            return Ok(ending.clone()?);
        }
        Err(Blocked::NotYet(Wait::Step(self.steps.next())))
    }

    fn walker(&self) -> Walker {
        Walker::resume(Reader::new(self.input.source.clone(), 0), self.format, 0)
    }

    #[inline]
    fn read_head(walker: &mut Walker, db: u32, offset: u64) -> crate::rdb::Result<()> {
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
        let Some((db, offset)) = self.index().place(ordinal) else { return Ok(None) };
        Self::read_key(&mut self.walker(), db, offset).map(Some)
    }

    /// Visits the keys at these ordinals, each with its value if that is a string of at most `limit` bytes.
    /// It stops at the first that is not indexed yet, or cannot be read.
    pub fn each_small_string(
        &self,
        ordinals: std::ops::Range<Ordinal>,
        limit: u64,
        visit: &mut dyn FnMut(Ordinal, Option<&[u8]>),
    ) {
        let (mut walker, mut scratch) = (self.walker(), Vec::new());
        for ordinal in ordinals {
            let place = self.index().place(ordinal);
            let Some(Ok(key)) = place.map(|(db, offset)| Self::read_key(&mut walker, db, offset)) else { return };
            let is_small = key.value.kind == Kind::String && key.value.string_size <= limit;
            if is_small && walker.reader.seek(key.value.at).is_ok() {
                visit(ordinal, walker.reader.string(&mut scratch).ok());
            } else {
                visit(ordinal, None);
            }
        }
    }

    pub fn find(self: &Arc<Self>, db: u32, ident: &Ident) -> Answer<Option<(Ordinal, StoredKey)>> {
        let index = self.index();
        for ordinal in index.table.candidates(self.hasher.of_ident(db, ident)) {
            if let Some((_, offset)) = index.place(ordinal).filter(|place| place.0 == db) {
                let key = Self::read_key(&mut self.walker(), db, offset)?;
                if ident.matches(&Name::Bytes(key.name[..].into())) {
                    return Ok(Some((ordinal, key)));
                }
            }
        }
        self.ending_of(&index).map(|_| None)
    }

    /// Visits the keys of `db` from the ordinal `from` on. It waits where the scan has not come yet.
    pub fn each_key(
        self: &Arc<Self>,
        db: u32,
        mut from: Ordinal,
        wanted: impl Fn(Ordinal, index::Entry) -> bool,
        mut visit: impl FnMut(Ordinal, Kind, &mut Walker) -> Answer<ControlFlow<()>>,
    ) -> Answer<ControlFlow<()>> {
        let mut walker = self.walker();
        walker.reader.expect_more();
        loop {
            // The lock is not held while visiting, so that the scan goes on.
            let batch = {
                let index = self.index();
                let batch: Vec<_> =
                    index.entries_of(db, from).filter(|(o, entry)| wanted(*o, *entry)).take(256).collect();
                if batch.is_empty() {
                    return self.ending_of(&index).map(|_| ControlFlow::Continue(()));
                }
                batch
            };
            for (ordinal, entry) in batch {
                Self::read_head(&mut walker, db, entry.offset())?;
                if visit(ordinal, entry.kind(), &mut walker)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                from = ordinal + 1;
            }
        }
    }
}
