//! The sentences for the findings of the commands that only read: `check`, `export`, `diff`, `grep` and `report`.

use std::fmt;

use crate::commands::check::findings::{LoadObstacle, Oddity};
use crate::commands::diff::DiffWarning;
use crate::commands::exported::ExportWarning;
use crate::commands::grep::{HiddenMatch, OpaqueWarning};
use crate::commands::report::MemoryCaveat;
use crate::text::resp::Caveat;
use crate::text::scalar::{counted, size_text};

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HighDb => {
                "the server may lack the dbs of these keys, so a guard makes it refuse them instead of putting \
        them into another; if it has them, give its setting with --databases"
            }
            Self::LargeValue => {
                "a value is above 512 MiB; unless proto-max-bulk-len and client-query-buffer-limit are raised, \
        the server closes the connection there, and gets none of the keys after it"
            }
            Self::EvictionData => "commands cannot carry idle times and access counters",
            Self::KeyMeta => "commands cannot carry a module's metadata on a key",
            Self::MemberExpiry => "commands cannot carry the expiry of a member, so it will stay for ever",
            Self::FarFieldExpiry => {
                "Redis refuses a field expiry after the year 4199, so that field will stay for ever"
            }
            Self::StreamState => {
                "a stream goes entry by entry, without its consumers' times, its idempotency state, \
        and the pending entries that were deleted or released"
            }
        })
    }
}

impl fmt::Display for LoadObstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Format(format) => write!(f, "it does not read the format {format}"),
            Self::Envelope => f.write_str("it does not read Valkey's compressed envelope"),
            Self::Manifest => f.write_str("it does not read a manifest"),
            Self::Command(command) => write!(f, "it does not know {command}"),
            Self::Db(why) | Self::Library(why) => f.write_str(why),
            Self::ValueType(byte) => write!(f, "it does not know the value type {byte}"),
            Self::ListpackForm => f.write_str("a long string is stored in the listpack form of other releases, and it would crash on reading that key"),
            Self::ForeignOpcode => f.write_str("it does not know an opcode of Redis Enterprise or Dragonfly"),
            Self::MetadataClass(class) => write!(f, "it needs the module whose metadata class is {class}"),
            Self::SeparateModule(module) => write!(f, "it needs the module {module} loaded"),
            Self::ModuleType(module) => write!(f, "it does not have the type {module}"),
            Self::JsonEncoding(encoding) => write!(f, "its JSON module does not read the encoding {encoding}"),
            Self::Stream(what) => f.write_str(what),
            Self::SlotInfo => f.write_str("an aux field slot-info is not a slot and its sizes"),
            Self::SlotImport => f.write_str("the file records a slot migration, which only cluster mode loads"),
            Self::SlotRecords => f.write_str("it does not know the file's slot records"),
            Self::NoFunctions => f.write_str("it has no functions"),
            Self::PreviewFunction => f.write_str("it does not load functions from a Redis 7.0 preview"),
        }
    }
}

impl fmt::Display for Oddity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DeletedEntries => {
                f.write_str("deleted stream entries remain in the file; `rdbfs convert` writes one without them")
            }
            Self::SeriesName => {
                f.write_str("a time series holds another name than its key's, and a server believes that one")
            }
            Self::Stream { what, refused_by: Some(release) } => write!(f, "{what}, which {release} refuses"),
            Self::Stream { what, refused_by: None } => f.write_str(what),
            Self::MemberExpiries(server) => {
                write!(f, "{server} ignores KeyDB's expiries of members, so those members would stay for ever")
            }
        }
    }
}

impl fmt::Display for ExportWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ScriptsLeftOut => f.write_str("JSONL leaves out cached Lua scripts; --format resp has them"),
            Self::AuxRecordsLeftOut => {
                f.write_str("commands cannot carry a module's own data, such as the definitions of indexes")
            }
            Self::Resp(caveat) => write!(f, "{caveat}"),
            Self::GuessedMemory => f.write_str("the memory of these keys is a guess"),
            Self::GuessedModel(why) => f.write_str(why),
        }
    }
}

impl fmt::Display for DiffWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SameWhenDecoded => f.write_str("these keys differ as stored, and decode to the same"),
            Self::ModuleValuesDiffer => {
                f.write_str("these module values differ as stored, and only their module can tell if their data does")
            }
            Self::AuxRecordsDiffer => {
                f.write_str("these modules' aux records, such as definitions of indexes, differ as stored")
            }
            Self::Undecoded { why } => write!(f, "compared as stored, as {why}"),
            Self::PartlyUndecoded { why } => write!(f, "compared as stored, as a part cannot be decoded: {why}"),
            Self::PrefixesCut { depth } => write!(f, "there are so many prefixes that they are cut to --depth {depth}"),
            Self::AboutToExpire => {
                f.write_str("only the second side has these, and they expire within --ttl-tolerance")
            }
            Self::TooManyToRecheck => f.write_str("so many keys differ that they were not fetched a second time"),
        }
    }
}

impl fmt::Display for HiddenMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeyMetadata => f.write_str("it matches a module's metadata on a key"),
            Self::MemberExpiry => f.write_str("it matches KeyDB's expiry of a member that is gone or hidden"),
            Self::DeletedEntry => f.write_str(
                "it matches deleted stream entries that remain in the file; `rdbfs convert` writes one without them",
            ),
            Self::ModuleAux => f.write_str("it matches a module's aux record"),
            Self::AuxField => f.write_str("it matches an aux field"),
            Self::UnusedTemplate => f.write_str(
                "it matches a field name in a hash template that no key uses; `rdbfs convert` leaves that out",
            ),
        }
    }
}

impl fmt::Display for OpaqueWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Encoded { values } => {
                let values = counted(values, "value");
                write!(f, "could not see into {values}: compressed, serialised or encoded; leave out --no-decode")
            }
            Self::UnknownFormat { values, counts_as_match } => {
                let values = counted(values, "value");
                let advice = if counts_as_match { "taken as matching" } else { "--match-opaque prints their paths" };
                write!(f, "searched only the bytes of {values}: binary data in no known format; {advice}")
            }
        }
    }
}

impl fmt::Display for MemoryCaveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::GuessedModel(why) => f.write_str(why),
            Self::GuessedKeys { keys, memory } => {
                let (memory, keys) = (size_text(*memory), counted(*keys, "key"));
                write!(f, "{memory} in {keys} are a guess, as no server with their module or type was measured")
            }
            Self::MixedReleases(release) => {
                write!(f, "the shards are from several releases, and all are estimated for {release}")
            }
        }
    }
}
