//! The first pass: where the replay ends, and all that must be known before a command can be given to a partition.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, RangeInclusive};

use super::gather::NameFilter;
use super::generations::DbGenerations;
use super::key_groups::KeyGroups;
use crate::advice::Advice;
use crate::aof::effect::{self, DbChange, Effect, KeyPositions};
use crate::aof::families::opaque;
use crate::aof::{Log, LoggedCommand, ReplayOptions, StopPoint, Walked};
use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::{Error, Result};
use crate::text::scalar::counted;
use crate::text::time;

/// What a command does to more than its own keys.
enum Event {
    Dbs(DbChange),
    FlushSlots(Vec<RangeInclusive<u16>>),
}

#[derive(Default)]
pub(crate) struct ReplayPlan {
    /// The number of the first command that is not replayed.
    pub(crate) end: u64,
    pub(crate) ties: KeyGroups,
    pub(crate) named: NameFilter,
    /// As they are at the end.
    pub(crate) spaces: DbGenerations,
    /// Each with the number of its last flush.
    pub(crate) flushed_slots: BTreeMap<u16, u64>,
    /// The names of the time series that commands write to.
    pub(crate) series: BTreeSet<Vec<u8>>,
    pub(crate) has_times: bool,
    pub(crate) gaps: Gaps,
}

/// What decides whether a time can be found.
#[derive(Default)]
struct Times {
    of_base: Option<i64>,
    /// The first numbered command that has one, and that time.
    first: Option<(u64, i64)>,
    last: Option<i64>,
}

/// Finds the first transaction of which some commands are skipped, and others replayed.
#[derive(Default)]
struct Splits {
    /// The number of the latest `MULTI`, and whether the first command after it is skipped.
    latest: Option<(u64, bool)>,
    first: Option<u64>,
}

impl Splits {
    #[inline]
    fn note(&mut self, command: &LoggedCommand<'_>, is_skipped: bool) {
        let Some(multi) = command.transaction.filter(|multi| *multi != command.number) else { return };
        match self.latest {
            _ if command.words[0].eq_ignore_ascii_case(b"EXEC") => {}
            Some((latest, was_skipped)) if latest == multi => {
                self.first = self.first.or((was_skipped != is_skipped).then_some(multi));
            }
            _ => self.latest = Some((multi, is_skipped)),
        }
    }
}

impl ReplayPlan {
    pub(crate) fn of(log: &Log, options: &ReplayOptions, progress: &mut dyn FnMut(f64)) -> Result<Self> {
        let mut survey = Self { named: NameFilter::for_log_of(log.size()), ..Self::default() };
        let (mut events, mut stop) = (Vec::new(), None);
        let mut times = Times { of_base: log.aux(b"ctime"), ..Times::default() };
        let (mut splits, mut has_commands) = (Splits::default(), false);
        let mut ticks = super::Ticks::default();
        let before = if let Some(StopPoint::Command(number)) = options.before { number } else { u64::MAX };
        let walked = log.walk_before(before, options, |command| {
            ticks.now_and_then(|| progress(log.progress()));
            times.note(command);
            has_commands = true;
            if matches!(options.before, Some(StopPoint::Time(point)) if command.number > 0 && command.time >= Some(point)) {
                stop = Some((command.number, command.transaction.unwrap_or(command.number)));
                return Ok(ControlFlow::Break(()));
            }
            let is_skipped = options.is_skipped(command.number);
            splits.note(command, is_skipped);
            if !is_skipped {
                events.extend(survey.note(command).map(|event| (command.number, event)));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if walked.damage_count > 0 && !has_commands && log.dump().is_none() {
            let first = walked.damage.into_iter().next().map(|damage| damage.advise("no command could be salvaged"));
            return Err(first.unwrap_or_else(|| Error::damaged("no command could be salvaged")));
        }
        survey.gaps = walked.gaps_and_damage();
        survey.has_times = times.first.is_some();
        if let Some(StopPoint::Time(point)) = options.before
            && let Some(note) = times.check(point, &walked)?
        {
            survey.gaps.note(note);
        }
        let next = walked.commands + 1;
        let (at, end) = stop.unwrap_or((next, walked.open_transaction.unwrap_or(next)));
        survey.end = end;
        if let Some(multi) = splits.first.filter(|multi| *multi < end) {
            survey.gaps.note(Note::SplitTransaction(multi));
        }
        if !walked.is_stopped {
            check_numbers(options, &walked)?;
        } else if end < at {
            survey.note_stop_in_transaction(log, options, at)?;
        }
        for (number, event) in events.into_iter().filter(|(number, _)| *number < survey.end) {
            match event {
                Event::Dbs(change) => survey.spaces.apply(change),
                Event::FlushSlots(ranges) => {
                    survey.flushed_slots.extend(ranges.into_iter().flatten().map(|slot| (slot, number)));
                }
            }
        }
        if survey.ties.has_patterns() {
            survey.tie_matches(log, options)?;
        }
        survey.ties.settle();
        survey.named.settle();
        Ok(survey)
    }

    /// Only the rest of the AOF tells whether the transaction ever ends, or whether it is torn and hides later commands.
    fn note_stop_in_transaction(&mut self, log: &Log, options: &ReplayOptions, command: u64) -> Result<()> {
        let is_torn = |gap: &Gap| matches!(gap, Gap::TornTransaction(torn) if torn.end() + 1 < command);
        let mut walked =
            log.walk(&ReplayOptions { salvages: true, ..options.clone() }, |_| Ok(ControlFlow::Continue(())))?;
        let torn = walked.gaps.take(is_torn);
        if torn.is_empty() {
            self.gaps.note(Note::StopsAtMulti { command, multi: self.end });
        } else if !self.gaps.found.iter().any(|gap| is_torn(&gap.what)) {
            self.gaps.found.extend(torn);
        }
        Ok(())
    }

    fn tie_matches(&mut self, log: &Log, options: &ReplayOptions) -> Result<()> {
        log.walk_before(self.end, options, |command| {
            if let Effect::Keys(_, uses) = Effect::of(command.db, command.words) {
                self.ties.note_matches(&uses);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(())
    }

    /// A tie for a command that turns out not to be replayed does no harm, so only events wait for the end.
    #[inline]
    fn note(&mut self, command: &LoggedCommand<'_>) -> Option<Event> {
        if let Some(name) = effect::only_key(command.words) {
            self.named.add(name);
            return None;
        }
        match Effect::of(command.db, command.words) {
            Effect::Keys(spec, uses) => {
                for name in uses.names() {
                    self.named.add(name);
                }
                if !matches!(spec.keys, KeyPositions::Each(_)) {
                    self.ties.note(&uses);
                }
            }
            Effect::Opaque(found) if opaque::is_of_time_series(command.words[0]) => {
                self.series.extend(found.written.iter().map(|name| name.to_vec()));
            }
            Effect::Dbs(change) => return Some(Event::Dbs(change)),
            Effect::FlushSlots(ranges) => return Some(Event::FlushSlots(ranges)),
            _ => {}
        }
        None
    }
}

/// For a walk that has come to the end.
fn check_numbers(options: &ReplayOptions, walked: &Walked) -> Result<()> {
    let before = if let Some(StopPoint::Command(number)) = options.before { number - 1 } else { 0 };
    if options.skips.iter().map(|range| *range.start()).chain([before]).all(|number| number <= walked.commands) {
        return Ok(());
    }
    let why = format!("the log has only {}", counted(walked.commands, "command"));
    Err(Error::unfit(why).advise("`rdbfs log` shows the numbers, which start anew with each rewrite"))
}

impl Times {
    #[inline]
    fn note(&mut self, command: &LoggedCommand<'_>) {
        self.last = command.time;
        match command.time {
            Some(time) if command.number == 0 => self.of_base = Some(time),
            Some(time) if self.first.is_none() => self.first = Some((command.number, time)),
            _ => {}
        }
    }

    /// Fails unless the log tells the state at that time. It may give a warning.
    fn check(&self, point: i64, walked: &Walked) -> Result<Option<Note>> {
        let by_number = Advice::StopByNumber;
        let start = self.of_base.into_iter().chain(self.first.map(|(_, time)| time)).min();
        let Some(start) = start.filter(|_| self.first.is_some() || walked.commands == 0) else {
            let why = "the log has no timestamps, which a server writes only with `aof-timestamp-enabled yes`";
            return Err(Error::unfit(why).advise(by_number));
        };
        let [shown_point, shown_start] = [point, start].map(time::format_seconds);
        if point < start {
            let why = format!("{shown_point} is older than the base of the log, which starts at {shown_start}");
            return Err(Error::unfit(why).advise("only an earlier backup has that state"));
        }
        if let Some((number @ 2.., time)) = self.first.filter(|(_, time)| point < *time) {
            let time = time::format_seconds(time);
            let why = format!("the log has no timestamps before command {number}, which is of {time}");
            return Err(Error::unfit(why).advise(by_number));
        }
        if let Some(last) = self.last.filter(|_| !walked.is_stopped && walked.commands > 0) {
            return Ok(Some(Note::AllReplayed { point, last }));
        }
        Ok((point == start && self.of_base.is_some()).then_some(Note::BaseOfSameSecond(point)))
    }
}
