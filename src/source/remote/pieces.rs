//! The bytes of objects that have been fetched or are on their way, within one bound on memory.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::errors::StoreError;

const MOST_HELD: u64 = 64 << 20;
/// Nothing is fetched ahead while this much is on its way or has not been looked at.
const MOST_AHEAD: u64 = 40 << 20;

pub(super) static PIECES: Mutex<Pieces> =
    Mutex::new(Pieces { by_start: BTreeMap::new(), by_use: BTreeMap::new(), clock: 0, held: 0 });

/// Tells one version of one object from all others.
pub(super) type ObjectId = u128;

pub(super) struct Piece {
    pub(super) range: Range<u64>,
    /// The number of bytes before it that were read in a row.
    pub(super) streak: u64,
    pub(super) bytes: OnceLock<Result<Bytes, StoreError>>,
    /// Whether a reader has asked for it, as opposed to its having been fetched ahead.
    pub(super) is_wanted: AtomicBool,
    filled_at: OnceLock<Instant>,
}

impl Piece {
    pub(super) fn fill(&self, bytes: Result<Bytes, StoreError>) {
        let _ = (self.filled_at.set(Instant::now()), self.bytes.set(bytes));
    }

    /// Whether it has failed while nobody waited for it, so that the error says nothing about the network now.
    pub(super) fn has_failed_unheard(&self) -> bool {
        let is_old = || self.filled_at.get().is_some_and(|time| time.elapsed() > Duration::from_secs(1));
        matches!(self.bytes.get(), Some(Err(_))) && (!self.is_wanted.load(Ordering::Relaxed) || is_old())
    }

    pub(super) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

pub(super) struct Pieces {
    /// Each piece with the time of its last use. The pieces of an object do not overlap.
    by_start: BTreeMap<(ObjectId, u64), (Arc<Piece>, u64)>,
    by_use: BTreeMap<u64, (ObjectId, u64)>,
    clock: u64,
    held: u64,
}

impl Pieces {
    pub(super) fn at(&self, object: ObjectId, offset: u64) -> Option<Arc<Piece>> {
        let (_, (piece, _)) = self.by_start.range((object, 0)..=(object, offset)).next_back()?;
        piece.range.contains(&offset).then(|| piece.clone())
    }

    /// Returns the range around an offset that no piece covers.
    pub(super) fn gap_around(&self, object: ObjectId, offset: u64) -> Range<u64> {
        let before = self.by_start.range((object, 0)..=(object, offset)).next_back();
        let after = self.by_start.range((object, offset)..=(object, u64::MAX)).next();
        before.map_or(0, |(_, (piece, _))| piece.range.end)..after.map_or(u64::MAX, |((_, start), _)| *start)
    }

    pub(super) fn note_use(&mut self, object: ObjectId, start: u64) {
        if let Some((_, used)) = self.by_start.get_mut(&(object, start)) {
            self.clock += 1;
            self.by_use.remove(&std::mem::replace(used, self.clock));
            self.by_use.insert(self.clock, (object, start));
        }
    }

    pub(super) fn remove(&mut self, object: ObjectId, start: u64) {
        if let Some((piece, used)) = self.by_start.remove(&(object, start)) {
            self.by_use.remove(&used);
            self.held -= piece.len();
        }
    }

    /// Adds an empty piece, and drops those that were used longest ago.
    pub(super) fn add(&mut self, object: ObjectId, range: Range<u64>, streak: u64) -> Arc<Piece> {
        let piece = Arc::new(Piece {
            range,
            streak,
            bytes: OnceLock::new(),
            is_wanted: AtomicBool::new(false),
            filled_at: OnceLock::new(),
        });
        while self.held + piece.len() > MOST_HELD
            && let Some(&(oldest, start)) =
                self.by_use.values().find(|key| self.is_spent(key)).or(self.by_use.values().next())
        {
            self.remove(oldest, start);
        }
        self.held += piece.len();
        self.by_start.insert((object, piece.range.start), (piece.clone(), 0));
        self.note_use(object, piece.range.start);
        piece
    }

    fn is_spent(&self, key: &(ObjectId, u64)) -> bool {
        self.by_start[key].0.is_wanted.load(Ordering::Relaxed)
    }

    pub(super) fn may_fetch_ahead(&mut self) -> bool {
        let unread: Vec<(ObjectId, u64)> = self.by_use.values().filter(|key| !self.is_spent(key)).copied().collect();
        let bytes: u64 = unread.iter().map(|key| self.by_start[key].0.len()).sum();
        // A reader may have stopped, so what has waited longest makes room if it has arrived.
        match unread.first() {
            Some(key) if bytes >= MOST_AHEAD && self.by_start[key].0.bytes.get().is_some() && self.is_stale(key) => {
                self.remove(key.0, key.1);
                true
            }
            _ => bytes < MOST_AHEAD,
        }
    }

    /// Whether so many reads have passed a piece by that its own reader must be gone.
    fn is_stale(&self, key: &(ObjectId, u64)) -> bool {
        self.clock - self.by_start[key].1 > 4096
    }
}
