use std::fmt;

/// A value's type as users know it, whatever its layout in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    String,
    List,
    Set,
    Zset,
    Hash,
    Stream,
    Array,
    Json,
    Module,
    /// Valkey's map from paths to maps of fields.
    PathHash,
}

impl Kind {
    pub(crate) const ALL: [Self; 10] = [
        Self::String,
        Self::List,
        Self::Set,
        Self::Zset,
        Self::Hash,
        Self::Stream,
        Self::Array,
        Self::Json,
        Self::Module,
        Self::PathHash,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::Zset => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
            Self::Array => "array",
            Self::Json => "json",
            Self::Module => "module",
            Self::PathHash => "pathhash",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    /// Whether the elements have names, and their order has no meaning.
    pub(crate) fn is_unordered(self) -> bool {
        matches!(self, Self::Hash | Self::Set | Self::PathHash)
    }

    pub(crate) fn is_collection(self) -> bool {
        !matches!(self, Self::String | Self::Json | Self::Module)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
