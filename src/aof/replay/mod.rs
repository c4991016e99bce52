//! Working out the state after a log's commands, in far less memory than that state takes.
//!
//! A [survey] finds the keys that commands [tie](ties) together. A second pass [routes](route) each command to one of
//! many partitions, on disk. Then each partition is [run] by itself, on any core, and its [output] goes to disk too.
//! So only one partition's keys are decoded at a time on each core.

mod output;
mod rope;
mod route;
mod run;
pub(super) mod spaces;
mod survey;
mod ties;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::Mutex;

use super::args::{Args, Stop};
use super::families::{functions, opaque};
use super::keyspace::{Base, Keyspace};
use super::{Log, Options};
use crate::rdb::element::Fields;
use crate::rdb::{Error, Format, Result, slot};
use crate::snapshot::inputs::Inputs;
use crate::snapshot::mask::Mask;
use crate::snapshot::replayed::Replayed;
use crate::snapshot::tail::Tail;
use crate::snapshot::{Snapshot, Union, blocking};
use crate::text::scalar::counted;
use crate::thread;
use output::Output;
use rope::{Rope, Scratch};
use route::{Compactions, Routed};
use run::Refusals;
use survey::Survey;

/// The first versions with streams, and with functions and manifests.
const OLDEST_VERSION: u16 = 9;
const MANIFEST_VERSION: u16 = 10;

#[derive(Default)]
struct Ticks(u16);

impl Ticks {
    #[inline]
    fn now_and_then(&mut self, work: impl FnOnce()) {
        self.0 = self.0.wrapping_add(1);
        if self.0 == 0 {
            work();
        }
    }
}

struct Replay<'a> {
    log: &'a Log,
    base: Option<Arc<Snapshot>>,
    format: Format,
    survey: Survey,
    scratch: Scratch,
    refusals: Refusals,
    warnings: Vec<String>,
    /// What is unknown, and no key.
    losses: Vec<String>,
}

pub fn replay(log: &Log, options: &Options, progress: &mut dyn FnMut(f64)) -> Result<Inputs> {
    // Its scan runs beside the two passes.
    let base = log.snapshot()?;
    let mut survey = Survey::of(log, options, &mut |fraction| progress(0.1 * fraction))?;
    let warnings = log.flaw.iter().chain(&log.warnings).cloned().chain(survey.warnings.drain(..)).collect();
    let mut replay = Replay {
        log,
        format: server_format(log, base.as_deref(), &survey),
        base,
        survey,
        scratch: Scratch::default(),
        refusals: Refusals::default(),
        warnings,
        losses: Vec::new(),
    };
    let compactions = replay.compactions()?;
    let routing = &mut |fraction| progress(0.1 + 0.2 * fraction);
    let mut routed = route::route(log, options, &mut replay.survey, &compactions, routing)?;
    let partitions = std::mem::take(&mut routed.partitions);
    let mut output = replay.run_all(partitions, &mut |fraction| progress(0.3 + 0.7 * fraction))?;
    replay.hide_flushed_slots(&mut output)?;
    replay.finish(routed, output)
}

fn server_format(log: &Log, base: Option<&Snapshot>, survey: &Survey) -> Format {
    let oldest = if log.manifest.is_some() || survey.has_times { MANIFEST_VERSION } else { OLDEST_VERSION };
    match base {
        Some(base) if base.format.version >= oldest => base.format.nearest_known(),
        _ => Format::redis(oldest),
    }
}

/// What one thread has made of its partitions.
#[derive(Default)]
struct Share {
    outputs: Vec<(usize, Output)>,
    refusals: Refusals,
    has_relative_expiry: bool,
}

impl Replay<'_> {
    /// The base, once all its keys can be looked up.
    fn indexed_base(&self) -> Result<Option<&Arc<Snapshot>>> {
        let Some(base) = &self.base else { return Ok(None) };
        let ending = blocking(|| base.ending()).map_err(|error| base.input.blame(error))?;
        if self.log.parts[0].commands_at.is_none() && !matches!(ending.tail, Tail::Nothing | Tail::CommandsElsewhere) {
            return Err(base.input.blame(Error::damaged("something follows the end of the base").at(ending.eof.end)));
        }
        Ok(Some(base))
    }

    fn compactions(&self) -> Result<Compactions> {
        let mut compactions = Compactions::new();
        if self.survey.series.is_empty() {
            return Ok(compactions);
        }
        let Some(base) = self.indexed_base()? else { return Ok(compactions) };
        for name in &self.survey.series {
            let linked = opaque::linked_series(base, name).map_err(|error| base.input.blame(error))?;
            compactions.insert(name.clone(), linked);
        }
        Ok(compactions)
    }

    fn run_all(&mut self, partitions: Vec<Rope>, progress: &mut dyn FnMut(f64)) -> Result<Output> {
        let mut waiting: Vec<(usize, Rope)> = partitions.into_iter().enumerate().collect();
        waiting.retain(|(_, rope)| rope.size() > 0);
        if waiting.is_empty() {
            return Ok(Output::default());
        }
        // The largest is taken first, so that it does not run alone at the end.
        waiting.sort_by_key(|(_, rope)| rope.size());
        let (base, count, waiting) = (self.indexed_base()?, waiting.len(), Mutex::new(waiting));
        let serve = |progress: &mut dyn FnMut(f64)| {
            let share = self.serve(base, &waiting, &mut |left| progress(1.0 - left as f64 / count as f64));
            share.inspect_err(|_| waiting.lock().clear())
        };
        let shares: Vec<Result<Share>> = std::thread::scope(|scope| {
            let spawn = |_| thread::helper("replay").and_then(|it| it.spawn_scoped(scope, || serve(&mut |_| {}))).ok();
            let helpers: Vec<_> = (1..thread::limit().min(count)).filter_map(spawn).collect();
            let mut shares = vec![serve(progress)];
            for helper in helpers {
                shares.push(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            shares
        });
        let (mut outputs, mut has_relative_expiry) = (BTreeMap::new(), false);
        for share in shares {
            let share = share.map_err(|error| self.blame_base(error))?;
            outputs.extend(share.outputs);
            self.refusals.merge(share.refusals);
            has_relative_expiry |= share.has_relative_expiry;
        }
        if has_relative_expiry {
            let warning = "the log gives some expiries as distances, which count from now, as they would in a server";
            self.warnings.push(warning.into());
        }
        let mut all = Output::default();
        for output in outputs.into_values() {
            all.append(output);
        }
        Ok(all)
    }

    /// Nothing else that a partition reads can be damaged.
    fn blame_base(&self, error: Error) -> Error {
        match &self.base {
            Some(base) if error.io().is_none() => base.input.blame(error),
            _ => error,
        }
    }

    /// `progress` hears how many partitions are left.
    fn serve(
        &self,
        base: Option<&Arc<Snapshot>>,
        waiting: &Mutex<Vec<(usize, Rope)>>,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Share> {
        let flushed_slots = &self.survey.flushed_slots;
        let base = base.map(|snapshot| Base { snapshot, flushed_slots, walker: snapshot.walker() });
        let (mut keys, mut share) = (Keyspace::new(base, self.format), Share::default());
        loop {
            let mut left = waiting.lock();
            let Some((number, partition)) = left.pop() else { break };
            let count = left.len();
            drop(left);
            progress(count);
            share.refusals.merge(run::run(partition, &mut keys)?);
            share.outputs.push((number, Output::of(&mut keys, &self.survey.spaces, &self.scratch)?));
        }
        Ok(Share { has_relative_expiry: keys.has_relative_expiry, ..share })
    }

    fn hide_flushed_slots(&self, output: &mut Output) -> Result<()> {
        if self.survey.flushed_slots.is_empty() {
            return Ok(());
        }
        let Some(base) = self.indexed_base()? else { return Ok(()) };
        let dbs: Vec<u32> = base.index().catalog.dbs.keys().copied().collect();
        for db in dbs {
            let listed = blocking(|| {
                base.each_key(
                    db,
                    0,
                    |_, _| true,
                    |_, kind, walker| {
                        if self.survey.flushed_slots.contains_key(&slot::of(&walker.key.name)) {
                            output.hidden.push(walker.key.start);
                            output.hidden_counts.entry(db).or_default().add(kind, walker.key.meta.expires.is_some());
                        }
                        Ok(ControlFlow::Continue(()))
                    },
                )
            });
            let _ended = listed.map_err(|error| base.input.blame(error))?;
        }
        Ok(())
    }

    /// All of them, if a command has changed any.
    fn libraries(&mut self, commands: &[(u64, Vec<Vec<u8>>)]) -> Result<Vec<Vec<u8>>> {
        let mut libraries = functions::Libraries::default();
        if let Some(base) = self.base.clone().filter(|_| !commands.is_empty()) {
            let base = Union::from(base);
            for place in blocking(|| base.libraries())? {
                libraries.put(base.code_at(&place)?);
            }
        }
        for (number, words) in commands {
            let words: Vec<&[u8]> = words.iter().map(Vec::as_slice).collect();
            match libraries.run(Args(&words[1..])) {
                Ok(()) => {}
                Err(Stop::Refused(why)) => self.refusals.add(*number, words[0], why),
                Err(Stop::Unknown(why)) => {
                    let command = run::described(*number, words[0]);
                    self.losses.push(format!("the function libraries may be wrong, as {command} {why}"));
                }
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
        Ok(libraries.into_codes())
    }

    /// Those that say which server the data is of, and of when.
    fn aux_fields(&self, time: Option<i64>) -> Result<Fields> {
        let mut fields = Fields::new();
        if let Some(base) = self.base.as_ref().filter(|base| base.format.version == self.format.version) {
            fields = base.input.preface()?.1;
            fields.retain(|(name, _)| matches!(&name[..], b"redis-ver" | b"valkey-ver" | b"redis-bits"));
        }
        fields.extend(time.or(self.log.modified()).map(|time| (b"ctime".into(), time.to_string().into())));
        Ok(fields)
    }

    fn finish(mut self, routed: Routed, mut output: Output) -> Result<Inputs> {
        let libraries = self.libraries(&routed.function_commands)?;
        let version = output.version.max(if libraries.is_empty() { 0 } else { MANIFEST_VERSION });
        let format = Format::of_version(version.max(self.format.version));
        let aux = self.aux_fields(routed.time)?;
        let changed = output::dump(format, &aux, &libraries, output.changed, &self.scratch)?;
        let unknown = output::dump(format, &aux, &[], output.unknown, &self.scratch)?;

        output.hidden.sort_unstable();
        output.hidden.shrink_to_fit();
        let mask = Mask {
            hidden: output.hidden,
            hidden_counts: output.hidden_counts,
            dbs: self.survey.spaces.of_base(),
            hides_libraries: !routed.function_commands.is_empty(),
        };
        if let Some((_, first)) = &self.refusals.first {
            let count = counted(self.refusals.count, "command");
            self.warnings.push(format!("passed over {count} that a server would refuse too; the first is {first}"));
        }
        for (name, number) in &routed.unaccounted {
            let first = run::described(*number, name.trim_matches('"').as_bytes());
            self.losses.push(format!("{first} and its like may have changed more than rdbfs can name"));
        }
        let replayed = Replayed {
            base: self.base,
            unknown,
            unknown_count: output.unknown_count,
            files: self.log.parts.iter().map(|part| part.input.clone()).collect(),
            manifest: self.log.manifest.clone(),
            commands: routed.commands,
            time: routed.time,
            losses: self.losses,
        };
        Inputs::of_replay(changed, mask, replayed, self.warnings)
    }
}
