//! One pass over a dump on every core, whose results come in the order of the file.
//!
//! The threads take turns at a walk that [splits](split) the dump into runs of keys. Each decodes the run that it has
//! split off, while that is still in its core's cache, and hands the result to a [queue] that restores the order.
//! Where the runs end depends on the file alone, so the number of threads changes no output. Shards take
//! turns, a run each, so that several compressed ones are unpacked at once.

mod overlaps;
mod queue;
mod split;

use std::io::{self, Write};
use std::ops::Range;

use super::inputs::Inputs;
use super::select::Selector;
use super::shards::Shard;
use super::tally::Tally;
use super::walk::Walk;
use crate::rdb::{Format, Reader, Record, Result, Walker};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::sys::thread;
pub use overlaps::DOUBLED;
use overlaps::{Names, Overlaps};
use queue::{Done, Queue, called_off};
use split::{RUN_BYTES, Span, Turns};

/// A run with more output than this waits for its turn, and then writes as it goes.
const HELD_OUTPUT: usize = 4 << 20;

/// How many shards are read at once. It is fixed, as it decides the order of the output.
const SIDE_BY_SIDE: usize = 8;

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
    input: &'a Input,
    /// The place of that among the inputs.
    number: usize,
    names: Option<&'a mut Names>,
}

impl<'a> Keys<'a> {
    pub fn db(&self) -> u32 {
        self.span.db
    }

    pub fn format(&self) -> Format {
        self.span.format
    }

    pub fn shard(&self) -> Option<&'a Shard> {
        self.input.shard.as_ref()
    }

    /// The place of their file among the inputs.
    pub fn input_number(&self) -> usize {
        self.number
    }

    #[inline]
    pub fn each(self, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        let Self { walker, span, input, mut names, .. } = self;
        let Range { start, end } = span.bytes;
        let mut hidden = input.mask.as_ref().map_or(&[][..], |mask| mask.hidden_from(start));
        walker.jump(start)?;
        walker.reader.expect(end - start);
        walker.format = span.format;
        walker.key.db = span.db;
        loop {
            let is_key = matches!(walker.advance()?, Record::Key);
            if hidden.first() == Some(&walker.start) {
                hidden = &hidden[1..];
            } else if is_key {
                if let Some(names) = &mut names {
                    names.add(&walker.key);
                }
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

/// As [`pass`], for a job that answers about the whole dataset. A record that every shard has is collected once.
/// Returns what to say beside the answer: what follows the dumps, and what two shards have.
pub fn run<F: Default + Send>(
    inputs: &Inputs,
    work: impl Fn(Keys<'_>, &mut Output<'_>, &mut F) -> Result<()> + Sync,
    mut collect: impl FnMut(Piece<'_, F>) -> Result<()> + Send,
) -> Result<Tally> {
    let mut overlaps = inputs.are_shards().then(Overlaps::default);
    let hasher = overlaps.as_ref().map(Overlaps::hasher);
    // Finding out which keys two shards have takes another pass.
    let passed = if inputs.are_shards() { inputs.for_pass() } else { inputs.clone() };
    let work = |keys: Keys<'_>, out: &mut Output<'_>, (found, hashes): &mut (F, Vec<u64>)| {
        let mut names = hasher.clone().map(Names::new);
        let Keys { walker, span, input, number, .. } = keys;
        let worked = work(Keys { walker, span, input, number, names: names.as_mut() }, out, found);
        *hashes = names.map(|names| names.hashes).unwrap_or_default();
        worked
    };
    let tails = pass(&passed, work, |piece| match (piece, &mut overlaps) {
        (Piece::Output(db, bytes), _) => collect(Piece::Output(db, bytes)),
        (Piece::Record(at, record), Some(overlaps)) => {
            if overlaps.is_new(&record)? {
                collect(Piece::Record(at, record))
            } else {
                Ok(())
            }
        }
        (Piece::Record(at, record), None) => collect(Piece::Record(at, record)),
        (Piece::Found((found, hashes)), overlaps) => {
            if let Some(overlaps) = overlaps {
                overlaps.add_names(&hashes);
            }
            collect(Piece::Found(found))
        }
    })?;
    let mut remarks = overlaps.map_or(Ok(Tally::default()), |overlaps| overlaps.remarks(inputs))?;
    for (input, tail) in inputs.all().iter().zip(tails) {
        if let Some(warning) = tail.warning() {
            remarks.add(input.about(warning), || None);
        }
    }
    Ok(remarks)
}

/// What [`run`] returns, and nothing else.
pub fn remarks(inputs: &Inputs) -> Result<Tally> {
    run(&inputs.for_pass(), |keys, _, (): &mut ()| keys.each(|_| Ok(())), |_| Ok(()))
}

/// Runs `work` on the runs side by side, and `collect` on one piece at a time, up to the first error in their order.
/// Like [`super::walk`], it verifies the checksums, releases what lies behind it, and leaves indexes. Returns what follows
/// each dump.
pub fn pass<F: Default + Send>(
    inputs: &Inputs,
    work: impl Fn(Keys<'_>, &mut Output<'_>, &mut F) -> Result<()> + Sync,
    mut collect: impl FnMut(Piece<'_, F>) -> Result<()> + Send,
) -> Result<Vec<Tail>> {
    let mut tails = Vec::new();
    for group in inputs.all().chunks(SIDE_BY_SIDE) {
        let first_number = tails.len();
        tails.extend(Walk::over_all(group, Vec::new(), &mut |walks| {
            pass_over_group(group, first_number, walks, &work, &mut collect)
        })?);
    }
    Ok(tails)
}

fn pass_over_group<F: Default + Send>(
    inputs: &[Input],
    first_number: usize,
    walks: Vec<Walk<'_>>,
    work: &(impl Fn(Keys<'_>, &mut Output<'_>, &mut F) -> Result<()> + Sync),
    collect: &mut (dyn FnMut(Piece<'_, F>) -> Result<()> + Send),
) -> Result<Vec<Tail>> {
    let is_one_run =
        |input: &Input| input.compression == Compression::None && input.size().is_some_and(|size| size <= RUN_BYTES);
    let threads = if inputs.iter().all(is_one_run) { 1 } else { thread::limit() };
    let formats: Vec<Format> = walks.iter().map(|walk| walk.walker.format).collect();
    let turns = Turns::new(walks);
    let queue = Queue::new(inputs, 2 * threads as u64, collect);
    let serve = || {
        let _guard = queue.end_on_panic();
        let new_walker =
            |(input, format): (&Input, &Format)| Walker::resume(Reader::new(input.source.clone(), 0), *format, 0);
        let mut walkers: Vec<Walker> = inputs.iter().zip(&formats).map(new_walker).collect();
        while let Some(mut run) = turns.next_run(|number| queue.await_room(number)) {
            let (mut found, mut bytes) = (F::default(), Vec::new());
            if let Some(span) = &run.keys {
                let overflow = &mut |bytes: &[u8]| queue.deliver_early(run.number, &mut run.records, span.db, bytes);
                let mut output = Output { bytes: queue.spare_buffer(), overflow };
                let (walker, input, number) = (&mut walkers[run.input], &inputs[run.input], first_number + run.input);
                if let Err(error) = work(Keys { walker, span, input, number, names: None }, &mut output, &mut found) {
                    run.ending = Some(Err(error));
                }
                bytes = output.bytes;
            }
            queue.hand_in(Done { run, output: bytes, found });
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
