//! The open dump, read so that bytes from after someone else's overwrite are never taken for the original's.
//!
//! A writer sets the file's times before it changes a byte, so a read is good if the times are the trusted ones after
//! it. But `touch` sets them too. To tell the two apart, every byte goes through a CRC before it is first handed out,
//! and new times are trusted once the file is found to hold still all that was handed out. Walks verify the dump with
//! that same CRC, so it costs them nothing.
//!
//! With a saved index the CRCs are known beforehand. A read then needs none of the bytes before it: each block is
//! verified when it is first read.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::blob::{Blob, Version};
use super::fingerprint::Fingerprint;
use super::marks::{SavedMarks, Verdict, Verified};
use crate::rdb::crc::{Crc, MARK_SPACING, MarkedCrc};
use crate::rdb::deferred::{self, Deferred};
use crate::rdb::source::ReadAt;

/// A read further than this past what has been seen takes long, as the bytes between must be seen first.
const NEAR: u64 = 4 << 20;
const PIECE: u64 = 256 << 10;
const LAST_BYTES: u64 = 4 << 10;

pub struct GuardedFile {
    pub blob: Arc<dyn Blob>,
    pub len: u64,
    /// It is a log, of which only the first `len` bytes count. Then only a cut is noticed, and no overwrite.
    may_grow: bool,
    /// Where the latest read ended, for a progress bar.
    pub position: AtomicU64,
    /// Read at once. They hold the dump's checksum, which gives away another dump before its other bytes are seen.
    last_bytes: Vec<u8>,
    /// Never held during a read of the file.
    state: Mutex<State>,
    /// Held during a comparison, so that threads which may wait share one.
    comparing: Mutex<()>,
    this: Weak<Self>,
}

struct State {
    /// The version under which the bytes are the original's; `None` once they are lost.
    trusted: Option<Version>,
    /// Counts the comparisons that passed. A read that spans one may hold bytes that were there only for a while.
    generation: u64,
    /// The CRC of the prefix that holds everything handed out so far.
    seen: MarkedCrc,
    /// While this is there and its index is sound, `seen` is not used.
    known: Option<Known>,
    /// The end of the last block that was handed out on the word of a saved index.
    vouched_until: u64,
    /// A block has turned out to differ from what the saved index says.
    has_rotted: bool,
    /// The prefixes whose CRC a walk asked for.
    asked: Fingerprint,
    /// Why deferred work failed. The next read that would defer gets this instead, or it would be retried for ever.
    unreported: Option<io::Error>,
}

struct Known {
    marks: SavedMarks,
    verified: Verified,
}

enum Standing {
    Trusted,
    InDoubt(Version),
    Lost,
}

/// What one try at a read came to.
enum Attempt {
    Read(usize),
    /// Another thread got in between.
    Again,
    NeedsComparison,
    /// The bytes before the read have been seen only up to this offset.
    Ahead(u64),
}

fn lost() -> io::Error {
    io::Error::other("the dump was overwritten in place or truncated while it was open")
}

impl GuardedFile {
    pub fn new(blob: Arc<dyn Blob>, may_grow: bool) -> io::Result<Arc<Self>> {
        let version = blob.version()?;
        let last_bytes = last_bytes(&*blob, version.len)?;
        let state = State {
            trusted: Some(version),
            generation: 0,
            seen: MarkedCrc::default(),
            known: None,
            vouched_until: 0,
            has_rotted: false,
            asked: Fingerprint::default(),
            unreported: None,
        };
        Ok(Arc::new_cyclic(|this| Self {
            blob,
            len: version.len,
            may_grow,
            position: AtomicU64::new(0),
            last_bytes,
            state: Mutex::new(state),
            comparing: Mutex::new(()),
            this: this.clone(),
        }))
    }

    /// Fails if the bytes are lost. What is read from the file directly, between two calls that return the same
    /// number, is the original's.
    pub fn generation(&self) -> io::Result<u64> {
        self.read_at(&mut [0], 0)?;
        Ok(self.state.lock().generation)
    }

    /// Whether the file still holds all that was read from it. It waits for a comparison if one is needed.
    pub fn is_intact(&self) -> io::Result<bool> {
        let _alone = self.comparing.lock();
        loop {
            let (version, fingerprint, seen) = {
                let mut state = self.state.lock();
                match self.standing(&mut state)? {
                    Standing::Trusted => return Ok(true),
                    Standing::Lost => return Ok(false),
                    Standing::InDoubt(version) => (version, state.fingerprint(self.len), state.seen.crc.count()),
                }
            };
            let is_same = match fingerprint {
                Some(fingerprint) => {
                    fingerprint.matches(&*self.blob)? && last_bytes(&*self.blob, self.len)? == self.last_bytes
                }
                None => false,
            };
            let mut state = self.state.lock();
            if !is_same {
                state.trusted = None;
                return Ok(false);
            }
            // Otherwise it was touched or written again, perhaps behind the comparison.
            if state.trusted.is_some() && self.blob.version()? == version && state.seen.crc.count() == seen {
                state.trusted = Some(version);
                state.generation += 1;
            }
        }
    }

    pub fn has_rotted(&self) -> bool {
        self.state.lock().has_rotted
    }

    /// Spares the comparison that a change which we made to the file's names would cause.
    pub fn note_renamed(&self) {
        if let Some(trusted) = &mut self.state.lock().trusted
            && let Ok(now) = self.blob.version()
            && now.may_be_renamed(*trusted)
        {
            *trusted = now;
        }
    }

    /// From now on, reads are verified by these marks, for as long as their index is usable.
    pub fn rely_on(&self, marks: SavedMarks) {
        self.state.lock().known = Some(Known { marks, verified: Verified::none_of(self.len) });
    }

    /// The CRC up to the end of each block. Without a saved index, this reads what has not been seen yet.
    pub fn marks(&self) -> io::Result<Vec<u64>> {
        if let Some(marks) = self.saved_marks().and_then(|saved| saved.all().ok()) {
            return Ok(marks);
        }
        self.see_all()?;
        let seen = &self.state.lock().seen;
        let short_block = (!self.len.is_multiple_of(MARK_SPACING)).then(|| seen.crc.value());
        Ok(seen.marks.iter().copied().chain(short_block).collect())
    }

    fn saved_marks(&self) -> Option<SavedMarks> {
        self.state.lock().known().map(|known| known.marks.clone())
    }

    /// Reads what has not been seen or verified yet, so that from now on a change to any byte is noticed.
    pub fn see_all(&self) -> io::Result<()> {
        let mut buf = Vec::new();
        let mut at = 0;
        loop {
            let Some(next) = self.state.lock().known().map(|known| known.verified.reach(at..self.len)) else { break };
            buf.resize(PIECE as usize, 0);
            match self.read_at(&mut buf, next)? {
                0 => break,
                count => at = next + count as u64,
            }
        }
        self.read_at(&mut [], self.len)?;
        Ok(())
    }

    fn standing(&self, state: &mut State) -> io::Result<Standing> {
        let Some(trusted) = state.trusted else { return Ok(Standing::Lost) };
        let now = self.blob.version()?;
        if self.may_grow && now.len >= self.len {
            return Ok(Standing::Trusted);
        }
        if now.len != self.len {
            state.trusted = None;
            return Ok(Standing::Lost);
        }
        // A server's save unlinks the file, and that should not cost a comparison.
        if now == trusted || (now.links != trusted.links && now.may_be_renamed(trusted)) {
            state.trusted = Some(now);
            return Ok(Standing::Trusted);
        }
        Ok(Standing::InDoubt(now))
    }

    fn try_read(&self, buf: &mut [u8], offset: u64) -> io::Result<Attempt> {
        let offset = offset.min(self.len);
        let mut wanted = (buf.len() as u64).min(self.len - offset);
        let state = self.state.lock();
        let generation = state.generation;
        if let Some(known) = state.known() {
            let verified = known.verified.reach(offset..offset + wanted) - offset;
            let marks = (verified == 0 && wanted > 0).then(|| known.marks.clone());
            drop(state);
            let wanted = if marks.is_some() { wanted.min(NEAR) } else { verified };
            return self.try_known_read(&mut buf[..wanted as usize], offset, marks, generation);
        }
        let seen = state.seen.crc.count();
        if offset > seen {
            return Ok(Attempt::Ahead(seen));
        }
        // The CRC goes on in a copy, so that no other read waits for it.
        let mut extended = None;
        if offset + wanted > seen {
            extended = Some(MarkedCrc { crc: state.seen.crc.clone(), marks: Vec::new() });
            wanted = wanted.min(seen - offset + NEAR);
        }
        drop(state);

        let read = self.blob.read_at(&mut buf[..wanted as usize], offset)?;
        if let Some(extended) = &mut extended {
            extended.update(buf[..read].get((seen - offset) as usize..).unwrap_or_default());
        }

        let mut state = self.state.lock();
        if let Some(setback) = self.setback(&mut state, generation)? {
            return Ok(setback);
        }
        if let Some(extended) = extended {
            if state.seen.crc.count() != seen {
                return Ok(Attempt::Again);
            }
            state.seen.crc = extended.crc;
            state.seen.marks.extend(extended.marks);
        }
        self.position.store(offset + read as u64, Ordering::Relaxed);
        Ok(Attempt::Read(read))
    }

    /// Why bytes that were read since the generation was taken may not be handed out.
    fn setback(&self, state: &mut State, generation: u64) -> io::Result<Option<Attempt>> {
        match self.standing(state)? {
            Standing::Lost => Err(lost()),
            Standing::InDoubt(_) => Ok(Some(Attempt::NeedsComparison)),
            Standing::Trusted => Ok((state.generation != generation).then_some(Attempt::Again)),
        }
    }

    /// `marks` are given if the bytes have not been verified yet.
    fn try_known_read(
        &self,
        buf: &mut [u8],
        offset: u64,
        marks: Option<SavedMarks>,
        generation: u64,
    ) -> io::Result<Attempt> {
        let Some(marks) = marks else {
            let read = self.blob.read_at(buf, offset)?;
            self.position.store(offset + read as u64, Ordering::Relaxed);
            return Ok(self.setback(&mut self.state.lock(), generation)?.unwrap_or(Attempt::Read(read)));
        };
        let blocks = offset / MARK_SPACING..(offset + buf.len() as u64).div_ceil(MARK_SPACING);
        let whole = blocks.start * MARK_SPACING..self.len.min(blocks.end * MARK_SPACING);
        let read_and_verify = |bytes: &mut [u8]| {
            self.blob.read_exact_at(bytes, whole.start)?;
            marks.compare(blocks.start, bytes)
        };
        let verdict = if whole == (offset..offset + buf.len() as u64) {
            read_and_verify(buf)
        } else {
            let mut bytes = vec![0; (whole.end - whole.start) as usize];
            let verdict = read_and_verify(&mut bytes);
            buf.copy_from_slice(&bytes[(offset - whole.start) as usize..][..buf.len()]);
            verdict
        };
        // An overwrite explains a difference better than damage does, so it is asked about first.
        let mut state = self.state.lock();
        if let Some(setback) = self.setback(&mut state, generation)? {
            return Ok(setback);
        }
        if marks.file.is_broken() {
            // Only the index is at fault, and the next attempt does without it.
            return Ok(Attempt::Again);
        }
        if let Verdict::Differs(bytes) = verdict? {
            state.has_rotted = true;
            let why = format!("bytes {} to {} are not what they were when it was indexed", bytes.start, bytes.end);
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
        if let Some(known) = &mut state.known {
            known.verified.add(blocks);
        }
        state.vouched_until = state.vouched_until.max(whole.end);
        self.position.store(whole.end, Ordering::Relaxed);
        Ok(Attempt::Read(buf.len()))
    }

    fn read(&self, buf: &mut [u8], offset: u64, may_wait: bool) -> io::Result<usize> {
        let mut skipped = Vec::new();
        loop {
            match self.try_read(buf, offset)? {
                Attempt::Read(count) => return Ok(count),
                Attempt::Again => {}
                Attempt::NeedsComparison if !may_wait => return Err(self.defer(offset)),
                Attempt::NeedsComparison => {
                    if !self.is_intact()? {
                        return Err(lost());
                    }
                }
                Attempt::Ahead(seen) => {
                    let gap = offset.min(self.len) - seen;
                    if gap > NEAR && !may_wait {
                        return Err(self.defer(offset));
                    }
                    skipped.resize(gap.min(PIECE) as usize, 0);
                    // Files in /sys, for one, are shorter than they say.
                    if self.read(&mut skipped, seen, may_wait)? == 0 {
                        return Ok(0);
                    }
                }
            }
        }
    }

    fn defer(&self, offset: u64) -> io::Error {
        if let Some(error) = self.state.lock().unreported.take() {
            return error;
        }
        let this = self.this.clone();
        Deferred::error(move || {
            if let Some(this) = this.upgrade()
                && let Err(error) = this.read(&mut [], offset, true)
            {
                this.state.lock().unreported = Some(error);
            }
        })
    }
}

impl State {
    /// `None` also once the index has proved to be damaged.
    fn known(&self) -> Option<&Known> {
        self.known.as_ref().filter(|known| !known.marks.file.is_broken())
    }

    /// Of all that was handed out. `None` if the CRCs of some of that went with a damaged index.
    fn fingerprint(&self, len: u64) -> Option<Fingerprint> {
        let mut fingerprint = self.asked.clone();
        let saved_marks = self.known().and_then(|known| known.marks.all().ok());
        if saved_marks.is_none() && self.seen.crc.count() < self.vouched_until {
            return None;
        }
        for (number, mark) in (1..).zip(saved_marks.unwrap_or_default()) {
            fingerprint.add(len.min(number * MARK_SPACING), mark);
        }
        for (number, mark) in (1..).zip(&self.seen.marks) {
            fingerprint.add(number * MARK_SPACING, *mark);
        }
        fingerprint.add(self.seen.crc.count(), self.seen.crc.value());
        Some(fingerprint)
    }
}

fn last_bytes(file: &dyn Blob, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len.min(LAST_BYTES) as usize];
    let read = file.read_at(&mut bytes, len.saturating_sub(LAST_BYTES))?;
    bytes.truncate(read);
    Ok(bytes)
}

impl ReadAt for GuardedFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        self.read(buf, offset, deferred::may_wait())
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.len)
    }

    fn keeps_checksum(&self) -> bool {
        true
    }

    fn checksum_of(&self, len: u64) -> io::Result<u64> {
        // Once the bytes are seen, the last mark among them is there to go on from.
        self.read_at(&mut [], len)?;
        let mut crc = Crc::default();
        let marks = (len / MARK_SPACING) as usize;
        let mark = match self.saved_marks() {
            Some(saved) => Some(saved.before(marks as u64)?),
            None => self.state.lock().seen.marks.iter().take(marks).next_back().copied(),
        };
        if let Some(mark) = mark.filter(|_| marks > 0) {
            crc.append_range(0, mark, marks as u64 * MARK_SPACING);
        }
        let mut buf = vec![0; len.min(PIECE) as usize];
        while crc.count() < len {
            let wanted = (len - crc.count()).min(PIECE) as usize;
            match self.read_at(&mut buf[..wanted], crc.count())? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                read => crc.update(&buf[..read]),
            }
        }
        self.state.lock().asked.add(len, crc.value());
        Ok(crc.value())
    }
}

#[cfg(test)]
mod tests;
