//! The background scan: it skips values without decoding them, checks the CRC, and feeds the index in batches.

use std::collections::HashSet;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::Scope;

use super::Snapshot;
use super::index::{Ending, Entry, Marker, Role};
use super::table::MAX_ENTRIES;
use crate::rdb::{Error, Record, Result, Walker};
use crate::text::script::ScriptId;
use crate::thread;

/// Batches start at one key, so that the first is found at once, and double up to this.
const FULL_BATCH: usize = 16 << 10;
/// A batch also goes out after this many bytes, so that few large keys do not hold it back.
const BATCH_BYTES: u64 = 4 << 20;

#[derive(Default)]
struct Batch {
    db: u32,
    entries: Vec<Entry>,
    hashes: Vec<u32>,
    markers: Vec<Marker>,
    /// How many keys the file says it has, up to the end of this db.
    expected: u64,
    /// The offset that the walk has come to.
    reached: u64,
}

/// Parses on one thread and indexes on another: the first is bound by copying, the second by cache misses.
pub fn run(snapshot: &Snapshot) {
    yield_to_requests();
    let work = || std::thread::scope(|scope| walk_and_index(snapshot, scope));
    let ending =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::damaged("the scan failed on a bug")));
    snapshot.index.write().ending = Some(ending.map(Arc::new));
    snapshot.steps.announce();
}

fn walk_and_index<'s>(snapshot: &'s Snapshot, scope: &'s Scope<'s, '_>) -> Result<Ending> {
    let (sender, batches) = sync_channel(16);
    let indexer =
        thread::builder("index").and_then(|builder| builder.spawn_scoped(scope, || index(snapshot, batches))).ok();
    let mut scan =
        Scan { snapshot, sender: indexer.is_some().then_some(sender), batch: Batch::default(), limit: 1, keys: 0 };
    let ending = scan.walk();
    let sent = scan.send(scan.batch.reached);
    drop(scan);
    // The indexer's failure comes first, as it is what stopped the walk.
    if let Some(indexer) = indexer {
        indexer.join().unwrap_or_else(|panic| resume_unwind(panic))?;
    }
    sent?;
    ending
}

/// Lowers this thread's priority, and that of those it starts, so that the first requests need not wait for a core.
fn yield_to_requests() {
    // SAFETY: the call takes a number and touches no memory. On Linux it affects only the calling thread.
    unsafe { libc::nice(10) };
}

fn index(snapshot: &Snapshot, batches: impl IntoIterator<Item = Batch>) -> Result<()> {
    for mut batch in batches {
        if make_room(snapshot, &batch).is_err() {
            let keys = snapshot.index().key_count();
            let why = format!("out of memory after indexing {keys} keys; raise the limit on memory (`ulimit -v`)");
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, why).into());
        }
        let mut index = snapshot.index.write();
        index.extend(batch.db, &batch.entries, &batch.hashes);
        index.markers.append(&mut batch.markers);
        snapshot.scanned.store(batch.reached, Ordering::Relaxed);
        drop(index);
        snapshot.steps.announce();
    }
    Ok(())
}

fn make_room(snapshot: &Snapshot, batch: &Batch) -> io::Result<()> {
    // Readers go on with the old table while the new one is made, and do not wait for it to be freed.
    let grown = snapshot.index().table.try_grown(batch.hashes.len(), batch.expected.min(MAX_ENTRIES) as usize)?;
    if let Some(grown) = grown {
        let outgrown = std::mem::replace(&mut snapshot.index.write().table, grown);
        drop(outgrown);
    }
    snapshot.index.write().reserve(batch.entries.len(), batch.markers.len())
}

struct Scan<'s> {
    snapshot: &'s Snapshot,
    /// `None` if no second thread could be started, so that this one indexes too.
    sender: Option<SyncSender<Batch>>,
    batch: Batch,
    limit: usize,
    keys: u64,
}

fn interrupted() -> Error {
    io::Error::from(io::ErrorKind::Interrupted).into()
}

impl Scan<'_> {
    fn send(&mut self, reached: u64) -> Result<()> {
        self.limit = (self.limit * 2).min(FULL_BATCH);
        self.batch.reached = reached;
        let next = Batch {
            entries: Vec::with_capacity(self.batch.entries.len()),
            hashes: Vec::with_capacity(self.batch.hashes.len()),
            markers: Vec::new(),
            ..self.batch
        };
        let batch = std::mem::replace(&mut self.batch, next);
        match &self.sender {
            Some(sender) => sender.send(batch).map_err(|_| interrupted()),
            None => index(self.snapshot, [batch]),
        }
    }

    fn walk(&mut self) -> Result<Ending> {
        let mut walker = self.snapshot.input.walker()?;
        let mut scripts = HashSet::new();
        loop {
            let role = match walker.advance()? {
                Record::Key => {
                    self.key(&mut walker)?;
                    continue;
                }
                Record::Aux { name, .. } if name.starts_with(b"repl-") => Role::Replication,
                Record::Aux { name, .. } if name == b"slot-info" => Role::Slot,
                Record::Aux { .. } => Role::Aux,
                Record::SelectDb(db) => {
                    if db != self.batch.db {
                        self.send(walker.start)?;
                        self.batch.db = db;
                    }
                    Role::SelectDb(db)
                }
                Record::ResizeDb { keys, .. } => {
                    self.batch.expected = self.keys.saturating_add(keys);
                    Role::ResizeDb(self.batch.db)
                }
                Record::Function { .. } => Role::Function,
                Record::Script { code } => {
                    let id = ScriptId::of(&code);
                    if scripts.insert(id) { Role::Script(id) } else { Role::Other }
                }
                Record::SlotHint | Record::SlotImport => Role::Slot,
                Record::PreviewFunction | Record::ModuleAux(_) | Record::Template(_) => Role::Other,
                Record::End { checksum } => return self.end(&mut walker, checksum),
            };
            self.batch.markers.push(Marker { range: walker.start..walker.reader.offset(), role });
            if self.batch.markers.len() >= FULL_BATCH {
                self.send(walker.start)?;
            }
        }
    }

    #[inline]
    fn key(&mut self, walker: &mut Walker) -> Result<()> {
        // A long value is announced before it is passed, so that a lookup does not wait for its end.
        let (kind, is_passed) = walker.finish_if_short().map_err(|error| error.in_key(&walker.key.name))?;
        let head = &walker.key;
        let entry = Entry::new(head.start, kind, head.meta.expires.is_some());
        let hash = self.snapshot.hasher.of_bytes(head.db, &head.name);
        self.keys += 1;
        if self.keys > MAX_ENTRIES {
            return Err(Error::unsupported(format!("the file has more than the limit of {MAX_ENTRIES} keys")));
        }
        self.batch.entries.push(entry);
        self.batch.hashes.push(hash);
        if !is_passed || self.batch.entries.len() >= self.limit || walker.start - self.batch.reached > BATCH_BYTES {
            self.send(walker.start)?;
            if self.snapshot.abandoned.load(Ordering::Relaxed) {
                return Err(interrupted());
            }
        }
        Ok(())
    }

    fn end(&mut self, walker: &mut Walker, stored_checksum: u64) -> Result<Ending> {
        let eof = walker.start..walker.reader.offset();
        self.batch.markers.push(Marker { range: eof.clone(), role: Role::End });
        let tail = self.snapshot.input.finish(walker)?;
        let marks = self.snapshot.input.take_marks(walker)?;
        Ok(Ending {
            eof,
            stored_checksum,
            checksum: walker.computed_checksum,
            marks,
            tail,
            has_member_expiries: walker.has_member_expiries,
        })
    }
}
