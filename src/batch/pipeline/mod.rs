//! One pass over a dump on every core, whose results come in the order of the file.
//!
//! The threads take turns at a walk that [splits](split) the dump into runs of keys. Each decodes the run that it has
//! split off, while that is still in its core's cache, and hands the result to a [queue] that restores the order.
//! Where the runs end depends on the file alone, so the number of threads changes no output.

mod queue;
mod split;

use std::io::{self, Write};
use std::ops::Range;

use parking_lot::Mutex;

use super::select::Selector;
use super::walk::Walk;
use crate::rdb::{Reader, Record, Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::snapshot::unpack::Compression;
use crate::thread;
use queue::{Done, Queue, called_off};
use split::{RUN_BYTES, Run, Span, Splitter};

/// A run with more output than this waits for its turn, and then writes as it goes.
const HELD_OUTPUT: usize = 4 << 20;

/// Where a job's output goes. Any thread may be the one that writes it.
pub type Out<'a> = &'a mut (dyn Write + Send);

/// What a job collects.
pub enum Piece<'a, F> {
    /// A record that is no key, and its offset. A hint at a slot's size may come early, before keys that precede it.
    Record(u64, Record),
    /// Some of what was written for the keys of a db; never nothing.
    Output(u32, &'a [u8]),
    /// What was found in a run, also in one that failed.
    Found(F),
}

/// Keys of one db that follow one another.
pub struct Keys<'a> {
    walker: &'a mut Walker,
    span: &'a Span,
}

impl Keys<'_> {
    pub fn db(&self) -> u32 {
        self.span.db
    }

    #[inline]
    pub fn each(self, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        let Self { walker, span } = self;
        let Range { start, end } = span.bytes;
        walker.jump(start)?;
        walker.reader.expect(end - start);
        walker.format = span.format;
        walker.key.db = span.db;
        loop {
            if matches!(walker.advance()?, Record::Key) {
                visit(walker).map_err(|error| error.in_key(&walker.key.name))?;
            }
            if walker.start >= span.last_key {
                return Ok(());
            }
        }
    }

    #[inline]
    pub fn selected(self, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        self.each(|walker| if selector.accepts_current(walker)? { visit(walker) } else { Ok(()) })
    }
}

/// Takes what is written for a run.
pub struct Output<'a> {
    bytes: Vec<u8>,
    /// Waits for the run's turn, and delivers.
    overflow: &'a mut dyn FnMut(&[u8]) -> io::Result<()>,
}

impl Output<'_> {
    #[cold]
    fn overflow_with(&mut self, bytes: &[u8]) -> io::Result<()> {
        (self.overflow)(&self.bytes)?;
        self.bytes.clear();
        (self.overflow)(bytes)
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.bytes.len() + bytes.len() > HELD_OUTPUT {
            return self.overflow_with(bytes);
        }
        self.bytes.try_reserve(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs `work` on the runs side by side, and `collect` on one piece at a time, up to the first error in the file's order.
/// Like [`super::walk`], it verifies the checksum, releases what lies behind it, and leaves an index.
pub fn run<F: Default + Send>(
    input: &Input,
    work: impl Fn(Keys<'_>, &mut Output<'_>, &mut F) -> Result<()> + Sync,
    mut collect: impl FnMut(Piece<'_, F>) -> Result<()> + Send,
) -> Result<Tail> {
    let is_one_run = input.compression == Compression::None && input.size().is_some_and(|size| size <= RUN_BYTES);
    let threads = if is_one_run { 1 } else { thread::limit() };
    Walk::over(input, |walk| {
        let format = walk.walker.format;
        let splitter = Mutex::new(Splitter::new(walk));
        let queue = Queue::new(input, 2 * threads as u64, &mut collect);
        let serve = || {
            let _guard = queue.end_on_panic();
            let mut walker = Walker::resume(Reader::new(input.source.clone(), 0), format, 0);
            while let Some(run) = next_run(&splitter, &queue) {
                queue.hand_in(process(run, &mut walker, &queue, &work));
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                // Those that could be started do all the work.
                let _ = thread::helper("work").and_then(|builder| builder.spawn_scoped(scope, serve));
            }
            serve();
        });
        queue.outcome()
    })
}

/// Does the work for keys that come from elsewhere than a sound dump, and collects the result at once.
pub fn run_here<F: Default>(
    db: u32,
    work: impl FnOnce(&mut Output<'_>, &mut F) -> Result<()>,
    collect: &mut dyn FnMut(Piece<'_, F>) -> Result<()>,
) -> Result<()> {
    let mut deliver = |bytes: &[u8]| if bytes.is_empty() { Ok(()) } else { collect(Piece::Output(db, bytes)) };
    let mut failure = None;
    let overflow = &mut |bytes: &[u8]| {
        deliver(bytes).map_err(|error| {
            failure = Some(error);
            called_off()
        })
    };
    let (mut output, mut found) = (Output { bytes: Vec::new(), overflow }, F::default());
    let worked = work(&mut output, &mut found);
    let output = output.bytes;
    failure.map_or(worked, Err)?;
    deliver(&output)?;
    collect(Piece::Found(found))
}

fn next_run<F>(splitter: &Mutex<Splitter<'_, '_>>, queue: &Queue<'_, F>) -> Option<Run> {
    let mut splitter = splitter.lock();
    let number = splitter.next_number()?;
    queue.await_room(number).then(|| splitter.split())
}

fn process<F: Default>(
    mut run: Run,
    walker: &mut Walker,
    queue: &Queue<'_, F>,
    work: &impl Fn(Keys<'_>, &mut Output<'_>, &mut F) -> Result<()>,
) -> Done<F> {
    let mut found = F::default();
    let Some(span) = &run.keys else { return Done { run, output: Vec::new(), found } };
    let overflow = &mut |bytes: &[u8]| queue.deliver_early(run.number, &mut run.records, span.db, bytes);
    let mut output = Output { bytes: queue.spare_buffer(), overflow };
    if let Err(error) = work(Keys { walker, span }, &mut output, &mut found) {
        run.ending = Some(Err(error));
    }
    let output = output.bytes;
    Done { run, output, found }
}
