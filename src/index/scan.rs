//! The scan, which skips values without decoding them, checks the CRC, and feeds the index in batches.
//!
//! One thread parses and another indexes. The first is limited by copying bytes, and the second by cache misses.

use std::collections::HashSet;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::keys::{KeyEntry, Marker, MarkerRole, SEGMENT_KEYS, ScanSummary};
use super::saved::IndexDraft;
use super::slots::SlotSample;
use super::snapshot::Snapshot;
use super::table::{MAX_ENTRIES, NameHasher};
use super::value_scan;
use crate::rdb::short_key::ShortKey;
use crate::rdb::{Error, Kind, Record, Result, Walker};
use crate::source::page_file::{PageFile, Section};
use crate::source::tail::Tail;
use crate::sys::thread;
use crate::text::script::ScriptId;

/// The most keys in a batch. Batches start at one key, so that the first key can be found at once, and then double.
const FULL_BATCH: usize = 16 << 10;
/// A batch is also sent once it spans this many bytes of the dump, so that a few large keys do not delay it.
const BATCH_BYTES: u64 = 4 << 20;
/// The number of batches by which the parser can run ahead, for example while a segment is written.
const QUEUED_BATCHES: usize = 64;

#[derive(Default)]
struct KeyBatch {
    db: u32,
    entries: Vec<KeyEntry>,
    hashes: Vec<u32>,
    markers: Vec<Marker>,
    /// The number of keys that the file announces for this db, plus the keys that precede the db.
    expected: u64,
    /// The offset that the walk has reached.
    reached: u64,
}

pub(crate) fn run(snapshot: &Arc<Snapshot>, draft: Option<IndexDraft>, purpose: ScanPurpose) {
    let work = || {
        let (walked, indexer) = walk_with_indexer(snapshot, draft.as_ref(), purpose, |feed| feed.walk(purpose));
        if let Err(error) = &indexer {
            snapshot.index.write().why_unsaved = Some(error.clone());
        }
        let (ending, indexer) = (walked?, indexer?);
        if let Some(Err(error)) = draft.map(|draft| indexer.publish(draft, &ending)) {
            log::info!("no index was saved: {error}");
            snapshot.index.write().why_unsaved = Some(error);
        }
        Ok(ending)
    };
    let ending =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::damaged("the scan failed on a bug")));
    snapshot.index.write().ending = Some(ending.map(Arc::new));
    snapshot.steps.announce();
}

/// Runs the caller's walk, and saves an index if the walk passes every record to the [`IndexFeed`]. A failure to build
/// or save the index does not fail the walk.
pub(crate) fn beside_walk<T>(
    snapshot: &Arc<Snapshot>,
    draft: IndexDraft,
    walk: impl FnOnce(&mut IndexFeed) -> Result<T>,
) -> Result<T> {
    let walk = |feed: &mut IndexFeed| Ok((walk(feed)?, feed.ending.take()));
    let (walked, indexer) = walk_with_indexer(snapshot, Some(&draft), ScanPurpose::OnlyFile, walk);
    let (value, ending) = walked?;
    if let Some((indexer, ending)) = indexer.ok().zip(ending) {
        let _ = indexer.publish(draft, &ending);
    }
    Ok(value)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ScanPurpose {
    /// The index serves lookups, so it continues in memory if its file cannot be written.
    Answers,
    /// The scan only writes a saved index, so it stops if that file cannot be written.
    OnlyFile,
}

/// Runs a walk that feeds an indexer, on a second thread if possible. Returns the result of each.
fn walk_with_indexer<T>(
    snapshot: &Arc<Snapshot>,
    draft: Option<&IndexDraft>,
    purpose: ScanPurpose,
    walk: impl FnOnce(&mut IndexFeed) -> Result<T>,
) -> (Result<T>, Result<Indexer>) {
    let new_indexer =
        || Indexer { snapshot: snapshot.clone(), file: draft.map(|draft| draft.file.clone()), purpose, failure: None };
    std::thread::scope(|scope| {
        let (sender, batches) = sync_channel(QUEUED_BATCHES);
        let mut indexer = new_indexer();
        let index = move || batches.into_iter().try_for_each(|batch| indexer.take(batch)).map(|()| indexer);
        let thread = thread::helper("index").and_then(|builder| builder.spawn_scoped(scope, index)).ok();
        let sink = if thread.is_some() { BatchSink::Thread(sender) } else { BatchSink::Here(new_indexer()) };
        let mut feed = IndexFeed::new(snapshot.clone(), sink, purpose);
        let mut walked = walk(&mut feed);
        feed.send(feed.batch.reached);
        let indexer = match (feed.sink, thread) {
            (BatchSink::Here(indexer), _) => Ok(indexer),
            (BatchSink::Failed(error), None) => Err(error),
            (sink, thread) => {
                drop(sink);
                let joined = thread.map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
                joined.unwrap_or_else(|| Err(interrupted()))
            }
        };
        // Report the indexer's error rather than the walk's, because it is what stopped the walk.
        if let (ScanPurpose::Answers, Err(error)) = (purpose, &indexer) {
            walked = Err(error.clone());
        }
        (walked, indexer)
    })
}

/// Lowers the priority of this thread and of the threads that it starts, so that the first requests do not wait for a
/// CPU.
pub(crate) fn yield_to_requests() {
    // SAFETY: the call takes a number and touches no memory. On Linux it affects only the calling thread.
    unsafe { libc::nice(10) };
}

fn interrupted() -> Error {
    io::Error::from(io::ErrorKind::Interrupted).into()
}

struct Indexer {
    snapshot: Arc<Snapshot>,
    /// The file to which segments are written. It becomes `None` if a write fails.
    file: Option<Arc<PageFile>>,
    purpose: ScanPurpose,
    failure: Option<Error>,
}

impl Indexer {
    fn take(&mut self, mut batch: KeyBatch) -> Result<()> {
        let snapshot = self.snapshot.clone();
        if snapshot.index().keys_in_memory() + batch.entries.len() > SEGMENT_KEYS {
            self.write_segment(batch.expected)?;
        }
        if self.make_room(&batch).is_err() {
            let keys = snapshot.index().key_count();
            let why = format!("out of memory after indexing {keys} keys; raise the limit on memory (`ulimit -v`)");
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, why).into());
        }
        let mut index = snapshot.index.write();
        index.extend(batch.db, &batch.entries, &batch.hashes);
        index.catalog.markers.append(&mut batch.markers);
        snapshot.scanned.store(batch.reached, Ordering::Relaxed);
        drop(index);
        snapshot.steps.announce();
        Ok(())
    }

    fn make_room(&self, batch: &KeyBatch) -> io::Result<()> {
        let index = self.snapshot.index();
        let saved_keys = index.key_count() - index.keys_in_memory() as u64;
        let most = if self.file.is_some() { SEGMENT_KEYS as u64 } else { MAX_ENTRIES };
        // Readers use the old table while the new one is built. The old one is freed after the lock is released.
        let grown =
            index.table.try_grown(batch.hashes.len(), batch.expected.saturating_sub(saved_keys).min(most) as usize)?;
        drop(index);
        if let Some(grown) = grown {
            let outgrown = std::mem::replace(&mut self.snapshot.index.write().table, grown);
            drop(outgrown);
        }
        self.snapshot.index.write().reserve(batch.entries.len(), batch.markers.len())
    }

    /// Moves the keys that are in memory into the file. `expected` is the total number of keys that the dump announces.
    fn write_segment(&mut self, expected: u64) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let written = self.snapshot.index().write_segment(file);
        match written {
            Ok(segment) => {
                let mut table = self.snapshot.index.write().add_segment(segment);
                // Reuse the table's memory to avoid page faults, unless too few keys are left to fill it.
                if expected.saturating_sub(self.snapshot.index().key_count()) >= SEGMENT_KEYS as u64 * 7 / 8 {
                    table.clear();
                    self.snapshot.index.write().table = table;
                }
            }
            Err(error) if self.purpose == ScanPurpose::OnlyFile => return Err(error.into()),
            Err(error) => {
                self.file = None;
                self.failure = Some(error.into());
            }
        }
        Ok(())
    }

    fn publish(mut self, draft: IndexDraft, ending: &ScanSummary) -> Result<()> {
        if !draft.is_worthwhile(ending) {
            return Ok(());
        }
        self.write_segment(0)?;
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        self.snapshot.index.write().release_memory();
        // Value indexes require decoding every large value, so build them only if the user has asked for an index.
        let value_indexes = if draft.is_requested() && self.snapshot.input.is_seekable() {
            value_scan::large_values(&self.snapshot, &draft.file)?
        } else {
            Section::default()
        };
        Ok(draft.publish(&self.snapshot.input, ending, &self.snapshot.index().catalog, value_indexes)?)
    }
}

enum BatchSink {
    Thread(SyncSender<KeyBatch>),
    /// No second thread could be started, so the parsing thread indexes each batch itself.
    Here(Indexer),
    Failed(Error),
}

/// Receives the records of a walk, and sends them to the indexer in batches.
pub(crate) struct IndexFeed {
    snapshot: Arc<Snapshot>,
    sink: BatchSink,
    hasher: NameHasher,
    batch: KeyBatch,
    limit: usize,
    keys: u64,
    scripts: HashSet<ScriptId>,
    slots: SlotSample,
    ending: Option<ScanSummary>,
}

impl IndexFeed {
    fn new(snapshot: Arc<Snapshot>, sink: BatchSink, purpose: ScanPurpose) -> Self {
        let limit = if purpose == ScanPurpose::Answers { 1 } else { FULL_BATCH };
        let hasher = snapshot.index().hasher();
        Self {
            snapshot,
            sink,
            hasher,
            batch: KeyBatch::default(),
            limit,
            keys: 0,
            scripts: HashSet::new(),
            slots: SlotSample::default(),
            ending: None,
        }
    }

    fn send(&mut self, reached: u64) {
        self.limit = (self.limit * 2).min(FULL_BATCH);
        self.batch.reached = reached;
        let next = KeyBatch {
            entries: Vec::with_capacity(self.batch.entries.len()),
            hashes: Vec::with_capacity(self.batch.hashes.len()),
            markers: Vec::new(),
            ..self.batch
        };
        let batch = std::mem::replace(&mut self.batch, next);
        let sent = match &mut self.sink {
            BatchSink::Thread(sender) => sender.send(batch).map_err(|_| interrupted()),
            BatchSink::Here(indexer) => indexer.take(batch),
            BatchSink::Failed(_) => Ok(()),
        };
        if let Err(error) = sent {
            self.sink = BatchSink::Failed(error);
        }
    }

    /// Walks the whole dump, for a scan that does not share another caller's walk.
    fn walk(&mut self, purpose: ScanPurpose) -> Result<ScanSummary> {
        let mut walker = self.snapshot.input.walker()?;
        loop {
            match walker.advance()? {
                Record::Key => {
                    if purpose == ScanPurpose::OnlyFile {
                        self.snapshot.input.release(walker.start);
                    }
                    let (kind, is_passed) = walker.finish_if_short().map_err(|error| error.in_key(&walker.key.name))?;
                    self.key(&walker, kind)?;
                    // Send the batch before skipping a long value, so that a lookup of its key does not wait for that.
                    if !is_passed {
                        self.send(walker.start);
                    }
                    walker.pass_short_keys(u64::MAX, |_| false, |start, key| self.short_key(start, key))?;
                    if self.should_stop() {
                        return Err(interrupted());
                    }
                }
                Record::End { checksum } => {
                    let tail = self.snapshot.input.finish(&mut walker)?;
                    return self.end(&walker, checksum, tail).cloned();
                }
                record => self.other(&walker, &record),
            }
        }
    }

    fn should_stop(&self) -> bool {
        matches!(self.sink, BatchSink::Failed(_)) || self.snapshot.abandoned.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn key(&mut self, walker: &Walker, kind: Kind) -> Result<()> {
        let head = &walker.key;
        self.add(KeyEntry::new(head.start, kind, head.meta.expires.is_some()), &head.name)
    }

    #[inline]
    pub(crate) fn short_key(&mut self, start: u64, key: &ShortKey<'_>) -> Result<()> {
        self.add(KeyEntry::new(start, Kind::String, key.expires.is_some()), key.name)
    }

    #[inline]
    fn add(&mut self, entry: KeyEntry, name: &[u8]) -> Result<()> {
        self.keys += 1;
        if self.keys > MAX_ENTRIES {
            return Err(Error::unsupported(format!("the file has more than the limit of {MAX_ENTRIES} keys")));
        }
        self.slots.add(name);
        self.batch.entries.push(entry);
        self.batch.hashes.push(self.hasher.of_bytes(self.batch.db, name));
        if self.batch.entries.len() >= self.limit || entry.offset() - self.batch.reached > BATCH_BYTES {
            self.send(entry.offset());
        }
        Ok(())
    }

    /// Adds a record that is neither a key nor the end record.
    pub(crate) fn other(&mut self, walker: &Walker, record: &Record) {
        if record.is_slot_hint() {
            self.slots.note_slot_hint();
        }
        let role = match record {
            Record::Key | Record::End { .. } => return,
            Record::Aux { name, .. } if name.starts_with(b"repl-") => MarkerRole::Replication,
            Record::Aux { name, .. } if name == b"slot-info" => MarkerRole::Slot,
            Record::Aux { .. } => MarkerRole::Aux,
            Record::SelectDb(db) => {
                if *db != self.batch.db {
                    self.send(walker.start);
                    self.batch.db = *db;
                }
                MarkerRole::SelectDb(*db)
            }
            Record::ResizeDb { keys, .. } => {
                self.batch.expected = self.keys.saturating_add(*keys);
                MarkerRole::ResizeDb(self.batch.db)
            }
            Record::Function { .. } => MarkerRole::Function,
            Record::Template(_) => MarkerRole::Template,
            Record::Script { code } => {
                let id = ScriptId::of(code);
                if self.scripts.insert(id) { MarkerRole::Script(id) } else { MarkerRole::Other }
            }
            Record::SlotHint | Record::SlotImport => MarkerRole::Slot,
            Record::PreviewFunction | Record::ModuleAux(_) => MarkerRole::Other,
        };
        self.batch.markers.push(Marker { range: walker.start..walker.reader.offset(), role });
        if self.batch.markers.len() >= FULL_BATCH {
            self.send(walker.start);
        }
    }

    pub(crate) fn end(&mut self, walker: &Walker, stored_checksum: u64, tail: Tail) -> Result<&ScanSummary> {
        let eof = walker.start..walker.reader.offset();
        self.batch.markers.push(Marker { range: eof.clone(), role: MarkerRole::End });
        // Read the bytes after the checksum too, so that the guard notices a change there.
        self.snapshot.input.see_all()?;
        let (checksum, has_member_expiries) = (walker.computed_checksum, walker.has_member_expiries);
        let slots = std::mem::take(&mut self.slots);
        Ok(self.ending.insert(ScanSummary { eof, stored_checksum, checksum, tail, has_member_expiries, slots }))
    }
}
