//! Classifying a command from its words alone: which keys it reads and writes, and whether rdbfs can compute it.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use foldhash::HashMap;
use smallvec::{SmallVec, smallvec};

use super::args::{Args, CommandResult, UNKNOWN_ARGUMENTS, keyword};
use super::families::{self, opaque};
use super::keyspace::Keyspace;
use crate::rdb::slot::SLOTS;

pub(crate) type Names<'a> = SmallVec<[&'a [u8]; 2]>;

/// The keys that a command names.
#[derive(Default)]
pub(crate) struct Uses<'a> {
    pub(crate) written: Names<'a>,
    pub(crate) read: Names<'a>,
    /// The db and name of a key that the command writes in another db, as `MOVE` and `COPY … DB` do.
    pub(crate) elsewhere: Option<(u32, &'a [u8])>,
    /// The `BY` and `GET` patterns of a `SORT`. The command may read any key that starts with the text before a
    /// pattern's first `*`.
    pub(crate) patterns: Vec<&'a [u8]>,
}

impl<'a> Uses<'a> {
    pub(super) fn storing(target: &'a [u8], sources: &[&'a [u8]]) -> Self {
        Self { written: smallvec![target], read: sources.into(), ..Self::default() }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'a [u8]> {
        self.written.iter().chain(&self.read).copied().chain(self.elsewhere.map(|(_, name)| name))
    }
}

/// The positions of the keys among a command's arguments.
#[derive(Clone, Copy)]
pub(super) enum KeyPositions {
    First,
    Second,
    /// The arguments are groups of this many words that start with a key. Each group can run as a command of its own,
    /// as in `DEL` and `MSET`.
    Each(usize),
    /// The command writes the keys in its first two arguments.
    Both,
    /// The command writes the key in its first argument, and reads the keys in all the others.
    Store,
    /// The command has a function of its own that finds the keys.
    Own(for<'a> fn(Args<'a>) -> CommandResult<Uses<'a>>),
}

pub(super) type Handler = fn(&mut Keyspace<'_>, Args<'_>) -> CommandResult;

/// A command that rdbfs can compute.
pub(crate) struct CommandSpec {
    pub(super) name: &'static str,
    pub(super) keys: KeyPositions,
    pub(super) run: Handler,
}

/// Hashes a command's name regardless of letter case, so that a lookup does not need an upper-case copy of the name.
#[inline]
fn digest(name: &[u8]) -> u64 {
    name.iter().fold(0, |sum: u64, byte| sum.rotate_left(5) ^ u64::from(byte & 31))
}

/// Returns the key of a command that rdbfs can compute and whose only key is its first argument. Most commands are like
/// that, and this is much faster than [`Effect::of`].
#[inline]
pub(crate) fn only_key<'a>(words: &[&'a [u8]]) -> Option<&'a [u8]> {
    CommandSpec::named(words[0]).filter(|spec| matches!(spec.keys, KeyPositions::First)).and(words.get(1).copied())
}

impl CommandSpec {
    pub(super) const fn new(name: &'static str, keys: KeyPositions, run: Handler) -> Self {
        Self { name, keys, run }
    }

    /// Describes a command whose only key is its first argument.
    pub(super) const fn simple(name: &'static str, run: Handler) -> Self {
        Self::new(name, KeyPositions::First, run)
    }

    #[inline]
    pub(super) fn named(name: &[u8]) -> Option<&'static Self> {
        static BY_DIGEST: LazyLock<HashMap<u64, &CommandSpec>> = LazyLock::new(|| {
            families::ALL.iter().copied().flatten().map(|spec| (digest(spec.name.as_bytes()), spec)).collect()
        });
        BY_DIGEST.get(&digest(name)).copied().filter(|spec| spec.name.as_bytes().eq_ignore_ascii_case(name))
    }

    #[inline]
    pub(super) fn uses<'a>(&self, mut args: Args<'a>) -> CommandResult<Uses<'a>> {
        let written: Names<'a> = match self.keys {
            KeyPositions::First => smallvec![args.word()?],
            KeyPositions::Second => smallvec![args.word().and(args.word())?],
            KeyPositions::Each(width) => args.rest()?.iter().copied().step_by(width).collect(),
            KeyPositions::Both => smallvec![args.word()?, args.word()?],
            KeyPositions::Store => return Ok(Uses::storing(args.word()?, args.0)),
            KeyPositions::Own(uses) => return uses(args),
        };
        Ok(Uses { written, ..Uses::default() })
    }
}

/// A command that rdbfs cannot compute.
#[derive(Default)]
pub(crate) struct UncomputedCommand<'a> {
    pub(crate) written: Names<'a>,
    /// Arguments that may be keys. If a key with such a name exists, the command may have written it.
    pub(crate) suspects: &'a [&'a [u8]],
    pub(crate) reach: SideEffects,
}

/// What a command may change besides the keys that its arguments name.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum SideEffects {
    #[default]
    Nothing,
    /// A module's own records in the dump, such as a search index.
    ModuleRecords,
    AnyKey,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum DbChange {
    FlushAll,
    Flush(u32),
    Swap(u32, u32),
}

pub(crate) enum Effect<'a> {
    Keys(&'static CommandSpec, Uses<'a>),
    Opaque(UncomputedCommand<'a>),
    Dbs(DbChange),
    FlushSlots(Vec<RangeInclusive<u16>>),
    Functions,
    Nothing,
}

/// Returns whether this is the name of a command that a server, or a module that comes with one, writes to its log.
pub fn is_known(name: &[u8]) -> bool {
    const OTHERS: [&[u8]; 8] =
        [b"SELECT", b"MULTI", b"EXEC", b"FLUSHALL", b"FLUSHDB", b"SWAPDB", b"FUNCTION", b"TRIMSLOTS"];
    CommandSpec::named(name).is_some() || OTHERS.contains(&&keyword(name)[..]) || opaque::is_of_known_module(name)
}

fn slot(args: &mut Args<'_>) -> CommandResult<u16> {
    u16::try_from(args.unsigned()?).ok().filter(|slot| *slot < SLOTS).ok_or(UNKNOWN_ARGUMENTS)
}

/// Parses the arguments of `TRIMSLOTS RANGES N FIRST LAST...`.
fn trimmed_slots(mut args: Args<'_>) -> CommandResult<Vec<RangeInclusive<u16>>> {
    if !args.flag("RANGES") {
        return Err(UNKNOWN_ARGUMENTS);
    }
    let (mut bounds, mut ranges) = (Args(args.counted(2)?), Vec::new());
    while !bounds.is_empty() {
        ranges.push(slot(&mut bounds)?..=slot(&mut bounds)?);
    }
    // Overlaps are removed, so that the ranges together never list more slots than a cluster has.
    ranges.sort_by_key(|range| *range.start());
    let mut next = 0;
    for range in &mut ranges {
        *range = next.max(*range.start())..=*range.end();
        next = next.max(range.end() + 1);
    }
    args.end().and(Ok(ranges))
}

/// Parses the optional `ASYNC` or `SYNC` of a flush, which only says how the server frees the memory.
fn end_of_flush(mut args: Args<'_>) -> CommandResult {
    let _ = args.flag("ASYNC") || args.flag("SYNC");
    args.end()
}

impl<'a> Effect<'a> {
    #[inline]
    pub(crate) fn of(db: u32, words: &'a [&'a [u8]]) -> Self {
        let args = Args(&words[1..]);
        let effect = match CommandSpec::named(words[0]) {
            Some(spec) => spec.uses(args).map(|uses| Self::Keys(spec, uses)),
            None => Self::of_other(db, words[0], args),
        };
        effect.unwrap_or(Self::Opaque(UncomputedCommand {
            written: Names::new(),
            suspects: args.0,
            reach: SideEffects::AnyKey,
        }))
    }

    fn of_other(db: u32, name: &[u8], mut args: Args<'a>) -> CommandResult<Self> {
        // Unlike an option, a command's name does not end at a zero byte.
        if name.contains(&0) {
            return Err(UNKNOWN_ARGUMENTS);
        }
        Ok(match &keyword(name)[..] {
            // `SCRIPT` only changes the script cache, which is not part of the data.
            b"MULTI" | b"EXEC" | b"PING" | b"PUBLISH" | b"SPUBLISH" | b"REPLCONF" | b"SCRIPT" => Self::Nothing,
            b"FLUSHALL" => end_of_flush(args).and(Ok(Self::Dbs(DbChange::FlushAll)))?,
            b"FLUSHDB" => end_of_flush(args).and(Ok(Self::Dbs(DbChange::Flush(db))))?,
            b"SWAPDB" => Self::Dbs(DbChange::Swap(args.db()?, args.db()?)),
            b"TRIMSLOTS" => Self::FlushSlots(trimmed_slots(args)?),
            b"FUNCTION" => Self::Functions,
            b"CLUSTER" => match args.keyword().as_deref() {
                Some(b"FLUSHSLOT") => Self::FlushSlots(vec![slot(&mut args).map(|slot| slot..=slot)?]),
                // A slot migration logs its changes to keys as separate commands.
                Some(b"SYNCSLOTS") => Self::Nothing,
                _ => Self::Opaque(UncomputedCommand { reach: SideEffects::AnyKey, ..UncomputedCommand::default() }),
            },
            name => Self::Opaque(opaque::keys(name, args)?),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_commands_share_a_digest() {
        for spec in families::ALL.iter().copied().flatten() {
            let found = CommandSpec::named(spec.name.to_lowercase().as_bytes());
            assert_eq!(found.map(|found| found.name), Some(spec.name));
        }
    }
}
