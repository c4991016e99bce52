//! The background scan: it skips values without decoding them, checks the CRC, and feeds the index in batches.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::Snapshot;
use super::index::{Ending, Entry, Marker, Role};
use super::table::MAX_ENTRIES;
use crate::rdb::{Error, Record, Result, Walker};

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
    expected: u64,
    reached: u64,
}

/// Parses on one thread and indexes on another: the first is bound by copying, the second by cache misses.
pub fn run(snapshot: &Snapshot) {
    yield_to_requests();
    let work = || {
        std::thread::scope(|scope| {
            let (sender, batches) = sync_channel(16);
            scope.spawn(|| index(snapshot, batches));
            let mut scan = Scan { snapshot, sender, batch: Batch::default(), limit: 1, keys: 0 };
            let ending = scan.walk();
            scan.send(scan.batch.reached);
            ending
        })
    };
    let ending =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::damaged("the scan failed on a bug")));
    snapshot.index.write().ending = Some(ending.map(Arc::new));
    snapshot.steps.announce();
}

/// Lowers this thread's priority, and that of those it starts, so that the first requests need not wait for a core.
fn yield_to_requests() {
    // SAFETY: the call takes a number and touches no memory. On Linux it affects only the calling thread.
    unsafe { libc::nice(10) };
}

fn index(snapshot: &Snapshot, batches: Receiver<Batch>) {
    for mut batch in batches {
        let grown = snapshot.index().table.grown(batch.hashes.len(), batch.expected.min(MAX_ENTRIES) as usize);
        let _outgrown = grown.map(|grown| std::mem::replace(&mut snapshot.index.write().table, grown));
        let mut index = snapshot.index.write();
        index.extend(batch.db, &batch.entries, &batch.hashes);
        index.markers.append(&mut batch.markers);
        snapshot.scanned.store(batch.reached, Ordering::Relaxed);
        drop(index);
        snapshot.steps.announce();
    }
}

struct Scan<'s> {
    snapshot: &'s Snapshot,
    sender: SyncSender<Batch>,
    batch: Batch,
    limit: usize,
    keys: u64,
}

impl Scan<'_> {
    fn send(&mut self, reached: u64) {
        self.limit = (self.limit * 2).min(FULL_BATCH);
        self.batch.reached = reached;
        let (entries, hashes) =
            (Vec::with_capacity(self.batch.entries.len()), Vec::with_capacity(self.batch.hashes.len()));
        let next = Batch { entries, hashes, markers: Vec::new(), ..self.batch };
        // The indexer stops listening only by panicking, which the scope reports.
        let _ = self.sender.send(std::mem::replace(&mut self.batch, next));
    }

    fn walk(&mut self) -> Result<Ending> {
        let mut walker = self.snapshot.input.walker()?;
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
                        self.send(walker.start);
                        self.batch.db = db;
                    }
                    Role::SelectDb(db)
                }
                Record::ResizeDb { keys } => {
                    self.batch.expected = self.keys.saturating_add(keys);
                    Role::ResizeDb(self.batch.db)
                }
                Record::Function { .. } => Role::Function,
                Record::SlotHint | Record::SlotImport => Role::Slot,
                Record::PreviewFunction | Record::ModuleAux(_) => Role::Other,
                Record::End { checksum } => return self.end(&mut walker, checksum),
            };
            self.batch.markers.push(Marker { range: walker.start..walker.reader.offset(), role });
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
            self.send(walker.start);
            if self.snapshot.abandoned.load(Ordering::Relaxed) {
                return Err(std::io::Error::from(std::io::ErrorKind::Interrupted).into());
            }
        }
        Ok(())
    }

    fn end(&mut self, walker: &mut Walker, stored_checksum: u64) -> Result<Ending> {
        let eof = walker.start..walker.reader.offset();
        self.batch.markers.push(Marker { range: eof.clone(), role: Role::End });
        let has_commands = self.snapshot.input.finish(walker)?;
        let marks = self.snapshot.input.take_marks(walker)?;
        Ok(Ending { eof, stored_checksum, checksum: walker.computed_checksum, marks, has_commands })
    }
}
