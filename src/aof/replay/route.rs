//! The second pass of a replay. It sends each command to the partition of its keys, with all that is needed to run it
//! there.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::ops::ControlFlow;

use super::generations::{DbGeneration, DbGenerations};
use super::key_groups::PARTITIONS;
use super::plan::ReplayPlan;
use super::spill::{SpillBuffer, SpillStore, SpillWriter};
use crate::aof::effect::{self, Effect, KeyPositions, SideEffects, UncomputedCommand};
use crate::aof::families::opaque;
use crate::aof::keyspace::{Clock, CommandContext};
use crate::aof::records::Words;
use crate::aof::{Log, LoggedCommand, ReplayOptions};
use crate::rdb::{Error, Result, slot};

/// The most names that are kept in each of `unknown_commands` and `module_commands`.
const MOST_LISTED_NAMES: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CommandAction {
    Run,
    /// Marks a key as unknown. The step's words are the command's name and the key.
    MakeUnknown,
    MakeUnknownIfThere,
}

/// A command in a partition. It is stored as its total length, then these fields, with each word preceded by its
/// length.
pub(crate) struct RoutedCommand<'a> {
    pub(crate) action: CommandAction,
    pub(crate) number: u64,
    pub(crate) context: CommandContext,
    pub(crate) words: &'a [&'a [u8]],
}

const HEAD_LEN: usize = 2 + 8 + 8 + 2 * (8 + 4);

impl RoutedCommand<'_> {
    #[inline]
    fn write(&self, out: &mut SpillWriter<'_>) -> Result<()> {
        let len = HEAD_LEN + self.words.iter().map(|word| 4 + word.len()).sum::<usize>();
        out.write_all(&(len as u32).to_le_bytes())?;
        out.write_all(&[self.action as u8, self.context.clock as u8])?;
        out.write_all(&self.number.to_le_bytes())?;
        out.write_all(&self.context.time.to_le_bytes())?;
        for space in [self.context.space, self.context.other_space] {
            out.write_all(&space.flush.to_le_bytes())?;
            out.write_all(&space.db.to_le_bytes())?;
        }
        for word in self.words {
            out.write_all(&(word.len() as u32).to_le_bytes())?;
            out.write_all(word)?;
        }
        Ok(())
    }

    /// Decodes a step. `record` does not include the leading length.
    #[inline]
    pub(crate) fn read<'w, 'r>(mut record: &'r [u8], words: &'w mut Words<'r>) -> Option<RoutedCommand<'w>> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let record = &mut record;
        let [action, clock] = take(record)?.map(usize::from);
        let action =
            *[CommandAction::Run, CommandAction::MakeUnknown, CommandAction::MakeUnknownIfThere].get(action)?;
        let clock = *[Clock::Unneeded, Clock::Logged, Clock::Missing].get(clock)?;
        let (number, time) = (u64::from_le_bytes(take(record)?), i64::from_le_bytes(take(record)?));
        let mut space =
            || Some(DbGeneration { flush: u64::from_le_bytes(take(record)?), db: u32::from_le_bytes(take(record)?) });
        let context = CommandContext { space: space()?, other_space: space()?, time, clock };
        while let Some(len) = take(record) {
            words.push(record.split_off(..u32::from_le_bytes(len) as usize)?);
        }
        Some(RoutedCommand { action, number, context, words })
    }
}

#[derive(Default)]
pub(crate) struct RoutedLog {
    pub(crate) partitions: Vec<SpillBuffer>,
    /// The commands that change function libraries, each as its number and its words.
    pub(crate) function_commands: Vec<(u64, Vec<Vec<u8>>)>,
    /// The names of the commands that may have changed any key, each with the number of its first use.
    pub(crate) unknown_commands: BTreeMap<Vec<u8>, u64>,
    /// The names of the commands that change a module's own records, each with the number of its first use.
    pub(crate) module_commands: BTreeMap<Vec<u8>, u64>,
    pub(crate) commands: u64,
    /// The time of the last command, in Unix seconds.
    pub(crate) time: Option<i64>,
}

/// Maps each time series to the destinations of its compaction rules, which a write to it also changes.
pub(crate) type Compactions = HashMap<Vec<u8>, Vec<Vec<u8>>>;

struct Router<'a> {
    plan: &'a ReplayPlan,
    compactions: &'a Compactions,
    /// The space that each db shows at the current command.
    spaces: DbGenerations,
    writers: Vec<SpillWriter<'a>>,
    /// The AOF's modification time in Unix seconds, which is used for commands that have no timestamp.
    modified: i64,
    first_skipped: u64,
    routed: RoutedLog,
}

pub(crate) fn route(
    log: &Log,
    options: &ReplayOptions,
    plan: &ReplayPlan,
    compactions: &Compactions,
    progress: &mut dyn FnMut(f64),
) -> Result<RoutedLog> {
    let (scratch, end) = (SpillStore::default(), plan.end);
    let mut router = Router {
        plan,
        compactions,
        spaces: DbGenerations::default(),
        writers: (0..PARTITIONS).map(|_| SpillWriter::new(&scratch)).collect(),
        modified: log.modified().unwrap_or(0),
        first_skipped: options.skips.iter().map(|range| *range.start()).min().unwrap_or(u64::MAX),
        routed: RoutedLog::default(),
    };
    let mut ticks = super::Ticks::default();
    let walked = log.walk_before(end, options, |command| {
        ticks.now_and_then(|| progress(log.progress()));
        if !options.is_skipped(command.number) {
            router.command(command)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    if walked.commands + 1 < end {
        return Err(Error::from(std::io::Error::other("the log was cut or overwritten while it was read")));
    }
    let partitions = router.writers.into_iter().map(SpillWriter::finish).collect::<std::io::Result<_>>()?;
    Ok(RoutedLog { partitions, ..router.routed })
}

impl Router<'_> {
    #[inline]
    fn command(&mut self, command: &LoggedCommand<'_>) -> Result<()> {
        self.routed.commands += u64::from(command.number > 0);
        self.routed.time = command.time;
        let (space, time) = (self.spaces.of(command.db), command.time.unwrap_or(self.modified).saturating_mul(1000));
        let clock = match command.time {
            _ if command.number < self.first_skipped => Clock::Unneeded,
            Some(_) => Clock::Logged,
            None => Clock::Missing,
        };
        let context = CommandContext { space, other_space: space, time, clock };
        let mut step =
            RoutedCommand { action: CommandAction::Run, number: command.number, context, words: command.words };
        if let Some(name) = effect::only_key(command.words) {
            return self.send(name, &step);
        }
        match Effect::of(command.db, command.words) {
            Effect::Keys(spec, uses) => match spec.keys {
                KeyPositions::Each(width) => {
                    for group in command.words[1..].chunks(width) {
                        let words: Words<'_> = [command.words[0]].iter().chain(group).copied().collect();
                        self.send(group[0], &RoutedCommand { words: &words, ..step })?;
                    }
                }
                _ => {
                    if let Some((db, _)) = uses.elsewhere {
                        step.context.other_space = self.spaces.of(db);
                    }
                    uses.names().next().map_or(Ok(()), |name| self.send(name, &step))?;
                }
            },
            Effect::Opaque(found) => self.opaque(&step, &found)?,
            Effect::Dbs(change) => self.spaces.apply(change),
            Effect::Functions => {
                let words = command.words.iter().map(|word| word.to_vec()).collect();
                self.routed.function_commands.push((command.number, words));
            }
            Effect::FlushSlots(_) | Effect::Nothing => {}
        }
        Ok(())
    }

    fn opaque(&mut self, step: &RoutedCommand<'_>, found: &UncomputedCommand<'_>) -> Result<()> {
        let (verb, compactions) = (step.words[0], self.compactions);
        for name in &found.written {
            self.send(name, &RoutedCommand { action: CommandAction::MakeUnknown, words: &[verb, name], ..*step })?;
            for linked in compactions.get(*name).filter(|_| opaque::is_of_time_series(verb)).into_iter().flatten() {
                self.send(
                    linked,
                    &RoutedCommand { action: CommandAction::MakeUnknownIfThere, words: &[verb, linked], ..*step },
                )?;
            }
        }
        for name in found.suspects {
            self.send(
                name,
                &RoutedCommand { action: CommandAction::MakeUnknownIfThere, words: &[verb, name], ..*step },
            )?;
        }
        let named = match found.reach {
            SideEffects::Nothing => return Ok(()),
            SideEffects::ModuleRecords => &mut self.routed.module_commands,
            SideEffects::AnyKey => &mut self.routed.unknown_commands,
        };
        if named.len() < MOST_LISTED_NAMES {
            named.entry(verb.to_ascii_uppercase()).or_insert(step.number);
        }
        Ok(())
    }

    #[inline]
    fn send(&mut self, name: &[u8], step: &RoutedCommand<'_>) -> Result<()> {
        let ReplayPlan { ties, spaces, flushed_slots, .. } = self.plan;
        // In a cluster, all the keys of a command are in one slot, so one key shows whether a later flush undoes it.
        if !flushed_slots.is_empty() && flushed_slots.get(&slot::of(name)).is_some_and(|last| step.number < *last) {
            return Ok(());
        }
        match ties.partition(name, spaces.db_of(step.context.space).is_none()) {
            Some(partition) => step.write(&mut self.writers[partition]),
            None => Ok(()),
        }
    }
}
