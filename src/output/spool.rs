//! Taking bytes as fast as they come, while a slower writer catches up.
//!
//! A server's child lives until we have read its whole snapshot, and costs the server memory meanwhile. So neither
//! compression nor a slow disk may hold up the socket.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Sender, channel};

use crate::source::scratch::Scratch;
use crate::sys::thread;

const CHUNK: usize = 256 << 10;
/// Beyond this many waiting chunks, in all spools together, further ones go to a temporary file.
const MOST_IN_MEMORY: usize = 256;

static IN_MEMORY: AtomicUsize = AtomicUsize::new(0);

enum Chunk {
    Held(Vec<u8>),
    Spilled { file: Arc<Scratch>, offset: u64, len: usize },
}

struct Spool {
    latest: Vec<u8>,
    file: Option<Arc<Scratch>>,
    chunks: Sender<Chunk>,
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.latest.len() == CHUNK {
            self.flush()?;
        }
        let count = bytes.len().min(CHUNK - self.latest.len());
        self.latest.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        let bytes = std::mem::replace(&mut self.latest, Vec::with_capacity(CHUNK));
        let chunk = if IN_MEMORY.load(Ordering::Relaxed) < MOST_IN_MEMORY {
            IN_MEMORY.fetch_add(1, Ordering::Relaxed);
            Chunk::Held(bytes)
        } else {
            let file = self.file.take().map_or_else(Scratch::open, Ok)?;
            Chunk::Spilled { offset: file.append(&bytes)?, len: bytes.len(), file: self.file.insert(file).clone() }
        };
        self.chunks.send(chunk).map_err(|_| io::Error::other("the output has failed"))
    }
}

impl Chunk {
    fn take(self) -> io::Result<Vec<u8>> {
        match self {
            Self::Held(bytes) => {
                IN_MEMORY.fetch_sub(1, Ordering::Relaxed);
                Ok(bytes)
            }
            Self::Spilled { file, offset, len } => {
                let mut bytes = vec![0; len];
                file.read_exact_at(&mut bytes, offset)?;
                file.discard(offset, len as u64);
                Ok(bytes)
            }
        }
    }
}

/// Runs `produce` on a thread of its own, and writes its bytes to `out`. The outer error is that of `out`.
pub(crate) fn relay<E: From<io::Error> + Send>(
    produce: impl FnOnce(&mut dyn Write) -> Result<(), E> + Send,
    out: &mut dyn Write,
) -> io::Result<Result<(), E>> {
    let (chunks, waiting) = channel();
    let fill = move || {
        let mut spool = Spool { latest: Vec::new(), file: None, chunks };
        produce(&mut spool)?;
        Ok(spool.flush()?)
    };
    std::thread::scope(|scope| {
        let producer = thread::builder("receive")?.spawn_scoped(scope, fill)?;
        for chunk in waiting {
            out.write_all(&chunk.take()?)?;
        }
        Ok(thread::join(producer))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::Receiver;

    use super::*;

    /// Takes nothing until it hears that the producer is done.
    struct Stalled(Receiver<()>, Vec<u8>);

    impl Write for Stalled {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let _ = self.0.recv();
            self.1.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_stalled_output_does_not_hold_up_the_producer_and_loses_nothing() {
        let (producing, done) = channel();
        let bytes: Vec<u8> = (0..MOST_IN_MEMORY + 9).flat_map(|number| vec![number as u8; CHUNK - 1]).collect();
        let mut out = Stalled(done, Vec::new());
        let produce = |spool: &mut dyn Write| spool.write_all(&bytes).inspect(|()| drop(producing));
        relay(produce, &mut out).unwrap().unwrap();
        assert!(out.1 == bytes);
    }
}
