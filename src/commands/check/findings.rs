//! What `check` finds that is not damage. The name of a variant is its `kind` in JSON.

use strum::IntoStaticStr;

/// A reason why a server would not load a file that is sound.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum LoadObstacle {
    Format(String),
    Envelope,
    Manifest,
    /// An AOF has this command or option, which the server does not know.
    Command(String),
    Db(String),
    ValueType(u8),
    ListpackForm,
    ForeignOpcode,
    MetadataClass(String),
    SeparateModule(String),
    ModuleType(String),
    JsonEncoding(u64),
    Stream(&'static str),
    SlotInfo,
    SlotImport,
    SlotRecords,
    NoFunctions,
    PreviewFunction,
    Library(String),
}

/// Something about a key that is worth knowing, although a server loads it.
#[derive(PartialEq, Eq, PartialOrd, Ord, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Oddity {
    DeletedEntries,
    SeriesName,
    Stream {
        what: &'static str,
        refused_by: Option<String>,
    },
    /// This server ignores KeyDB's expiries of members.
    MemberExpiries(String),
}
