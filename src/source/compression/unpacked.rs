//! Random access to a stream, which is a pipe or the output of a decompressor.
//!
//! The stream is read once, on demand, in chunks. The latest chunks stay in memory. An earlier chunk is decompressed
//! again from the nearest [restart point](super::restart) if the data has any, and otherwise comes from a temporary
//! file. If a saved index supplies the restart points, every read starts from one of them, and there is no first pass.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::{Mutex, MutexGuard};

use super::ByteStream;
use super::restart::{Restart, Restarts, SavedRestarts};
use crate::rdb::deferred::{self, Deferred, deferred_work};
use crate::rdb::source::ReadAt;
use crate::source::page_file::PageFile;
use crate::source::remote::outages;
use crate::source::scratch::Scratch;

const CHUNK: u64 = 256 << 10;
/// The number of the stream's latest chunks that stay in memory.
const LATEST: usize = 64;
/// The number of chunks that stay in memory after being decompressed again.
const REVISITED: usize = 32;
/// A background thread decompresses this many bytes ahead of a reader.
const AHEAD: u64 = 4 << 20;
/// The number of paused decompressors that are kept, so that readers can continue without going back to a restart
/// point.
const CURSORS: usize = 4;
/// The temporary file's disk space is freed in steps of this size.
const RELEASE_STEP: u64 = 32 << 20;
/// A thread that must not wait still decompresses up to this many bytes itself. A read further ahead is deferred.
const NEAR: u64 = 4 << 20;

type Chunk = Arc<Vec<u8>>;
/// A function that starts a decompressor at a restart point, given that point's window.
pub(crate) type Resume = Box<dyn Fn(&Restart, &[u8]) -> io::Result<ByteStream> + Send + Sync>;

pub(crate) struct Unpacked {
    /// The number of bytes that have been read from the stream.
    filled: AtomicU64,
    released: AtomicU64,
    /// The stream, or `None` once it has ended. The lock is held during a read, which can be slow: the guard may have
    /// to compare the underlying file.
    feed: Mutex<Option<Feed>>,
    /// The outcome of the stream, which is set once `filled` is final. It holds the error if the stream ended early.
    ending: OnceLock<Result<(), (io::ErrorKind, String)>>,
    /// The latest chunks, each with its number. The last one ends at `filled`.
    latest: Mutex<VecDeque<(u64, Chunk)>>,
    /// A temporary file for the chunks that have left `latest`. It is not used if the data has restart points.
    file: OnceLock<Arc<Scratch>>,
    /// The offset in that file of each chunk that is there, by its number.
    spooled: Mutex<BTreeMap<u64, u64>>,
    rewinder: Option<Rewinder>,
    /// The channel that tells the background thread up to which offset to decompress.
    ahead: OnceLock<Sender<u64>>,
    this: Weak<Self>,
}

struct Feed {
    stream: ByteStream,
    /// The chunk that is being filled. Its first `len` bytes are valid.
    chunk: Vec<u8>,
    len: usize,
}

/// Decompresses earlier chunks again, starting from a restart point.
pub(crate) struct Rewinder {
    restarts: Restarts,
    saved: OnceLock<(Arc<PageFile>, SavedRestarts)>,
    resume: Resume,
    chunks: Mutex<VecDeque<(u64, Chunk)>>,
    /// Paused decompressors, each with the uncompressed offset that it has reached.
    cursors: Mutex<Vec<(u64, ByteStream)>>,
}

impl Rewinder {
    pub(crate) fn new(restarts: Restarts, resume: Resume) -> Self {
        Self { restarts, saved: OnceLock::new(), resume, chunks: Mutex::default(), cursors: Mutex::default() }
    }

    fn usable_saved(&self) -> Option<&(Arc<PageFile>, SavedRestarts)> {
        self.saved.get().filter(|(file, _)| !file.is_broken())
    }

    /// Returns a decompressor at or before `offset`, and its position. It reuses a paused one if that is at least as
    /// near as the last restart point.
    fn cursor_before(&self, offset: u64) -> io::Result<(u64, ByteStream)> {
        let saved = self.usable_saved();
        let place = saved.map_or_else(|| self.restarts.before(offset), |(_, saved)| saved.before(offset));
        let mut cursors = self.cursors.lock();
        if let Some(nearer) = cursors.iter().rposition(|(at, _)| (place.unpacked..=offset).contains(at)) {
            return Ok(cursors.remove(nearer));
        }
        drop(cursors);
        let window = match (&place.boundary, saved) {
            (None, _) => Vec::new(),
            (Some(boundary), Some((file, saved))) => saved.window(file, boundary)?,
            (Some(boundary), None) => self.restarts.window(boundary)?,
        };
        Ok((place.unpacked, (self.resume)(&place, &window)?))
    }

    /// Returns a chunk from the cache, or decompresses it again. `len` is the length of the data as far as it is known.
    fn chunk(&self, number: u64, len: u64) -> io::Result<Chunk> {
        if let Some((_, chunk)) = self.chunks.lock().iter().rfind(|(known, _)| *known == number) {
            return Ok(chunk.clone());
        }
        let (mut at, mut stream) = self.cursor_before(number * CHUNK)?;
        loop {
            let mut bytes = vec![0; (len.min((at / CHUNK + 1) * CHUNK) - at) as usize];
            stream.read_exact(&mut bytes)?;
            let (start, chunk) = (at, Arc::new(bytes));
            at += chunk.len() as u64;
            // Cache the chunks on the way too, because a reader often steps back a little.
            if start.is_multiple_of(CHUNK) {
                let mut chunks = self.chunks.lock();
                if chunks.len() == REVISITED {
                    chunks.pop_front();
                }
                chunks.push_back((start / CHUNK, chunk.clone()));
            }
            if start == number * CHUNK {
                let mut cursors = self.cursors.lock();
                if cursors.len() == CURSORS {
                    cursors.remove(0);
                }
                cursors.push((at, stream));
                return Ok(chunk);
            }
        }
    }
}

impl Unpacked {
    pub(crate) fn new(stream: ByteStream, rewinder: Option<Rewinder>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            filled: AtomicU64::new(0),
            released: AtomicU64::new(0),
            feed: Mutex::new(Some(Feed { stream, chunk: Vec::new(), len: 0 })),
            ending: OnceLock::new(),
            latest: Mutex::default(),
            file: OnceLock::new(),
            spooled: Mutex::default(),
            rewinder,
            ahead: OnceLock::new(),
            this: this.clone(),
        })
    }

    pub(crate) fn rely_on(&self, file: Arc<PageFile>, restarts: SavedRestarts) {
        if let Some(rewinder) = &self.rewinder {
            let _ = rewinder.saved.set((file, restarts));
        }
    }

    /// Writes the restart points into a saved index. Call this once the stream has been read to its end.
    pub(crate) fn save_restarts(&self, file: &PageFile) -> io::Result<Option<SavedRestarts>> {
        let len = self.fill(u64::MAX, true)?;
        self.rewinder.as_ref().map(|rewinder| rewinder.restarts.save(file, len)).transpose()
    }

    pub(crate) fn has_restarts(&self) -> bool {
        self.rewinder.is_some()
    }

    fn saved_len(&self) -> Option<u64> {
        Some(self.rewinder.as_ref()?.usable_saved()?.1.unpacked_len)
    }

    /// Reads the stream up to `end`, and returns the number of bytes available. That is less than `end` only if the
    /// stream is shorter.
    fn fill(&self, end: u64, may_wait: bool) -> io::Result<u64> {
        outages::outlast(|| self.unpack_up_to(end, may_wait))
    }

    fn unpack_up_to(&self, end: u64, may_wait: bool) -> io::Result<u64> {
        loop {
            // Load `ending` before `filled`, so that `filled` is final if the stream is seen to have ended.
            let ending = self.ending.get();
            let filled = self.filled.load(Ordering::Acquire);
            match ending {
                _ if filled >= end => return Ok(filled),
                Some(Ok(())) => return Ok(filled),
                Some(Err((kind, why))) => return Err(io::Error::new(*kind, why.clone())),
                None => {}
            }
            if may_wait {
                let mut feed = self.feed.lock();
                let advanced = self.advance(&mut feed, end);
                // Hand the lock over, so that a reader who needs only this chunk does not wait for the next ones too.
                MutexGuard::unlock_fair(feed);
                if let Err(work) = advanced {
                    work.run();
                }
            } else if end - filled > NEAR || !self.try_advance(end) {
                return Err(self.defer(end));
            }
        }
    }

    /// Advances the stream unless that would mean waiting, and returns whether it did.
    fn try_advance(&self, end: u64) -> bool {
        self.feed.try_lock().is_some_and(|mut feed| self.advance(&mut feed, end).is_ok())
    }

    /// Reads and stores one more chunk, or records the end of the stream. It fails only with work that the stream has
    /// deferred, and can be called again once that work is done.
    fn advance(&self, feed: &mut Option<Feed>, end: u64) -> Result<(), Deferred> {
        let Some(Feed { stream, chunk, len }) = feed else { return Ok(()) };
        if self.filled.load(Ordering::Acquire) >= end {
            return Ok(());
        }
        chunk.resize(CHUNK as usize, 0);
        let mut ending = None;
        while *len < chunk.len() && ending.is_none() {
            match stream.read(&mut chunk[*len..]) {
                Ok(0) => ending = Some(Ok(())),
                Ok(count) => *len += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => match deferred_work(&error) {
                    Some(work) => return Err(work.clone()),
                    None => ending = Some(Err((error.kind(), error.to_string()))),
                },
            }
        }
        chunk.truncate(std::mem::take(len));
        match self.store(std::mem::take(chunk)) {
            Ok(spare) => *chunk = spare,
            Err(error) => {
                ending =
                    Some(Err((error.kind(), format!("cannot unpack into a temporary file (set TMPDIR): {error}"))));
            }
        }
        if let Some(ending) = ending {
            self.ending.get_or_init(|| ending);
            *feed = None;
        }
        Ok(())
    }

    /// Stores a chunk, and evicts the oldest one if memory holds enough of them. Returns the evicted buffer for reuse,
    /// or an empty one if a reader still holds it.
    fn store(&self, chunk: Vec<u8>) -> io::Result<Vec<u8>> {
        let filled = self.filled.load(Ordering::Acquire);
        let oldest =
            Some(self.latest.lock()).filter(|latest| latest.len() == LATEST).and_then(|latest| latest.front().cloned());
        if let Some((number, oldest)) = &oldest
            && self.rewinder.is_none()
            && (number + 1) * CHUNK > self.released.load(Ordering::Relaxed)
        {
            let file = self.file.get().cloned().map_or_else(Scratch::open, Ok)?;
            let offset = self.file.get_or_init(|| file).append(oldest)?;
            self.spooled.lock().insert(*number, offset);
        }
        let mut latest = self.latest.lock();
        if oldest.is_some() {
            latest.pop_front();
        }
        let len = chunk.len() as u64;
        latest.push_back((filled / CHUNK, Arc::new(chunk)));
        self.filled.store(filled + len, Ordering::Release);
        Ok(oldest.and_then(|(_, oldest)| Arc::into_inner(oldest)).unwrap_or_default())
    }

    fn defer(&self, end: u64) -> io::Error {
        let this = self.this.clone();
        Deferred::error(move || {
            if let Some(this) = this.upgrade() {
                // Read somewhat past `end`, or a sequential caller would be deferred again at each read. An error is
                // kept in `ending`, where the repeated read finds it.
                let _ = this.fill(end.saturating_add(NEAR), true);
            }
        })
    }

    /// Asks the background thread to decompress ahead of `offset`. If no thread can be started, the reader does that
    /// work itself.
    fn work_ahead(&self, offset: u64) {
        if self.ending.get().is_some() || offset + AHEAD <= self.filled.load(Ordering::Relaxed) {
            return;
        }
        let sender = self.ahead.get_or_init(|| {
            let (sender, goals) = channel();
            let this = self.this.clone();
            let work = move || {
                for goal in goals {
                    let _ = this.upgrade().map(|this| this.fill(goal, true));
                }
            };
            let _ = crate::sys::thread::helper("unpack").and_then(|builder| builder.spawn(work));
            sender
        });
        let _ = sender.send(offset + AHEAD);
    }

    fn read_filled(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let may_wait = deferred::may_wait();
        // A reader that has got past the first chunk is likely to continue.
        if may_wait && offset >= CHUNK {
            self.work_ahead(offset);
        }
        let filled = self.fill(offset.saturating_add(1), may_wait)?;
        if offset >= filled {
            return Ok(0);
        }
        let latest = self.latest.lock().iter().rfind(|(number, _)| *number == offset / CHUNK).cloned();
        let spooled = self.file.get().zip(self.spooled.lock().get(&(offset / CHUNK)).copied());
        match (latest, &self.rewinder, spooled) {
            (Some((_, chunk)), ..) => Ok(copy_from(&chunk, buf, offset)),
            (None, Some(rewinder), _) => Ok(copy_from(&rewinder.chunk(offset / CHUNK, filled)?, buf, offset)),
            (None, None, Some((file, start))) => {
                let count = buf.len().min((CHUNK - offset % CHUNK) as usize);
                file.read_exact_at(&mut buf[..count], start + offset % CHUNK).map(|()| count)
            }
            (None, None, None) => Err(io::Error::other("these bytes of the input have been let go")),
        }
    }
}

fn copy_from(chunk: &[u8], buf: &mut [u8], offset: u64) -> usize {
    let rest = &chunk[(offset % CHUNK) as usize..];
    let count = rest.len().min(buf.len());
    buf[..count].copy_from_slice(&rest[..count]);
    count
}

impl ReadAt for Unpacked {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        if let Some((rewinder, len)) = self.rewinder.as_ref().zip(self.saved_len()) {
            if offset >= len {
                return Ok(0);
            }
            match rewinder.chunk(offset / CHUNK, len) {
                Err(_) if self.saved_len().is_none() => {}
                chunk => return Ok(copy_from(&chunk?, buf, offset)),
            }
        }
        self.read_filled(buf, offset)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(self.saved_len().map_or_else(|| self.fill(end, deferred::may_wait()), Ok)? >= end)
    }

    fn release(&self, offset: u64) {
        let from = self.released.load(Ordering::Relaxed);
        if offset / CHUNK <= from / CHUNK {
            return;
        }
        self.released.store(offset, Ordering::Relaxed);
        let Some(file) = self.file.get() else { return };
        for (_, start) in self.spooled.lock().extract_if(..offset / RELEASE_STEP * RELEASE_STEP / CHUNK, |_, _| true) {
            file.discard(start, CHUNK);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::deferred::without_waiting;

    const MIB: u64 = 1 << 20;

    fn spool(len: u64) -> Arc<Unpacked> {
        Unpacked::new(Box::new(io::repeat(7).take(len)), None)
    }

    fn work_of<T: std::fmt::Debug>(result: io::Result<T>) -> Deferred {
        deferred_work(&result.unwrap_err()).unwrap().clone()
    }

    #[test]
    fn only_a_read_far_ahead_is_deferred() {
        let spool = spool(47 * MIB);
        without_waiting(|| {
            assert_eq!(spool.read_at(&mut [0], MIB).unwrap(), 1);
            work_of(spool.read_at(&mut [0], 46 * MIB)).run();
            assert_eq!(spool.read_at(&mut [0], 46 * MIB).unwrap(), 1);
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
        assert!(without_waiting(|| spool.reaches(1)).unwrap());
        let _elsewhere = spool.feed.lock();
        assert!(without_waiting(|| spool.reaches(1)).unwrap());
        work_of(without_waiting(|| spool.reaches(MIB)));
    }
}
