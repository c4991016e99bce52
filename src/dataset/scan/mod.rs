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

use super::Dataset;
use super::part::{Lookups, Part, PartEnd};
use super::select::Scope;
use super::walk::Walk;
use crate::gaps::{Gap, Gaps};
use crate::rdb::{Format, Reader, Record, Result, Walker};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::sys::thread;
use overlaps::{NameHashes, Overlaps};
use queue::{Done, Queue, called_off};
use split::{RUN_BYTES, Span, Turns};

/// A run with more output than this waits for its turn, and then writes as it goes.
const HELD_OUTPUT: usize = 4 << 20;

/// How many shards are read at once. It is fixed, as it decides the order of the output.
const SIDE_BY_SIDE: usize = 8;

/// Where a job's output goes. Any thread may be the one that writes it.
pub(crate) type Out<'a> = &'a mut (dyn Write + Send);

/// What a job collects.
pub(crate) enum Piece<'a, F> {
    /// A record that is no key, and its offset. A hint at a slot's size may come early, before keys that precede it.
    Record(u64, Record),
    /// Some of what was written for the keys of a db; never nothing.
    Output(u32, &'a [u8]),
    /// What was found in a run, also in one that failed.
    Found(F),
}

/// Keys of one db that follow one another.
pub(crate) struct RunKeys<'a> {
    walker: &'a mut Walker,
    span: &'a Span,
    part: &'a Part,
    /// The place of the part among those of the dataset.
    number: usize,
    scope: Scope<'a>,
    names: Option<&'a mut NameHashes>,
}

impl<'a> RunKeys<'a> {
    pub(crate) fn db(&self) -> u32 {
        self.span.db
    }

    pub(crate) fn format(&self) -> Format {
        self.span.format
    }

    /// Returns the name of the shard that they are in, if they are in one.
    pub(crate) fn shard_name(&self) -> Option<&'a str> {
        self.part.shard.as_ref().map(|shard| &*shard.name)
    }

    /// Returns the number of their file. With an offset, it tells a key from any other of the same name.
    pub(crate) fn file_number(&self) -> usize {
        self.number
    }

    /// Returns the number of the server that held them.
    pub(crate) fn node_number(&self) -> usize {
        self.part.node
    }

    /// Visits each key, whether or not the selector accepts it.
    #[inline]
    pub(crate) fn each(self, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        let Self { walker, span, part, scope, mut names, .. } = self;
        let Range { start, end } = span.bytes;
        let mut hidden = part.mask.as_ref().map_or(&[][..], |mask| mask.hidden_from(start));
        walker.jump(start)?;
        walker.reader.expect(end - start);
        walker.format = span.format;
        walker.key.db = span.db;
        loop {
            let is_key = matches!(walker.advance()?, Record::Key);
            if hidden.first() == Some(&walker.start) {
                hidden = &hidden[1..];
            } else if is_key {
                if let Some(names) = names.as_mut().filter(|_| scope.may_take(span.db, &walker.key.name)) {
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
    pub(crate) fn selected(self, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        let selector = self.scope.selector;
        self.each(|walker| if selector.accepts_current(walker)? { visit(walker) } else { Ok(()) })
    }
}

/// Takes what is written for a run.
pub(crate) struct RunOutput<'a> {
    bytes: Vec<u8>,
    /// Waits for the run's turn, and delivers.
    overflow: &'a mut dyn FnMut(&[u8]) -> io::Result<()>,
}

impl RunOutput<'_> {
    #[cold]
    fn overflow_with(&mut self, bytes: &[u8]) -> io::Result<()> {
        (self.overflow)(&self.bytes)?;
        self.bytes.clear();
        (self.overflow)(bytes)
    }
}

impl Write for RunOutput<'_> {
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

impl Dataset {
    /// Reads the keys in `scope`, and returns what that answer lacks.
    ///
    /// `work` runs on several runs of keys side by side. `collect` gets one piece at a time, in the order of the files, up
    /// to the first error. A record that several shards have is collected once. If the scope names its keys and there is
    /// an index, only those keys are read. Otherwise the scan verifies the checksums and leaves indexes.
    ///
    /// A pipe is used up by a scan, so a command that scans again has to call [`Self::for_pass`] first.
    pub(crate) fn scan<F: Default + Send>(
        &self,
        scope: Scope<'_>,
        work: impl Fn(RunKeys<'_>, &mut RunOutput<'_>, &mut F) -> Result<()> + Sync,
        mut collect: impl FnMut(Piece<'_, F>) -> Result<()> + Send,
    ) -> Result<Gaps> {
        let are_copies = self.known_gaps.found.iter().any(|gap| matches!(gap.what, Gap::SameData(..)));
        let mut overlaps = (self.nodes.len() > 1 && !are_copies).then(Overlaps::default);
        let hasher = overlaps.as_ref().map(Overlaps::hasher);
        // Finding out which keys two shards have takes another pass.
        let passed = if overlaps.is_some() { self.for_pass() } else { self.clone() };
        let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, (found, hashes): &mut (F, Vec<u64>)| {
            let mut names = hasher.clone().map(NameHashes::new);
            let RunKeys { walker, span, part, number, scope, .. } = keys;
            let worked = work(RunKeys { walker, span, part, number, scope, names: names.as_mut() }, out, found);
            *hashes = names.map(|names| names.hashes).unwrap_or_default();
            worked
        };
        let ends = passed.pass(scope, &work, &mut |piece| match piece {
            Piece::Output(db, bytes) => collect(Piece::Output(db, bytes)),
            Piece::Record(at, record) => {
                let is_new = overlaps.as_mut().map_or(Ok(true), |overlaps| overlaps.is_new(&record))?;
                if is_new { collect(Piece::Record(at, record)) } else { Ok(()) }
            }
            Piece::Found((found, hashes)) => {
                if let Some(overlaps) = &mut overlaps {
                    overlaps.add_names(&hashes);
                }
                collect(Piece::Found(found))
            }
        })?;
        let mut gaps = self.gaps_in(scope, &ends)?;
        if let Some(overlaps) = overlaps {
            gaps.merge(overlaps.gaps(self, scope)?);
        }
        Ok(gaps)
    }

    /// Reads the keys once more, for a command that has their gaps from an earlier [`Self::scan`].
    pub(crate) fn rescan<F: Default + Send>(
        &self,
        scope: Scope<'_>,
        work: impl Fn(RunKeys<'_>, &mut RunOutput<'_>, &mut F) -> Result<()> + Sync,
        mut collect: impl FnMut(Piece<'_, F>) -> Result<()> + Send,
    ) -> Result<()> {
        self.for_pass().pass(scope, &work, &mut collect).map(drop)
    }

    /// Returns the gaps that only the files together can show, for a command that has read each file by itself.
    pub(crate) fn gaps_between_files(&self, scope: Scope<'_>) -> Result<Gaps> {
        if self.nodes[0].shard.is_none() {
            return self.gaps_in(scope, &[]);
        }
        let mut gaps = self.for_pass().scan(scope, |keys, _, (): &mut ()| keys.each(|_| Ok(())), |_| Ok(()))?;
        gaps.found.retain(|gap| !matches!(gap.what, Gap::SecondDump(_)));
        gaps.notes.retain(|note| note.file.is_none());
        Ok(gaps)
    }

    fn pass<F: Default + Send>(
        &self,
        scope: Scope<'_>,
        work: &(impl Fn(RunKeys<'_>, &mut RunOutput<'_>, &mut F) -> Result<()> + Sync),
        collect: &mut (dyn FnMut(Piece<'_, F>) -> Result<()> + Send),
    ) -> Result<Vec<Option<PartEnd>>> {
        let collect = &mut |piece: Piece<'_, F>| match piece {
            Piece::Record(..) if !scope.has_records => Ok(()),
            piece => collect(piece),
        };
        let mut lookups = Vec::new();
        for part in &self.parts {
            let found = if scope.reads_all || scope.is_inverted { Ok(None) } else { part.look_up(scope.selector) };
            lookups.push(found.map_err(|error| part.input.blame(error))?);
        }
        let mut ends = Vec::new();
        while let Some(part) = self.parts.get(ends.len()) {
            let first = ends.len();
            if let Some(lookups) = &lookups[first] {
                visit_lookups(part, first, lookups, scope, work, collect).map_err(|error| part.input.blame(error))?;
                ends.push(Some(lookups.end.clone()));
                continue;
            }
            let count = lookups[first..].iter().take(SIDE_BY_SIDE).take_while(|lookups| lookups.is_none()).count();
            let group = &self.parts[first..first + count];
            let walked =
                Walk::over_all(group, Vec::new(), &mut |walks| walk_group(group, first, walks, scope, work, collect))?;
            ends.extend(walked.into_iter().map(Some));
        }
        Ok(ends)
    }
}

/// Makes a run of each key that an index has found.
fn visit_lookups<F: Default>(
    part: &Part,
    number: usize,
    Lookups { snapshot, places, .. }: &Lookups,
    scope: Scope<'_>,
    work: &impl Fn(RunKeys<'_>, &mut RunOutput<'_>, &mut F) -> Result<()>,
    collect: &mut dyn FnMut(Piece<'_, F>) -> Result<()>,
) -> Result<()> {
    if scope.has_records {
        snapshot.each_record(|at, record| {
            let is_hidden = part.mask.as_ref().is_some_and(|mask| mask.hides_record(&record));
            if is_hidden { Ok(()) } else { collect(Piece::Record(at, record)) }
        })?;
    }
    let walker = &mut snapshot.walker();
    for &(offset, db) in places {
        let span = &Span { db, format: snapshot.format, bytes: offset..offset, last_key: offset };
        run_here(
            db,
            |out, found| work(RunKeys { walker, span, part, number, scope, names: None }, out, found),
            collect,
        )?;
    }
    Ok(())
}

fn walk_group<F: Default + Send>(
    parts: &[Part],
    first_number: usize,
    walks: Vec<Walk<'_>>,
    scope: Scope<'_>,
    work: &(impl Fn(RunKeys<'_>, &mut RunOutput<'_>, &mut F) -> Result<()> + Sync),
    collect: &mut (dyn FnMut(Piece<'_, F>) -> Result<()> + Send),
) -> Result<Vec<PartEnd>> {
    let inputs: &Vec<Input> = &parts.iter().map(|part| part.input.clone()).collect();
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
                let mut output = RunOutput { bytes: queue.spare_buffer(), overflow };
                let (walker, part, number) = (&mut walkers[run.input], &parts[run.input], first_number + run.input);
                if let Err(error) =
                    work(RunKeys { walker, span, part, number, scope, names: None }, &mut output, &mut found)
                {
                    run.ending = Some(Err(error));
                }
                bytes = output.bytes;
            }
            queue.hand_in(Done { run, output: bytes, found });
        }
    };
    std::thread::scope(|threads_scope| {
        for _ in 1..threads {
            // Those that could be started do all the work.
            let _ = thread::helper("work").and_then(|builder| builder.spawn_scoped(threads_scope, serve));
        }
        serve();
    });
    queue.outcome()
}

/// Does the work for keys that come from elsewhere than a sound dump, and collects the result at once.
pub(crate) fn run_here<F: Default>(
    db: u32,
    work: impl FnOnce(&mut RunOutput<'_>, &mut F) -> Result<()>,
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
    let (mut output, mut found) = (RunOutput { bytes: Vec::new(), overflow }, F::default());
    let worked = work(&mut output, &mut found);
    let output = output.bytes;
    failure.map_or(worked, Err)?;
    deliver(&output)?;
    collect(Piece::Found(found))
}
