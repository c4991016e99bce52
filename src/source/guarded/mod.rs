//! Guards an open dump against overwrites, so that a read never returns someone else's new bytes as the original ones.
//!
//! A write updates the file's timestamps before it changes a byte. So a read is good if the file still has its trusted
//! timestamps afterwards. But `touch` updates them too. To tell the two apart, every byte goes through a CRC before it
//! is first returned, and counts as "seen" from then on. When the timestamps change, a comparison reads the seen bytes
//! again, and the new timestamps are trusted if the CRCs still match. Walks verify the dump's checksum with the same
//! CRC, so the guard costs them nothing.
//!
//! With a saved index, the CRCs are known in advance. A read then does not need the bytes before it: each block is
//! verified when it is first read.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::blob::{Blob, Version};
use super::fingerprint::Fingerprint;
use super::marks::{BlockCheck, SavedMarks, Verified};
use crate::rdb::crc::{Crc, MARK_SPACING, MarkedCrc};
use crate::rdb::deferred::{self, Deferred};
use crate::rdb::source::ReadAt;

/// A read that starts more than this many bytes past the seen prefix counts as slow, because the bytes in between have
/// to go through the CRC first.
const NEAR: u64 = 4 << 20;
const PIECE: u64 = 256 << 10;
const LAST_BYTES: u64 = 4 << 10;

pub(crate) struct GuardedFile {
    pub(crate) blob: Arc<dyn Blob>,
    pub(crate) len: u64,
    /// Whether the file is an AOF that a server may append to. Only its first `len` bytes are read then, and the guard
    /// notices truncation but not an overwrite.
    may_grow: bool,
    /// The offset at which the latest read ended, for a progress bar.
    pub(crate) position: AtomicU64,
    /// The end of the file, which is read when it is opened. It holds the dump's checksum, so it reveals an overwrite
    /// with another dump even before the other bytes have been seen.
    last_bytes: Vec<u8>,
    /// This lock is never held during a read of the file.
    state: Mutex<GuardState>,
    /// This lock is held during a comparison, so that waiting threads share one comparison and do not each make their
    /// own.
    comparing: Mutex<()>,
    this: Weak<Self>,
}

struct GuardState {
    /// The version of the file that is known to hold the original bytes. `None` once they have been overwritten.
    trusted: Option<Version>,
    /// The number of comparisons that have passed. A read that overlaps one is repeated, because it may have returned
    /// bytes that were changed and then changed back.
    generation: u64,
    /// The CRC of the prefix of the file that contains every byte returned so far.
    seen: MarkedCrc,
    /// The CRCs from a saved index. They are used instead of `seen` for as long as that index is undamaged.
    saved_crcs: Option<SavedCrcs>,
    /// The end of the furthest block that was returned after being verified against a saved index.
    verified_until: u64,
    /// Whether a block has been found whose CRC differs from the one in the saved index.
    has_crc_mismatch: bool,
    /// The CRCs of the prefixes that walks have asked for. A comparison checks these too.
    asked: Fingerprint,
    /// The error with which deferred work failed. The next read that would defer returns it instead, because the caller
    /// would otherwise retry for ever.
    unreported: Option<io::Error>,
}

struct SavedCrcs {
    marks: SavedMarks,
    verified: Verified,
}

enum Trust {
    Trusted,
    InDoubt(Version),
    Lost,
}

/// The outcome of one attempt to read.
enum Attempt {
    Read(usize),
    /// Another thread changed the state during the read, so the read has to be repeated.
    Again,
    NeedsComparison,
    /// The read starts past the seen prefix, which ends at this offset.
    Ahead(u64),
}

fn lost() -> io::Error {
    io::Error::other("the dump was overwritten in place or truncated while it was open")
}

impl GuardedFile {
    pub(crate) fn new(blob: Arc<dyn Blob>, may_grow: bool) -> io::Result<Arc<Self>> {
        let version = blob.version()?;
        let last_bytes = last_bytes(&*blob, version.len)?;
        let state = GuardState {
            trusted: Some(version),
            generation: 0,
            seen: MarkedCrc::default(),
            saved_crcs: None,
            verified_until: 0,
            has_crc_mismatch: false,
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

    /// Returns the number of comparisons that have passed, or fails if the file has been overwritten. If two calls
    /// return the same number, the bytes that were read directly from the blob between them are the original ones.
    pub(crate) fn generation(&self) -> io::Result<u64> {
        self.read_at(&mut [0], 0)?;
        Ok(self.state.lock().generation)
    }

    /// Whether the file still holds every byte that was read from it. This waits for a comparison if one is needed.
    pub(crate) fn is_intact(&self) -> io::Result<bool> {
        let _alone = self.comparing.lock();
        loop {
            let (version, fingerprint, seen) = {
                let mut state = self.state.lock();
                match self.trust(&mut state)? {
                    Trust::Trusted => return Ok(true),
                    Trust::Lost => return Ok(false),
                    Trust::InDoubt(version) => (version, state.fingerprint(self.len), state.seen.crc.count()),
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
            // If the file was touched again meanwhile, a write may have changed bytes that were already compared. Then,
            // or if more bytes have been seen, the loop compares again.
            if state.trusted.is_some() && self.blob.version()? == version && state.seen.crc.count() == seen {
                state.trusted = Some(version);
                state.generation += 1;
            }
        }
    }

    pub(crate) fn has_crc_mismatch(&self) -> bool {
        self.state.lock().has_crc_mismatch
    }

    /// Trusts the file's new version after rdbfs itself has linked or renamed it, which saves a comparison.
    pub(crate) fn note_renamed(&self) {
        if let Some(trusted) = &mut self.state.lock().trusted
            && let Ok(now) = self.blob.version()
            && now.may_be_renamed(*trusted)
        {
            *trusted = now;
        }
    }

    /// Verifies all later reads against these marks, for as long as their saved index is usable.
    pub(crate) fn rely_on(&self, marks: SavedMarks) {
        self.state.lock().saved_crcs = Some(SavedCrcs { marks, verified: Verified::none_of(self.len) });
    }

    /// Returns the CRC up to the end of each block. Without a saved index, this first reads the bytes not yet seen.
    pub(crate) fn marks(&self) -> io::Result<Vec<u64>> {
        if let Some(marks) = self.saved_marks().and_then(|saved| saved.all().ok()) {
            return Ok(marks);
        }
        self.see_all()?;
        let seen = &self.state.lock().seen;
        let short_block = (!self.len.is_multiple_of(MARK_SPACING)).then(|| seen.crc.value());
        Ok(seen.marks.iter().copied().chain(short_block).collect())
    }

    fn saved_marks(&self) -> Option<SavedMarks> {
        self.state.lock().saved_crcs().map(|saved_crcs| saved_crcs.marks.clone())
    }

    /// Reads what has not been seen or verified yet, so that from now on a change to any byte is noticed.
    pub(crate) fn see_all(&self) -> io::Result<()> {
        let mut buf = Vec::new();
        let mut at = 0;
        loop {
            let Some(next) = self.state.lock().saved_crcs().map(|saved_crcs| saved_crcs.verified.reach(at..self.len))
            else {
                break;
            };
            buf.resize(PIECE as usize, 0);
            match self.read_at(&mut buf, next)? {
                0 => break,
                count => at = next + count as u64,
            }
        }
        self.read_at(&mut [], self.len)?;
        Ok(())
    }

    fn trust(&self, state: &mut GuardState) -> io::Result<Trust> {
        let Some(trusted) = state.trusted else { return Ok(Trust::Lost) };
        let now = self.blob.version()?;
        if self.may_grow && now.len >= self.len {
            return Ok(Trust::Trusted);
        }
        if now.len != self.len {
            state.trusted = None;
            return Ok(Trust::Lost);
        }
        // A server's save unlinks the old dump. That changes its ctime, but should not cost a comparison.
        if now == trusted || (now.links != trusted.links && now.may_be_renamed(trusted)) {
            state.trusted = Some(now);
            return Ok(Trust::Trusted);
        }
        Ok(Trust::InDoubt(now))
    }

    fn try_read(&self, buf: &mut [u8], offset: u64) -> io::Result<Attempt> {
        let offset = offset.min(self.len);
        let mut wanted = (buf.len() as u64).min(self.len - offset);
        let state = self.state.lock();
        let generation = state.generation;
        if let Some(saved_crcs) = state.saved_crcs() {
            let verified = saved_crcs.verified.reach(offset..offset + wanted) - offset;
            let marks = (verified == 0 && wanted > 0).then(|| saved_crcs.marks.clone());
            drop(state);
            let wanted = if marks.is_some() { wanted.min(NEAR) } else { verified };
            return self.try_read_with_index(&mut buf[..wanted as usize], offset, marks, generation);
        }
        let seen = state.seen.crc.count();
        if offset > seen {
            return Ok(Attempt::Ahead(seen));
        }
        // Extend a copy of the CRC, so that the lock can be released and other reads need not wait.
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
        if let Some(retry) = self.check_after_read(&mut state, generation)? {
            return Ok(retry);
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

    /// Checks bytes that were read since `generation` was noted. Returns `None` if they are good, and otherwise what
    /// has to happen before the read can succeed.
    fn check_after_read(&self, state: &mut GuardState, generation: u64) -> io::Result<Option<Attempt>> {
        match self.trust(state)? {
            Trust::Lost => Err(lost()),
            Trust::InDoubt(_) => Ok(Some(Attempt::NeedsComparison)),
            Trust::Trusted => Ok((state.generation != generation).then_some(Attempt::Again)),
        }
    }

    /// Attempts a read with the help of a saved index. `marks` is `None` if the bytes have already been verified.
    fn try_read_with_index(
        &self,
        buf: &mut [u8],
        offset: u64,
        marks: Option<SavedMarks>,
        generation: u64,
    ) -> io::Result<Attempt> {
        let Some(marks) = marks else {
            let read = self.blob.read_at(buf, offset)?;
            self.position.store(offset + read as u64, Ordering::Relaxed);
            return Ok(self.check_after_read(&mut self.state.lock(), generation)?.unwrap_or(Attempt::Read(read)));
        };
        let blocks = offset / MARK_SPACING..(offset + buf.len() as u64).div_ceil(MARK_SPACING);
        let whole = blocks.start * MARK_SPACING..self.len.min(blocks.end * MARK_SPACING);
        let read_and_verify = |bytes: &mut [u8]| {
            self.blob.read_exact_at(bytes, whole.start)?;
            marks.compare(blocks.start, bytes)
        };
        let check = if whole == (offset..offset + buf.len() as u64) {
            read_and_verify(buf)
        } else {
            let mut bytes = vec![0; (whole.end - whole.start) as usize];
            let check = read_and_verify(&mut bytes);
            buf.copy_from_slice(&bytes[(offset - whole.start) as usize..][..buf.len()]);
            check
        };
        // Check for an overwrite first, because it is a more likely cause of a mismatch than damage is.
        let mut state = self.state.lock();
        if let Some(retry) = self.check_after_read(&mut state, generation)? {
            return Ok(retry);
        }
        if marks.file.is_broken() {
            // The index is damaged, not the dump. The next attempt reads without the index.
            return Ok(Attempt::Again);
        }
        if let BlockCheck::Differs(bytes) = check? {
            state.has_crc_mismatch = true;
            let why = format!("bytes {} to {} are not what they were when it was indexed", bytes.start, bytes.end);
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
        if let Some(saved_crcs) = &mut state.saved_crcs {
            saved_crcs.verified.add(blocks);
        }
        state.verified_until = state.verified_until.max(whole.end);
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
                    // A file can be shorter than its stated size, as the files in /sys are.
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

impl GuardState {
    /// Returns the CRCs from the saved index, unless there is none or it has turned out to be damaged.
    fn saved_crcs(&self) -> Option<&SavedCrcs> {
        self.saved_crcs.as_ref().filter(|saved_crcs| !saved_crcs.marks.file.is_broken())
    }

    /// Returns the CRCs that cover every byte returned so far. Returns `None` if some of them were only in a saved
    /// index that is now damaged.
    fn fingerprint(&self, len: u64) -> Option<Fingerprint> {
        let mut fingerprint = self.asked.clone();
        let saved_marks = self.saved_crcs().and_then(|saved_crcs| saved_crcs.marks.all().ok());
        if saved_marks.is_none() && self.seen.crc.count() < self.verified_until {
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
        // Make sure that the prefix has been seen. The CRC can then continue from the last mark within it.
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
