//! The sentences for what a conversion finds.

use std::fmt;

use crate::commands::convert::findings::{ConvertWarning, Loss, NameClash, SalvageFinding, Stripped, UnownedSlot};
use crate::text::scalar::counted;

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CannotHold { format, what } => write!(f, "{format} cannot hold {what}"),
            Self::ExpiriesInSeconds => f.write_str(
                "expiries are Unix milliseconds, but these look like seconds, so a server would drop their keys",
            ),
            Self::MetadataClass(class) => {
                write!(f, "the server has no module for the metadata class {class}, so the key is left out")
            }
            Self::Key { why } => write!(f, "{why}, so the key is left out"),
            Self::AuxRecord { why } => write!(f, "{why}, so its aux record is left out"),
            Self::RefusedLibraries { server } => write!(f, "{server} would not load these function libraries"),
            Self::PreviewFunction => f.write_str("a function from a Redis 7.0 preview is not carried over"),
            Self::SlotImport => f.write_str("the record of a slot migration under way is not carried over"),
        }
    }
}

impl fmt::Display for ConvertWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NeedsMetadataClass { server, class } => {
                write!(f, "{server} loads the file only if a module has the metadata class {class}")
            }
            Self::NeedsModule { server, module } => {
                write!(f, "{server} loads the file only if it has the module {module}")
            }
            Self::InnerName => f.write_str("these module values hold another name than their key's"),
            Self::MendedEntriesRead => {
                f.write_str("an entries-read above entries-added, which the server refuses, was made unknown")
            }
            Self::EmptyCollections => f.write_str("left out collections that have no elements, or only expired ones"),
            Self::RefusedLibraries { server } => {
                write!(f, "{server} would not load these function libraries, and so would refuse the whole file")
            }
            Self::UnheldScripts { format } => write!(f, "left out cached scripts, which {format} cannot hold"),
            Self::IgnoredScripts { server } => {
                write!(f, "the file keeps its cached scripts, but {server} ignores them")
            }
            Self::InvalidScripts => f.write_str("left out cached scripts on which a server would abort"),
            Self::UnsentAuxRecords => {
                f.write_str("commands cannot carry these modules' own data, such as the definitions of indexes")
            }
        }
    }
}

impl fmt::Display for Stripped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Keys => f.write_str("--strip-modules left out these keys"),
            Self::KeyMetadata => f.write_str("--strip-modules left out modules' metadata on these keys"),
            Self::AuxRecords => f.write_str("--strip-modules left out these modules' aux records"),
        }
    }
}

impl fmt::Display for NameClash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Keys => f.write_str("keys with the same name"),
            Self::KeysInShards => f.write_str("these keys are in more than one shard"),
            Self::AuxRecords => f.write_str("aux records of the same module"),
            Self::Libraries => f.write_str("function libraries with the same name"),
            Self::Functions => f.write_str("function libraries that share a function's name"),
        }
    }
}

impl fmt::Display for UnownedSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("keys whose slot no primary has")
    }
}

impl fmt::Display for SalvageFinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LostBytes(bytes, damage) => write!(f, "lost: bytes {} to {} ({damage})", bytes.start, bytes.end),
            Self::LostFrom(offset, damage) => write!(f, "lost: everything from byte {offset} on ({damage})"),
            Self::LostTail(gap) => write!(f, "lost: {gap}"),
            Self::ChangedBytes(error) => write!(
                f,
                "guess: every key can be read, but the file is not as it was written, so any name or value may \
                 have a changed byte ({error})"
            ),
            Self::GuessedDb { keys, from, db } => write!(
                f,
                "guess: the {} from byte {from} on went to db{db}, as the damage may hide a change of db",
                counted(*keys, "key")
            ),
            Self::LastKeyBeforeDamage { path } => {
                write!(f, "guess: {path} is the last key before damage, which may have begun inside it")
            }
            Self::FirstKeyAfterDamage { path } => {
                write!(f, "guess: {path} is the first key after the damage; it may be no real key, or lack its expiry")
            }
        }
    }
}
