//! What a conversion has to tell the user. `cli/wording/convert.rs` has the sentences.

use std::ops::Range;

use crate::gaps::Gap;
use crate::rdb::Error;

/// Data that is missing from the output, or wrong in it. The conversion is refused unless the user accepts losses.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Loss {
    CannotHold { format: String, what: &'static str },
    ExpiriesInSeconds,
    MetadataClass(String),
    Key { why: String },
    AuxRecord { why: String },
    RefusedLibraries { server: String },
    PreviewFunction,
    SlotImport,
}

/// Something that the user should know about the output, but that does not stop the conversion.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ConvertWarning {
    NeedsMetadataClass { server: String, class: String },
    NeedsModule { server: String, module: String },
    InnerName,
    MendedEntriesRead,
    EmptyCollections,
    RefusedLibraries { server: String },
    UnheldScripts { format: String },
    IgnoredScripts { server: String },
    InvalidScripts,
    UnsentAuxRecords,
}

/// Module data that was left out at the user's request.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stripped {
    Keys,
    KeyMetadata,
    AuxRecords,
}

/// Things that would have the same name in the output, so that only one of them can be written.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NameClash {
    Keys,
    KeysInShards,
    AuxRecords,
    Libraries,
    Functions,
}

/// A key that cannot go into any shard, because no primary owns its slot.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct UnownedSlot;

/// What the salvage of a damaged dump has lost, or has had to guess.
pub(crate) enum SalvageFinding {
    LostBytes(Range<u64>, Error),
    LostFrom(u64, Error),
    /// Commands or another dump follow the end of the dump.
    LostTail(Gap),
    /// Every record can be read, but the file as a whole fails with this error, such as a wrong checksum.
    ChangedBytes(Error),
    GuessedDb {
        keys: u64,
        from: u64,
        db: u32,
    },
    LastKeyBeforeDamage {
        path: String,
    },
    FirstKeyAfterDamage {
        path: String,
    },
}
