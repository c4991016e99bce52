//! Reads a large LZF-compressed string at any offset, starting from checkpoints that the first pass records.

use std::collections::VecDeque;
use std::ops::{Deref, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::saved::value_index;
use super::wait::{Answer, Blocked, Wait};
use crate::rdb::large_text::{self, LargeText, LzfCheckpoint};
use crate::rdb::{Error, Result};
use crate::source::page_file::{PageFile, Section};

/// The distance between checkpoints, in uncompressed bytes. Each checkpoint holds 8 KiB of history.
pub(crate) const PIECE: u64 = 1 << 20;
/// The number of pieces that a background thread decodes ahead of a sequential reader.
const AHEAD: usize = 3;
const KEPT: usize = AHEAD + 3;

/// A range of bytes in a shared buffer.
#[derive(Clone)]
pub struct SharedBytes {
    pub(crate) bytes: Arc<Vec<u8>>,
    pub(crate) range: Range<usize>,
}

impl From<Vec<u8>> for SharedBytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len(), bytes: Arc::new(bytes) }
    }
}

impl Deref for SharedBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.range.clone()]
    }
}

/// The decoded bytes from one checkpoint to the next.
#[derive(Clone)]
struct DecodedPiece {
    number: usize,
    /// The offset of the piece's first byte in the uncompressed string.
    start: u64,
    bytes: SharedBytes,
}

pub(crate) struct Seeker {
    text: Arc<LargeText>,
    /// The checkpoints found so far. Checkpoint `n` is at the first LZF token boundary at or after `n * PIECE`. The
    /// lock is held while a piece is decoded.
    checkpoints: Mutex<Vec<LzfCheckpoint>>,
    /// The length of `checkpoints`, which can be read without waiting for that lock.
    known: AtomicUsize,
    /// The section of a saved index that holds all the string's checkpoints.
    saved: Option<(Arc<PageFile>, Section)>,
    pieces: Mutex<VecDeque<DecodedPiece>>,
    failure: Mutex<Option<crate::rdb::Error>>,
    /// The number of the piece that was last asked for.
    position: AtomicUsize,
    working_ahead: AtomicBool,
}

pub(crate) fn save_checkpoints(text: &LargeText, file: &PageFile) -> Result<Section> {
    let mut damage = None;
    let section = file.append(|out| {
        let (mut at, mut buffer) = (LzfCheckpoint::default(), Vec::new());
        for number in 1..=text.len.div_ceil(PIECE) {
            value_index::write_checkpoint(out, &at)?;
            let size = (number * PIECE - at.produced) as usize;
            match large_text::decode_piece(text, &mut at, size, std::mem::take(&mut buffer)) {
                Ok((used, _)) => buffer = used,
                Err(error) => {
                    damage = Some(error);
                    break;
                }
            }
        }
        Ok(())
    })?;
    damage.map_or(Ok(section), Err)
}

impl Seeker {
    fn usable_saved(&self) -> Option<&(Arc<PageFile>, Section)> {
        self.saved.as_ref().filter(|(file, _)| !file.is_broken())
    }

    fn saved_checkpoint(&self, number: usize) -> Result<LzfCheckpoint> {
        let Some((file, section)) = &self.saved else { return Err(Error::damaged("a string has no such piece")) };
        let found = value_index::read_checkpoint(file, *section, number as u64)?;
        let is_plausible = found.produced / PIECE == number as u64
            && found.produced <= self.text.len
            && Some(found.consumed) <= self.text.packed;
        if is_plausible { Ok(found) } else { Err(file.fault().into()) }
    }

    pub(crate) fn new(text: Arc<LargeText>, saved: Option<(Arc<PageFile>, Section)>) -> Arc<Self> {
        Arc::new(Self {
            text,
            saved,
            checkpoints: Mutex::new(vec![LzfCheckpoint::default()]),
            known: AtomicUsize::new(1),
            pieces: Mutex::default(),
            failure: Mutex::default(),
            position: AtomicUsize::new(0),
            working_ahead: AtomicBool::new(false),
        })
    }

    pub(crate) fn weight(&self) -> u64 {
        self.text.len.min(KEPT as u64 * PIECE) + self.text.len / 128
    }

    fn cached(&self, number: usize) -> Option<DecodedPiece> {
        self.pieces.lock().iter().find(|piece| piece.number == number).cloned()
    }

    /// Decodes a piece whose checkpoint is known.
    fn piece(&self, number: usize) -> Result<DecodedPiece> {
        if let Some(piece) = self.cached(number) {
            return Ok(piece);
        }
        let mut checkpoints = self.checkpoints.lock();
        if let Some(piece) = self.cached(number) {
            return Ok(piece);
        }
        let oldest = {
            let mut pieces = self.pieces.lock();
            if pieces.len() >= KEPT { pieces.pop_front() } else { None }
        };
        let buffer = oldest.and_then(|piece| Arc::into_inner(piece.bytes.bytes)).unwrap_or_default();
        let mut at = checkpoints.get(number).cloned().map_or_else(|| self.saved_checkpoint(number), Ok)?;
        let start = at.produced;
        let (bytes, skipped) =
            large_text::decode_piece(&self.text, &mut at, ((number as u64 + 1) * PIECE - start) as usize, buffer)?;
        if checkpoints.len() == number + 1 {
            checkpoints.push(at);
            self.known.store(checkpoints.len(), Ordering::Release);
        }
        let piece =
            DecodedPiece { number, start, bytes: SharedBytes { range: skipped..bytes.len(), bytes: Arc::new(bytes) } };
        self.pieces.lock().push_back(piece.clone());
        Ok(piece)
    }

    /// Decodes pieces in order until the checkpoint of piece `number` is known.
    fn reach(&self, number: usize) -> Result<()> {
        if self.usable_saved().is_some() {
            return Ok(());
        }
        for before in self.known.load(Ordering::Acquire) - 1..number {
            self.piece(before)?;
        }
        Ok(())
    }

    fn piece_at(self: &Arc<Self>, offset: u64) -> Answer<DecodedPiece> {
        let number = (offset / PIECE) as usize;
        if number > self.known.load(Ordering::Acquire) + AHEAD && self.usable_saved().is_none() {
            if let Some(failure) = self.failure.lock().clone() {
                return Err(failure.into());
            }
            let seeker = self.clone();
            return Err(Blocked::NotYet(Wait::new(move || *seeker.failure.lock() = seeker.reach(number).err())));
        }
        self.reach(number)?;
        let piece = self.piece(number)?;
        if self.position.swap(number, Ordering::Relaxed) + 1 == number {
            self.work_ahead();
        }
        Ok(if piece.start <= offset { piece } else { self.piece(number - 1)? })
    }

    fn work_ahead(self: &Arc<Self>) {
        if self.working_ahead.swap(true, Ordering::AcqRel) {
            return;
        }
        let seeker = self.clone();
        // If no thread can be started, the flag stays set and the reader decodes each piece itself.
        let Ok(builder) = crate::sys::thread::helper("unpack") else { return };
        let _ = builder.spawn(move || {
            let last = ((seeker.text.len - 1) / PIECE) as usize;
            let mut next = seeker.position.load(Ordering::Relaxed) + 1;
            let is_near =
                |next: usize| (1..=AHEAD).contains(&next.wrapping_sub(seeker.position.load(Ordering::Relaxed)));
            // Ignore errors here: the read that needs the piece gets the error again, and reports it.
            while next <= last && is_near(next) && seeker.reach(next).is_ok() && seeker.piece(next).is_ok() {
                next = next.max(seeker.position.load(Ordering::Relaxed)) + 1;
            }
            seeker.working_ahead.store(false, Ordering::Release);
        });
    }

    pub(crate) fn read(self: &Arc<Self>, range: Range<u64>) -> Answer<SharedBytes> {
        let mut joined = Vec::new();
        let mut offset = range.start;
        while offset < range.end {
            let had_saved = self.usable_saved().is_some();
            let DecodedPiece { start, mut bytes, .. } = match self.piece_at(offset) {
                Err(Blocked::Failed(_)) if had_saved && self.usable_saved().is_none() => continue,
                piece => piece?,
            };
            bytes.range.start += (offset - start) as usize;
            bytes.range.end = bytes.range.end.min(bytes.range.start + (range.end - offset) as usize);
            offset += bytes.len() as u64;
            if joined.is_empty() && offset == range.end {
                return Ok(bytes);
            }
            joined.extend_from_slice(&bytes);
        }
        Ok(joined.into())
    }
}
