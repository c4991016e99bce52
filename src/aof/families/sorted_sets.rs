//! Sorted sets.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;

use super::sets::Set;
use super::zset::{ScoredMember, Zset};
use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS, double, integer, places};
use crate::aof::c_text::lenient_double;
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::Keyspace;
use crate::aof::value::DecodedCollection;
use crate::rdb::Kind;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("ZADD", add),
    CommandSpec::simple("ZINCRBY", increase),
    CommandSpec::simple("ZREM", remove),
    CommandSpec::simple("ZPOPMIN", |keys, args| pop(keys, args, false)),
    CommandSpec::simple("ZPOPMAX", |keys, args| pop(keys, args, true)),
    CommandSpec::simple("ZREMRANGEBYRANK", |keys, args| remove_range(keys, args, RangeKind::Rank)),
    CommandSpec::simple("ZREMRANGEBYSCORE", |keys, args| remove_range(keys, args, RangeKind::Score)),
    CommandSpec::simple("ZREMRANGEBYLEX", |keys, args| remove_range(keys, args, RangeKind::Member)),
    CommandSpec::new("ZRANGESTORE", KeyPositions::Own(target_and_source), store_range),
    CommandSpec::new("ZUNIONSTORE", KeyPositions::Own(target_and_sources), |keys, args| combine(keys, args, union)),
    CommandSpec::new("ZINTERSTORE", KeyPositions::Own(target_and_sources), |keys, args| {
        combine(keys, args, intersection)
    }),
    CommandSpec::new("ZDIFFSTORE", KeyPositions::Own(target_and_sources), |keys, args| combine(keys, args, difference)),
];

pub(crate) fn target_and_source(mut args: Args<'_>) -> CommandResult<Uses<'_>> {
    Ok(Uses::storing(args.word()?, &[args.word()?]))
}

fn target_and_sources(mut args: Args<'_>) -> CommandResult<Uses<'_>> {
    Ok(Uses::storing(args.word()?, args.counted(1)?))
}

#[derive(Default)]
struct ZaddOptions {
    only_new: bool,
    only_old: bool,
    only_higher: bool,
    only_lower: bool,
    is_step: bool,
}

impl ZaddOptions {
    fn put(&self, zset: &mut Zset, member: &[u8], given: f64) -> CommandResult {
        let Some(old) = zset.score(member) else {
            if !self.only_old {
                zset.put(member, given);
            }
            return Ok(());
        };
        let new = if self.is_step { old + given } else { given };
        if self.only_new || new == old || (self.only_higher && new < old) || (self.only_lower && new > old) {
            return Ok(());
        }
        if new.is_nan() {
            return Err(CommandError::Refused("the score would not be a number"));
        }
        zset.put(member, new);
        Ok(())
    }
}

fn add(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, mut adding) = (args.word()?, ZaddOptions::default());
    loop {
        let mut after = args;
        match after.keyword().as_deref() {
            Some(b"NX") => adding.only_new = true,
            Some(b"XX") => adding.only_old = true,
            Some(b"GT") => adding.only_higher = true,
            Some(b"LT") => adding.only_lower = true,
            Some(b"INCR") => adding.is_step = true,
            Some(b"CH") => {}
            _ => break,
        }
        args = after;
    }
    let zset = keys.edit_or_new(name)?;
    args.pairs()?.iter().try_for_each(|[score, member]| adding.put(zset, member, double(score)?))
}

fn increase(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, step, member] = args.exactly()?;
    ZaddOptions { is_step: true, ..ZaddOptions::default() }.put(keys.edit_or_new(name)?, member, double(step)?)
}

fn remove(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(zset) = keys.edit::<Zset>(args.word()?)? else { return Ok(()) };
    for member in args.rest()? {
        zset.take(member);
    }
    Ok(())
}

fn remove_ranks(zset: &mut Zset, ranks: Range<usize>) {
    let members: Vec<ScoredMember> = zset.by_rank(ranks).cloned().collect();
    for scored in members {
        zset.take(&scored.member);
    }
}

fn pop(keys: &mut Keyspace<'_>, mut args: Args<'_>, from_top: bool) -> CommandResult {
    let Some(zset) = keys.edit::<Zset>(args.word()?)? else { return Ok(()) };
    let len = zset.count();
    let count = if args.is_empty() { 1 } else { args.count()? }.min(len);
    remove_ranks(zset, if from_top { len - count..len } else { 0..count });
    args.end()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum RangeKind {
    Rank,
    Score,
    Member,
}

fn score_bound(word: &[u8]) -> CommandResult<Bound<f64>> {
    let bound = match word {
        [b'(', score @ ..] => lenient_double(score).map(Excluded),
        score => lenient_double(score).map(Included),
    };
    bound.ok_or(UNKNOWN_ARGUMENTS)
}

/// Parses one end of a `BYLEX` range. `open` is the sign, `-` or `+`, that makes this end unbounded. The opposite sign
/// makes the range empty, which is returned as `None`.
fn member_bound(word: &[u8], open: u8) -> CommandResult<Option<Bound<&[u8]>>> {
    match word {
        [b'(', member @ ..] => Ok(Some(Excluded(member))),
        [b'[', member @ ..] => Ok(Some(Included(member))),
        [sign @ (b'-' | b'+')] | [sign @ (b'-' | b'+'), 0, ..] => Ok((*sign == open).then_some(Unbounded)),
        _ => Err(UNKNOWN_ARGUMENTS),
    }
}

/// Returns the ranks of the members between two bounds.
fn ranks_within(zset: &mut Zset, by: RangeKind, low: &[u8], high: &[u8]) -> CommandResult<Range<usize>> {
    match by {
        RangeKind::Rank => Ok(places(integer(low)?, integer(high)?, zset.count())),
        RangeKind::Score => Ok(zset.ranks_of_scores(score_bound(low)?, score_bound(high)?)),
        RangeKind::Member => match (member_bound(low, b'-')?, member_bound(high, b'+')?) {
            (Some(low), Some(high)) => zset.ranks_of_members(low, high),
            _ => Ok(0..0),
        },
    }
}

fn remove_range(keys: &mut Keyspace<'_>, args: Args<'_>, by: RangeKind) -> CommandResult {
    let [name, low, high] = args.exactly()?;
    let Some(zset) = keys.edit::<Zset>(name)? else { return Ok(()) };
    let ranks = ranks_within(zset, by, low, high)?;
    remove_ranks(zset, ranks);
    Ok(())
}

/// Returns the part `taken` of a range of ranks. It counts from the highest of them if `is_reversed`.
pub(super) fn limited(ranks: Range<usize>, taken: Range<usize>, is_reversed: bool) -> Range<usize> {
    let (first, end) = (taken.start.min(ranks.len()), taken.end.min(ranks.len()));
    if is_reversed { ranks.end - end..ranks.end - first } else { ranks.start + first..ranks.start + end }
}

fn store_range(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (target, source, start, stop) = (args.word()?, args.word()?, args.word()?, args.word()?);
    let (mut by, mut is_reversed, mut offset, mut count) = (RangeKind::Rank, false, 0, usize::MAX);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"BYSCORE" => by = RangeKind::Score,
            b"BYLEX" => by = RangeKind::Member,
            b"REV" => is_reversed = true,
            // A negative offset makes the result unknown, because releases treat it differently. A negative count means
            // no limit.
            b"LIMIT" => (offset, count) = (args.count()?, usize::try_from(args.integer()?).unwrap_or(usize::MAX)),
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    let Some(zset) = keys.read::<Zset>(source)? else { return keys.remove(target) };
    let ranks = match (by, is_reversed) {
        (RangeKind::Rank, false) => ranks_within(zset, by, start, stop)?,
        (RangeKind::Rank, true) => limited(0..zset.count(), ranks_within(zset, by, start, stop)?, true),
        (_, false) => limited(ranks_within(zset, by, start, stop)?, offset..offset.saturating_add(count), false),
        (_, true) => limited(ranks_within(zset, by, stop, start)?, offset..offset.saturating_add(count), true),
    };
    let result: Zset = zset.by_rank(ranks).cloned().collect();
    keys.store(target, result)
}

/// One input of `ZUNIONSTORE` or a related command: a sorted set, a plain set whose members count with the score 1, or
/// a missing key.
#[derive(Clone, Copy)]
struct WeightedInput<'a> {
    zset: Option<&'a Zset>,
    set: Option<&'a Set>,
    weight: f64,
}

impl<'a> WeightedInput<'a> {
    fn count(&self) -> usize {
        self.zset.map_or(0, Zset::count) + self.set.map_or(0, Set::count)
    }

    fn score(&self, member: &[u8]) -> Option<f64> {
        match self.set {
            Some(set) => set.0.contains(member).then_some(1.0),
            None => self.zset?.score(member),
        }
    }

    fn members(self) -> impl Iterator<Item = (&'a [u8], f64)> {
        let of_set = self.set.into_iter().flat_map(|set| &set.0).map(|member| (&**member, 1.0));
        self.zset.into_iter().flat_map(Zset::members).chain(of_set)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Aggregate {
    Sum,
    Min,
    Max,
    Count,
}

fn zero_for_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

impl Aggregate {
    fn weighted(self, source: &WeightedInput<'_>, score: f64) -> f64 {
        if self == Self::Count { source.weight } else { source.weight * score }
    }

    fn join(self, so_far: f64, score: f64) -> f64 {
        match self {
            Self::Sum | Self::Count => zero_for_nan(so_far + score),
            Self::Min if score < so_far => score,
            Self::Max if score > so_far => score,
            Self::Min | Self::Max => so_far,
        }
    }
}

/// Sorts the inputs by size. A server adds up the scores in this order, which decides how the sum is rounded.
fn smallest_first(sources: &mut [WeightedInput<'_>]) {
    sources.sort_by_key(WeightedInput::count);
}

fn union(sources: &mut [WeightedInput<'_>], aggregate: Aggregate) -> Zset {
    smallest_first(sources);
    let mut result = Zset::default();
    for source in sources {
        for (member, score) in source.members() {
            let score = zero_for_nan(aggregate.weighted(source, score));
            result.put(member, result.score(member).map_or(score, |so_far| aggregate.join(so_far, score)));
        }
    }
    result
}

fn intersection(sources: &mut [WeightedInput<'_>], aggregate: Aggregate) -> Zset {
    smallest_first(sources);
    let mut result = Zset::default();
    for (member, score) in sources[0].members() {
        let first = zero_for_nan(aggregate.weighted(&sources[0], score));
        let join = |so_far: f64, other: &WeightedInput<'_>| {
            Some(aggregate.join(so_far, aggregate.weighted(other, other.score(member)?)))
        };
        if let Some(score) = sources[1..].iter().try_fold(first, join) {
            result.put(member, score);
        }
    }
    result
}

fn difference(sources: &mut [WeightedInput<'_>], _: Aggregate) -> Zset {
    let is_kept = |(member, _): &(&[u8], f64)| sources[1..].iter().all(|other| other.score(member).is_none());
    sources[0].members().filter(is_kept).map(|(member, score)| ScoredMember { score, member: member.into() }).collect()
}

/// Runs `ZUNIONSTORE`, `ZINTERSTORE` or `ZDIFFSTORE`. `operation` always gets at least one input.
fn combine(
    keys: &mut Keyspace<'_>,
    mut args: Args<'_>,
    operation: fn(&mut [WeightedInput<'_>], Aggregate) -> Zset,
) -> CommandResult {
    let (target, names) = (args.word()?, args.counted(1)?);
    for name in names {
        match keys.kind(name)? {
            Some(Kind::Set) => _ = keys.read::<Set>(name)?,
            _ => _ = keys.read::<Zset>(name)?,
        }
    }
    let mut sources: Vec<WeightedInput<'_>> =
        names.iter().map(|name| WeightedInput { zset: keys.held(name), set: keys.held(name), weight: 1.0 }).collect();
    let mut aggregate = Aggregate::Sum;
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"WEIGHTS" => {
                for source in &mut sources {
                    source.weight = args.double()?;
                }
            }
            b"AGGREGATE" => {
                aggregate = match args.keyword().as_deref() {
                    Some(b"SUM") => Aggregate::Sum,
                    Some(b"MIN") => Aggregate::Min,
                    Some(b"MAX") => Aggregate::Max,
                    Some(b"COUNT") => Aggregate::Count,
                    _ => return Err(UNKNOWN_ARGUMENTS),
                }
            }
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    let result = operation(&mut sources, aggregate);
    keys.store(target, result)
}
