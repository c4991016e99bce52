//! What a command is about, as far as its words tell.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use foldhash::HashMap;
use smallvec::{SmallVec, smallvec};

use super::args::{Args, Outcome, UNKNOWN_ARGUMENTS, keyword};
use super::families::{self, opaque};
use super::keyspace::Keyspace;
use crate::rdb::slot::SLOTS;

pub type Names<'a> = SmallVec<[&'a [u8]; 2]>;

/// The keys that a command names.
#[derive(Default)]
pub struct Uses<'a> {
    pub written: Names<'a>,
    pub read: Names<'a>,
    /// One that it writes in another db.
    pub elsewhere: Option<(u32, &'a [u8])>,
    /// It may read any key that has the text before the first `*` of one of these at its start.
    pub patterns: Vec<&'a [u8]>,
}

impl<'a> Uses<'a> {
    pub(super) fn storing(target: &'a [u8], sources: &[&'a [u8]]) -> Self {
        Self { written: smallvec![target], read: sources.into(), ..Self::default() }
    }

    pub fn names(&self) -> impl Iterator<Item = &'a [u8]> {
        self.written.iter().chain(&self.read).copied().chain(self.elsewhere.map(|(_, name)| name))
    }
}

/// Where a command has its keys.
#[derive(Clone, Copy)]
pub(super) enum Keys {
    First,
    Second,
    /// It is the same as one command for each group of that many arguments.
    Each(usize),
    /// It writes the first two.
    Both,
    /// It writes the first, and reads the others.
    Store,
    Own(for<'a> fn(Args<'a>) -> Outcome<Uses<'a>>),
}

pub(super) type Handler = fn(&mut Keyspace<'_>, Args<'_>) -> Outcome;

/// A command that rdbfs can compute.
pub struct Spec {
    pub(super) name: &'static str,
    pub(super) keys: Keys,
    pub(super) run: Handler,
}

/// The same in either case. It spares each command a copy of its name.
#[inline]
fn digest(name: &[u8]) -> u64 {
    name.iter().fold(0, |sum: u64, byte| sum.rotate_left(5) ^ u64::from(byte & 31))
}

/// The key of a command that can be computed, and whose first argument is its only key. Most are such, and this is far
/// quicker than [`Effect::of`].
#[inline]
pub fn only_key<'a>(words: &[&'a [u8]]) -> Option<&'a [u8]> {
    Spec::named(words[0]).filter(|spec| matches!(spec.keys, Keys::First)).and(words.get(1).copied())
}

impl Spec {
    pub(super) const fn new(name: &'static str, keys: Keys, run: Handler) -> Self {
        Self { name, keys, run }
    }

    /// For a command whose only key is its first argument.
    pub(super) const fn simple(name: &'static str, run: Handler) -> Self {
        Self::new(name, Keys::First, run)
    }

    #[inline]
    pub(super) fn named(name: &[u8]) -> Option<&'static Self> {
        static BY_DIGEST: LazyLock<HashMap<u64, &Spec>> = LazyLock::new(|| {
            families::ALL.iter().copied().flatten().map(|spec| (digest(spec.name.as_bytes()), spec)).collect()
        });
        BY_DIGEST.get(&digest(name)).copied().filter(|spec| spec.name.as_bytes().eq_ignore_ascii_case(name))
    }

    #[inline]
    pub(super) fn uses<'a>(&self, mut args: Args<'a>) -> Outcome<Uses<'a>> {
        let written: Names<'a> = match self.keys {
            Keys::First => smallvec![args.word()?],
            Keys::Second => smallvec![args.word().and(args.word())?],
            Keys::Each(width) => args.rest()?.iter().copied().step_by(width).collect(),
            Keys::Both => smallvec![args.word()?, args.word()?],
            Keys::Store => return Ok(Uses::storing(args.word()?, args.0)),
            Keys::Own(uses) => return uses(args),
        };
        Ok(Uses { written, ..Uses::default() })
    }
}

/// A command that rdbfs cannot compute.
#[derive(Default)]
pub struct Opaque<'a> {
    pub written: Names<'a>,
    /// Those of these words that name a key may be written too.
    pub suspects: &'a [&'a [u8]],
    pub reach: Reach,
}

/// What a command may also change, though no word names it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Reach {
    #[default]
    Nothing,
    /// Such as a search index.
    ModuleRecords,
    AnyKey,
}

#[derive(Clone, Copy, Debug)]
pub enum DbChange {
    FlushAll,
    Flush(u32),
    Swap(u32, u32),
}

pub enum Effect<'a> {
    Keys(&'static Spec, Uses<'a>),
    Opaque(Opaque<'a>),
    Dbs(DbChange),
    FlushSlots(Vec<RangeInclusive<u16>>),
    Functions,
    Nothing,
}

/// Whether servers, or the modules that come with them, have a command of this name that they log.
pub fn is_known(name: &[u8]) -> bool {
    const OTHERS: [&[u8]; 8] =
        [b"SELECT", b"MULTI", b"EXEC", b"FLUSHALL", b"FLUSHDB", b"SWAPDB", b"FUNCTION", b"TRIMSLOTS"];
    Spec::named(name).is_some() || OTHERS.contains(&&keyword(name)[..]) || opaque::is_of_known_module(name)
}

fn slot(args: &mut Args<'_>) -> Outcome<u16> {
    u16::try_from(args.unsigned()?).ok().filter(|slot| *slot < SLOTS).ok_or(UNKNOWN_ARGUMENTS)
}

/// `TRIMSLOTS RANGES N FIRST LAST...`
fn trimmed_slots(mut args: Args<'_>) -> Outcome<Vec<RangeInclusive<u16>>> {
    if !args.flag("RANGES") {
        return Err(UNKNOWN_ARGUMENTS);
    }
    let (mut bounds, mut ranges) = (Args(args.counted(2)?), Vec::new());
    while !bounds.is_empty() {
        ranges.push(slot(&mut bounds)?..=slot(&mut bounds)?);
    }
    // Each is cut to what the earlier ones lack, so that together they are never more than all the slots.
    ranges.sort_by_key(|range| *range.start());
    let mut next = 0;
    for range in &mut ranges {
        *range = next.max(*range.start())..=*range.end();
        next = next.max(range.end() + 1);
    }
    args.end().and(Ok(ranges))
}

/// A flush may say how its memory is freed.
fn end_of_flush(mut args: Args<'_>) -> Outcome {
    let _ = args.flag("ASYNC") || args.flag("SYNC");
    args.end()
}

impl<'a> Effect<'a> {
    #[inline]
    pub fn of(db: u32, words: &'a [&'a [u8]]) -> Self {
        let args = Args(&words[1..]);
        let effect = match Spec::named(words[0]) {
            Some(spec) => spec.uses(args).map(|uses| Self::Keys(spec, uses)),
            None => Self::of_other(db, words[0], args),
        };
        effect.unwrap_or(Self::Opaque(Opaque { written: Names::new(), suspects: args.0, reach: Reach::AnyKey }))
    }

    fn of_other(db: u32, name: &[u8], mut args: Args<'a>) -> Outcome<Self> {
        // Unlike an option, a command's name does not end at a zero byte.
        if name.contains(&0) {
            return Err(UNKNOWN_ARGUMENTS);
        }
        Ok(match &keyword(name)[..] {
            // Cached scripts are no data.
            b"MULTI" | b"EXEC" | b"PING" | b"PUBLISH" | b"SPUBLISH" | b"REPLCONF" | b"SCRIPT" => Self::Nothing,
            b"FLUSHALL" => end_of_flush(args).and(Ok(Self::Dbs(DbChange::FlushAll)))?,
            b"FLUSHDB" => end_of_flush(args).and(Ok(Self::Dbs(DbChange::Flush(db))))?,
            b"SWAPDB" => Self::Dbs(DbChange::Swap(args.db()?, args.db()?)),
            b"TRIMSLOTS" => Self::FlushSlots(trimmed_slots(args)?),
            b"FUNCTION" => Self::Functions,
            b"CLUSTER" => match args.keyword().as_deref() {
                Some(b"FLUSHSLOT") => Self::FlushSlots(vec![slot(&mut args).map(|slot| slot..=slot)?]),
                // What a migration does to keys is logged apart from this.
                Some(b"SYNCSLOTS") => Self::Nothing,
                _ => Self::Opaque(Opaque { reach: Reach::AnyKey, ..Opaque::default() }),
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
            let found = Spec::named(spec.name.to_lowercase().as_bytes());
            assert_eq!(found.map(|found| found.name), Some(spec.name));
        }
    }
}
