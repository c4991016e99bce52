//! The sentences for what the commands find.

use std::fmt;

use crate::commands::check::findings::{Obstacle, Oddity};
use crate::text::resp::Caveat;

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

impl fmt::Display for Obstacle {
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
