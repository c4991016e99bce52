//! Random access to a stream (a pipe, or the output of a decompressor) through a temporary file that fills on demand.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use nix::fcntl::{FallocateFlags, fallocate};
use parking_lot::Mutex;

use crate::rdb::deferred::{self, Deferred};
use crate::rdb::source::{ReadAt, temporary_file};

/// Disk space is given back in steps of this size.
const RELEASE_STEP: u64 = 32 << 20;
/// A thread that must not wait still unpacks this much itself.
const NEAR: u64 = 4 << 20;

pub struct Spool {
    file: File,
    filled: AtomicU64,
    released: AtomicU64,
    /// Held while the stream is read, which may include a comparison of the file behind it. `None` once it has ended.
    feed: Mutex<Option<Feed>>,
    /// Set once `filled` is final, with the reason if the stream ended early.
    ending: OnceLock<Result<(), (io::ErrorKind, String)>>,
    this: Weak<Self>,
}

struct Feed {
    stream: Box<dyn Read + Send>,
    buf: Vec<u8>,
}

pub(super) fn deferred_work(error: &io::Error) -> Option<&Deferred> {
    error.get_ref()?.downcast_ref()
}

impl Spool {
    pub fn new(stream: Box<dyn Read + Send>) -> io::Result<Arc<Self>> {
        let file = temporary_file()?;
        Ok(Arc::new_cyclic(|this| Self {
            file,
            filled: AtomicU64::new(0),
            released: AtomicU64::new(0),
            feed: Mutex::new(Some(Feed { stream, buf: vec![0; 256 << 10] })),
            ending: OnceLock::new(),
            this: this.clone(),
        }))
    }

    /// Returns how much is there, which is below `end` only if the stream is that short.
    fn fill(&self, end: u64, may_wait: bool) -> io::Result<u64> {
        loop {
            // In this order, so that a stream that has ended is seen with all of its bytes.
            let ending = self.ending.get();
            let filled = self.filled.load(Ordering::Acquire);
            match ending {
                _ if filled >= end => return Ok(filled),
                Some(Ok(())) => return Ok(filled),
                Some(Err((kind, why))) => return Err(io::Error::new(*kind, why.clone())),
                None => {}
            }
            if may_wait {
                if let Err(work) = self.advance(&mut self.feed.lock(), end) {
                    work.run();
                }
            } else if end - filled > NEAR || !self.try_advance(end) {
                return Err(self.defer(end));
            }
        }
    }

    /// Returns whether that was possible without waiting.
    fn try_advance(&self, end: u64) -> bool {
        self.feed.try_lock().is_some_and(|mut feed| self.advance(&mut feed, end).is_ok())
    }

    /// Stores one more piece, or the ending. It fails only with work that the stream has deferred, and can go on after.
    fn advance(&self, feed: &mut Option<Feed>, end: u64) -> Result<(), Deferred> {
        let filled = self.filled.load(Ordering::Acquire);
        let Some(Feed { stream, buf }) = feed else { return Ok(()) };
        if filled >= end {
            return Ok(());
        }
        let ending = match stream.read(buf) {
            Ok(0) => Ok(()),
            Ok(count) => match self.file.write_all_at(&buf[..count], filled) {
                Ok(()) => {
                    self.filled.store(filled + count as u64, Ordering::Release);
                    return Ok(());
                }
                Err(error) => Err((error.kind(), format!("cannot unpack into a temporary file (set TMPDIR): {error}"))),
            },
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            Err(error) => match deferred_work(&error) {
                Some(work) => return Err(work.clone()),
                None => Err((error.kind(), error.to_string())),
            },
        };
        self.ending.get_or_init(|| ending);
        *feed = None;
        Ok(())
    }

    fn defer(&self, end: u64) -> io::Error {
        let this = self.this.clone();
        Deferred::error(move || {
            if let Some(this) = this.upgrade() {
                // Some more, or a caller that reads on would have to start over at each piece. A failure is kept in
                // `ending`, where the read finds it.
                let _ = this.fill(end.saturating_add(NEAR), true);
            }
        })
    }
}

impl ReadAt for Spool {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let available = self.fill(offset.saturating_add(1), deferred::may_wait())?.saturating_sub(offset);
        let count = available.min(buf.len() as u64) as usize;
        self.file.read_exact_at(&mut buf[..count], offset)?;
        Ok(count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(self.fill(end, deferred::may_wait())? >= end)
    }

    fn release(&self, offset: u64) {
        let from = self.released.load(Ordering::Relaxed);
        let to = offset / RELEASE_STEP * RELEASE_STEP;
        if to > from {
            self.released.store(to, Ordering::Relaxed);
            let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
            // A filesystem without holes just keeps the bytes until the file is closed.
            let _ = fallocate(&self.file, punch, from as i64, (to - from) as i64);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::deferred::without_waiting;

    const MIB: u64 = 1 << 20;

    fn spool(len: u64) -> Arc<Spool> {
        Spool::new(Box::new(io::repeat(7).take(len))).unwrap()
    }

    fn work_of<T: std::fmt::Debug>(result: io::Result<T>) -> Deferred {
        deferred_work(&result.unwrap_err()).unwrap().clone()
    }

    #[test]
    fn only_a_read_far_ahead_is_deferred() {
        let spool = spool(7 * MIB);
        without_waiting(|| {
            assert_eq!(spool.read_at(&mut [0], MIB).unwrap(), 1);
            work_of(spool.read_at(&mut [0], 6 * MIB)).run();
            assert_eq!(spool.read_at(&mut [0], 6 * MIB).unwrap(), 1);
        });
    }

    #[test]
    fn a_question_about_the_length_is_deferred_until_the_end_is_known() {
        let spool = spool(100);
        without_waiting(|| {
            work_of(spool.reaches(u64::MAX)).run();
            assert!(!spool.reaches(u64::MAX).unwrap());
        });
    }

    #[test]
    fn a_near_read_does_not_wait_for_another_thread() {
        let spool = spool(MIB);
        assert!(spool.reaches(1).unwrap());
        let _elsewhere = spool.feed.lock();
        assert!(without_waiting(|| spool.reaches(1)).unwrap());
        work_of(without_waiting(|| spool.reaches(MIB)));
    }
}
