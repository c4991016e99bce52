//! The sentences for gaps and notes.

use std::fmt;
use std::ops::RangeInclusive;

use crate::advice::Advice;
use crate::dataset::WhyReadOnly;
use crate::dataset::backup::Misfit;
use crate::failure::input_name;
use crate::gaps::{About, Gap, Note};
use crate::source::tail;
use crate::tally::Examples;
use crate::text::names::printable;
use crate::text::scalar::counted;
use crate::text::time::format_seconds;

/// The number of keys or slot ranges that one sentence names.
const NAMED: usize = 5;

impl<T: fmt::Display> fmt::Display for About<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", input_name(file))?;
        }
        self.what.fmt(f)
    }
}

/// Ends a sentence with a few examples. The alternate form, `{:#}`, gives each a line of its own.
fn write_examples(f: &mut fmt::Formatter<'_>, examples: &Examples) -> fmt::Result {
    let mut shown: Vec<String> = examples.first.iter().take(NAMED).map(|example| printable(example).into()).collect();
    if let more @ 1.. = examples.count - shown.len() as u64 {
        shown.push(format!("and {more} more"));
    }
    if f.alternate() { write!(f, ":\n  {}", shown.join("\n  ")) } else { write!(f, ": {}", shown.join("; ")) }
}

pub(crate) fn slots_text(ranges: &[RangeInclusive<u16>]) -> String {
    let text = |range: &RangeInclusive<u16>| match range.len() {
        1 => range.start().to_string(),
        _ => format!("{}-{}", range.start(), range.end()),
    };
    if ranges.is_empty() { "none".into() } else { ranges.iter().map(text).collect::<Vec<String>>().join(",") }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SecondDump(at) => write!(f, "{}, and was not looked at; {}", tail::second_dump(*at), Advice::SplitDumps(*at)),
            Self::UnreadCommands => write!(f, "commands follow the dump, and were not looked at; {}", Advice::ReplayOrNot),
            Self::Unverified(error) => write!(f, "the file is damaged, so this value is not verified ({error})"),
            Self::SameData(first, second) => write!(
                f,
                "{first} and {second} are backups of the same data, and not the shards of one backup; give one of them, \
                 or see them all with `rdbfs history` or `rdbfs mount --history`"
            ),
            Self::DoubledKeys(keys) => {
                let verb = if keys.count == 1 { "is" } else { "are" };
                write!(f, "{} {verb} in more than one shard", counted(keys.count, "key"))?;
                write_examples(f, keys)
            }
            Self::MissingSlots { slots, listed_in } => {
                let more = if slots.len() > NAMED { " and others" } else { "" };
                let slots = slots_text(&slots[..slots.len().min(NAMED)]) + more;
                match listed_in {
                    Some(file) => write!(f, "a shard is missing: none has the slots {slots}, which {} lists", file.display()),
                    None => write!(f, "a shard seems to be missing: none has a key in the slots {slots}"),
                }
            }
            Self::UnreadFile(file, why) => write!(f, "{} is left out: {why}", file.display()),
            Self::UnreadMembers(archive, why) => write!(f, "some files of the archive {} may be missing, as {why}", input_name(archive)),
            Self::SkippedBackup(name, Some(error)) => write!(f, "the backup {} is left out: {error}", printable(name)),
            Self::SkippedBackup(name, None) => write!(f, "the backup {} is left out, as it is incomplete", printable(name)),
            Self::VanishedShard(name) => write!(f, "it lacks the shard {}, which an earlier backup has", printable(name)),
            Self::UnreadDirectory(directory) => write!(f, "{} is left out, as it lies too deep", directory.display()),
            Self::UnknownKeys(keys) => {
                write!(f, "rdbfs cannot replay some commands, which leaves {}", counted(keys.count, "unknown key"))?;
                write_examples(f, keys)
            }
            Self::UnknownCommand(command) => write!(
                f,
                "rdbfs cannot replay {command}, so any key may be wrong; `rdbfs log --destructive` lists such commands"
            ),
            Self::UnknownModuleRecords(command) => {
                write!(f, "rdbfs cannot replay {command}, so a module's own data, such as a search index, may be wrong")
            }
            Self::UnknownLibraries { command, why } => write!(f, "the function libraries may be wrong, as {command} {why}"),
            Self::UnseenDbs => f.write_str("this user may run neither INFO nor SELECT, so only db 0 was read; allow one of them"),
            Self::UnownedSlots(slots) => {
                let more = if slots.len() > NAMED { " and others" } else { "" };
                write!(f, "no node of the cluster has the slots {}{more}", slots_text(&slots[..slots.len().min(NAMED)]))
            }
            Self::UnsyncedReplica => f.write_str("the server is a replica that has not got its primary's data since it started"),
            Self::WithheldLibraries(refusal) => write!(
                f,
                "the server has function libraries, and does not give them ({refusal}); allow FUNCTION DUMP for this user"
            ),
            Self::DroppedCommands { file, bytes } => {
                write!(f, "{}", Note::CutCommand { file: file.clone(), bytes: bytes.clone() })?;
                f.write_str("; but they seem to hold more commands, which --salvage reads")
            }
            Self::LostCommands(places) => write!(
                f,
                "the commands in {} are lost, so any key may be wrong, or in another db if a SELECT was among them",
                counted(*places, "damaged place")
            ),
            Self::TornTransaction(torn) => write!(
                f,
                "the transaction that starts with command {first} never ended, and the commands after it may be a part of \
                 it or not; --skip {first}-{last} drops only the torn commands, and replays the rest",
                first = torn.start(),
                last = torn.end()
            ),
            Self::UnlistedIncrement(name) => write!(
                f,
                "{name} is newer than the manifest, which does not list it, so it was not looked at; add it to the manifest"
            ),
            Self::UnlistedBase(name) => write!(f, "the manifest lists no base, so {name} was not looked at; add it to the manifest"),
            Self::MissingIncrement(number) => write!(f, "the increment with the number {number} is missing, so any key may be wrong"),
            Self::LoneIncrement => f.write_str(
                "this is only a part of an AOF, without its base, so any key may be wrong; give a directory with all its files",
            ),
            Self::Undecoded { why, paths } => {
                write!(f, "could not decode {} in full, as {why}", counted(paths.count, "value"))?;
                if paths.first.is_empty() { Ok(()) } else { write_examples(f, paths) }
            }
        }
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Excused(gap) => gap.fmt(f),
            Self::OfCopy(warning, keys) if keys.first.is_empty() => warning.fmt(f),
            Self::OfCopy(warning, keys) => warning.fmt(f).and_then(|()| write_examples(f, keys)),
            Self::NewerFormat(format) => write!(
                f,
                "{format} is newer than this rdbfs, and is read as {}; a record whose meaning has changed would be misread",
                format.nearest_known()
            ),
            Self::RejectedIndex(path) => write!(
                f,
                "{} is stale, damaged or not to be trusted, and is not used; `rdbfs index` writes it anew",
                path.display()
            ),
            Self::BadCacheSize(size) => write!(f, "RDBFS_CACHE_SIZE is not a size such as 2G, so {size:?} is ignored"),
            Self::LoneBase => f.write_str(
                "this is the base of an AOF, and the later commands in its *.incr.aof files were not looked at; give its directory",
            ),
            Self::TrailingBytes(bytes) => write!(
                f,
                "after the dump's end, {} from byte {} on were not read; a server ignores them too",
                counted(bytes.end - bytes.start, "byte"),
                bytes.start
            ),
            Self::Unreadable(error) => write!(f, "a file cannot be read to its end, so this is not verified ({error})"),
            Self::SkippedCopy(file) => write!(f, "{} is left out, as it is a copy of a shard or an unfinished save", file.display()),
            Self::DifferingLibraries(paths) => {
                f.write_str("these libraries differ between shards")?;
                write_examples(f, paths)
            }
            Self::HiddenMemberExpiries => f.write_str(
                "KeyDB's expiries of members are saved with their keys, but the mount does not show them and a copied key or \
                 a renamed member lacks them; `rdbfs export` has them",
            ),
            Self::FlawedManifest(path, why) => write!(f, "a server refuses {}, as {why}", path.display()),
            Self::NoManifest => f.write_str("there is no usable manifest, so the files are read in the order of their numbers"),
            Self::BareLineFeeds(file) => write!(
                f,
                "the lines of {} end in LF and not in CR LF; a value that held CR LF has been changed too, and is lost",
                file.display()
            ),
            Self::Salvaged(damage) => write!(f, "{damage}"),
            Self::CutCommand { file, bytes } => write!(
                f,
                "{} ends inside a command, so {} from byte {} on are dropped, as a server drops them",
                file.display(),
                counted(bytes.end - bytes.start, "byte"),
                bytes.start
            ),
            Self::CutTransaction(file, multi) => write!(
                f,
                "{} ends inside a transaction, so the commands from {multi} on are dropped, as a server drops them",
                file.display()
            ),
            Self::BadTimestamp(file, at) => write!(
                f,
                "the timestamp at byte {at} of {} is no number, so the commands after it seem older than they are",
                file.display()
            ),
            Self::SplitTransaction(multi) => write!(f, "--skip leaves out only a part of the transaction that starts with command {multi}"),
            Self::StopsAtMulti { command, multi } => {
                write!(f, "command {command} is inside a transaction, so the replay stops ahead of its MULTI, command {multi}")
            }
            Self::AllReplayed { point, last } => write!(
                f,
                "no command is as late as {}, so all are replayed; the last timestamp is {}",
                format_seconds(*point),
                format_seconds(*last)
            ),
            Self::BaseOfSameSecond(point) => {
                write!(f, "the base was written in the second {}, and may hold changes from within it", format_seconds(*point))
            }
            Self::RelativeExpiries => f.write_str("the log gives some expiries as distances, which count from now, as they would in a server"),
            Self::RefusedCommands { count, first } => {
                write!(f, "passed over {} that a server would refuse too; the first is {first}", counted(*count, "command"))
            }
            Self::DoubtedExpiries { count, first } => write!(
                f,
                "the log does not tell whether {}, such as {first}, expired before a command after the skip wrote there; \
                 if so, that write has wrongly got the old content and expiry",
                counted(*count, "key")
            ),
        }
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CommandsLeftOut => "--no-replay leaves out every command, so it cannot go with --before or --skip",
            Self::NoCommands => "--before and --skip need the commands of an AOF, and it has none",
            Self::SomeShardsHaveNoCommands => {
                "--before and --skip need the commands of an AOF, and some shards have none"
            }
            Self::SeveralLogs => "the number of a command is that of one AOF; --before also takes a time",
            Self::NoLogToSalvage => {
                "--salvage is for an AOF here; `rdbfs convert --salvage` saves what is left of a dump"
            }
        })
    }
}

impl fmt::Display for WhyReadOnly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shards => f.write_str(
                "it is of a directory of shards; to edit a key, mount the one in its attribute user.rdb.shard",
            ),
            Self::Log => f.write_str("it is an AOF, to which rdbfs never writes"),
            Self::NewerFormat(format) => write!(f, "this rdbfs cannot write {format}"),
        }
    }
}
