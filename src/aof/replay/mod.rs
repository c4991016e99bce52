//! Working out the state after a log's commands, in far less memory than that state takes.
//!
//! A [survey] finds the keys that commands [tie](ties) together. A second pass [routes](route) each command to one of
//! many partitions, on disk, while the keys that they name are [gathered](gather) from the base. Then each partition is
//! [run] by itself, on any core, and its [output] goes to disk too. So each core has only one partition's keys decoded.

pub(super) mod gather;
pub(crate) mod generations;
pub(crate) mod key_groups;
pub(crate) mod mask;
mod output;
pub(crate) mod plan;
pub(super) mod remarks;
pub(crate) mod replayed;
mod route;
mod run;
pub(crate) mod runner;
pub(crate) mod spill;

use std::ops::ControlFlow;
use std::sync::Arc;

use super::args::{Args, CommandError, keyword};
use super::families::{functions, opaque};
use super::replay::plan::ReplayPlan;
use super::replay::runner::{Partition, PartitionRunner};
use super::replay::spill::{SpillBuffer, SpillStore};
use super::{Log, ReplayOptions};
use crate::gaps::{Gap, Gaps};
use crate::index::keys::MarkerRole;
use crate::index::{Snapshot, blocking};
use crate::rdb::element::Fields;
use crate::rdb::{Error, Format, Kind, Result, Walker, slot};
use crate::source::tail::Tail;
use crate::sys::thread;
use mask::Mask;
use output::ReplayOutput;
use remarks::{ReplayRemarks, described};
use replayed::Replayed;
use route::{Compactions, RoutedLog};

/// The first versions with streams, and with functions and manifests.
const OLDEST_VERSION: u16 = 9;
const MANIFEST_VERSION: u16 = 10;
/// The version in which Redis added the expiries of hash fields. Valkey has those too, but loads no file of this version.
const FORKED_VERSION: u16 = 12;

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
    survey: ReplayPlan,
    scratch: SpillStore,
    remarks: ReplayRemarks,
    gaps: Gaps,
}

pub(crate) fn replay(log: &Log, options: &ReplayOptions, progress: &mut dyn FnMut(f64)) -> Result<Replayed> {
    // Its scan runs beside the two passes.
    let base = log.snapshot()?;
    let mut survey = ReplayPlan::of(log, options, &mut |fraction| progress(0.1 * fraction))?;
    let mut gaps = log.gaps.clone();
    gaps.merge(std::mem::take(&mut survey.gaps));
    let mut replay = Replay {
        log,
        format: server_format(log, base.as_deref(), &survey),
        base,
        survey,
        scratch: SpillStore::default(),
        remarks: ReplayRemarks::default(),
        gaps,
    };
    let (mut routed, gathered) = replay.route_and_gather(options, &mut |fraction| progress(0.1 + 0.2 * fraction))?;
    let partitions = std::mem::take(&mut routed.partitions);
    let mut output = replay.run_all(partitions, gathered, &mut |fraction| progress(0.3 + 0.7 * fraction))?;
    replay.hide_flushed_slots(&mut output)?;
    replay.finish(routed, output)
}

fn server_format(log: &Log, base: Option<&Snapshot>, survey: &ReplayPlan) -> Format {
    let oldest = if log.manifest.is_some() || survey.has_times { MANIFEST_VERSION } else { OLDEST_VERSION };
    match base {
        Some(base) if base.format.version >= oldest => base.format.nearest_known(),
        _ => Format::redis(oldest),
    }
}

/// In all its dbs. Its scan has ended.
fn each_key_of(base: &Arc<Snapshot>, mut visit: impl FnMut(Kind, &mut Walker) -> Result<()>) -> Result<()> {
    let dbs: Vec<u32> = base.index().catalog.dbs.keys().copied().collect();
    let mut go_on = |_, kind, walker: &mut Walker| Ok(ControlFlow::Continue(visit(kind, walker)?));
    for db in dbs {
        let _ended = blocking(|| base.each_key(db, 0, |_, _| true, &mut go_on))?;
    }
    Ok(())
}

impl Replay<'_> {
    /// The base, once all its keys can be looked up.
    fn indexed_base(&self) -> Result<Option<&Arc<Snapshot>>> {
        let Some(base) = &self.base else { return Ok(None) };
        let ending = blocking(|| base.ending()).map_err(|error| base.input.blame(error))?;
        if self.log.files[0].commands_at.is_none() && !matches!(ending.tail, Tail::Nothing | Tail::CommandsElsewhere) {
            return Err(base.input.blame(Error::damaged("something follows the end of the base").at(ending.eof.end)));
        }
        Ok(Some(base))
    }

    fn compactions(&self, options: &ReplayOptions) -> Result<Compactions> {
        let mut compactions = Compactions::new();
        if self.survey.series.is_empty() {
            return Ok(compactions);
        }
        let Some(base) = self.indexed_base()? else { return Ok(compactions) };
        let linked_to = |name: &[u8]| opaque::linked_series(base, name).map_err(|error| base.input.blame(error));
        for name in &self.survey.series {
            compactions.insert(name.clone(), linked_to(name)?);
        }
        if !self.survey.series.iter().any(|name| self.survey.ties.is_tied(name)) {
            return Ok(compactions);
        }
        // A series takes its rules along to a new name.
        self.log.walk_before(self.survey.end, options, |command| {
            if let [verb, from, to] = command.words
                && matches!(&keyword(verb)[..], b"RENAME" | b"RENAMENX")
            {
                let mut linked = linked_to(from)?;
                linked.extend(compactions.get(*from).into_iter().flatten().cloned());
                for name in linked {
                    let known = compactions.entry(to.to_vec()).or_default();
                    if !known.contains(&name) {
                        known.push(name);
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(compactions)
    }

    /// Neither needs the other, so they run side by side.
    fn route_and_gather(
        &self,
        options: &ReplayOptions,
        progress: &mut dyn FnMut(f64),
    ) -> Result<(RoutedLog, Vec<SpillBuffer>)> {
        let compactions = self.compactions(options)?;
        let gather = || match self.indexed_base()? {
            Some(base) => gather::gather(base, &self.survey).map_err(|error| self.blame_base(error)),
            None => Ok(Vec::new()),
        };
        let mut route = || route::route(self.log, options, &self.survey, &compactions, progress);
        if self.survey.named.is_empty() {
            return Ok((route()?, Vec::new()));
        }
        std::thread::scope(|scope| {
            let builder = thread::helper("gather").ok().filter(|_| thread::limit() > 1);
            let helper = builder.and_then(|builder| builder.spawn_scoped(scope, gather).ok());
            let routed = route()?;
            let gathered = match helper {
                Some(helper) => thread::join(helper),
                None => gather(),
            };
            Ok((routed, gathered?))
        })
    }

    fn run_all(
        &mut self,
        commands: Vec<SpillBuffer>,
        gathered: Vec<SpillBuffer>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<ReplayOutput> {
        let mut gathered = gathered.into_iter();
        let partition = |(number, commands)| Partition { number, commands, gathered: gathered.next() };
        let mut partitions: Vec<Partition> = commands.into_iter().enumerate().map(partition).collect();
        partitions.retain(|partition| partition.commands.size() > 0);
        if partitions.is_empty() {
            return Ok(ReplayOutput::default());
        }
        let base = self.indexed_base()?.map(|base| &**base);
        let crew = PartitionRunner { base, format: self.format, survey: &self.survey, scratch: &self.scratch };
        let (output, remarks) = crew.run(partitions, progress).map_err(|error| self.blame_base(error))?;
        self.remarks = remarks;
        Ok(output)
    }

    /// Nothing else that a partition reads can be damaged.
    fn blame_base(&self, error: Error) -> Error {
        match &self.base {
            Some(base) if error.io().is_none() => base.input.blame(error),
            _ => error,
        }
    }

    fn hide_flushed_slots(&self, output: &mut ReplayOutput) -> Result<()> {
        if self.survey.flushed_slots.is_empty() {
            return Ok(());
        }
        let Some(base) = self.indexed_base()? else { return Ok(()) };
        let listed = each_key_of(base, |kind, Walker { key, .. }| {
            if self.survey.flushed_slots.contains_key(&slot::of(&key.name)) {
                output.hidden.push(key.start);
                output.hidden_counts.entry(key.db).or_default().add(kind, key.meta.expires.is_some());
            }
            Ok(())
        });
        listed.map_err(|error| base.input.blame(error))
    }

    /// All of them, if a command has changed any.
    fn libraries(&mut self, commands: &[(u64, Vec<Vec<u8>>)]) -> Result<Vec<Vec<u8>>> {
        let mut libraries = functions::Libraries::default();
        if let Some(base) = self.base.clone().filter(|_| !commands.is_empty()) {
            blocking(|| base.ending())?;
            for marker in base.index().catalog.markers.iter().filter(|marker| marker.role == MarkerRole::Function) {
                libraries.put(base.code_at(marker.range.start)?);
            }
        }
        for (number, words) in commands {
            let words: Vec<&[u8]> = words.iter().map(Vec::as_slice).collect();
            match libraries.run(Args(&words[1..])) {
                Ok(()) => {}
                Err(CommandError::Refused(why)) => self.remarks.refuse(*number, words[0], why),
                Err(CommandError::Unknown(why)) => {
                    self.gaps.add(Gap::UnknownLibraries { command: described(*number, words[0]), why });
                }
                Err(CommandError::Failed(error)) => return Err(error),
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

    fn finish(mut self, routed: RoutedLog, mut output: ReplayOutput) -> Result<Replayed> {
        let libraries = self.libraries(&routed.function_commands)?;
        let version = output.version.max(if libraries.is_empty() { 0 } else { MANIFEST_VERSION });
        let format = Format::of_version(version.max(self.format.version));
        let aux = self.aux_fields(routed.time.or(self.log.aux(b"ctime").filter(|_| routed.commands == 0)))?;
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
        self.remarks.add_notes_to(&mut self.gaps);
        for (name, number) in &routed.unknown_commands {
            self.gaps.add(Gap::UnknownCommand(described(*number, name)));
        }
        for (name, number) in &routed.module_commands {
            self.gaps.add(Gap::UnknownModuleRecords(described(*number, name)));
        }
        Ok(Replayed {
            changed,
            base: self.base,
            mask: mask.into(),
            unknown,
            unknown_count: output.unknown_count,
            file_count: self.log.files.len(),
            stored_size: self.log.files.iter().map(|file| file.input.size()).sum(),
            commands: routed.commands,
            time: routed.time,
            is_format_guessed: self.format.version < FORKED_VERSION && format.version == FORKED_VERSION,
            gaps: self.gaps,
        })
    }
}
