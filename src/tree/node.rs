//! What an inode stands for: an object and a facet of it.

use std::ops::RangeInclusive;

use crate::rdb::Kind;
use crate::store::{ElementId, KeyId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Node {
    Key(KeyId, Facet),
    Root,
    Db(u32),
    /// A directory with one facet of each key of a db.
    View(u32, Facet),
    /// `.by-type`, and a directory in it.
    ByType(u32, Option<Kind>),
    /// A directory of `.tree`; see [`super::branches`].
    Branch(u32, Symbol),
    Meta(Meta),
    Function(Symbol),
    Loose(LooseId),
}

/// A byte string, as a number that [`super::inodes::Inodes`] gave it.
pub type Symbol = u32;
pub type LooseId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Facet {
    // These hold the value, and end with it.
    Value,
    TypeFile,
    StreamFile,
    Element(ElementId),
    // These are views, and last as long as the key.
    Type,
    Expires,
    Json,
    Dump,
    Text,
    TypeLink,
    /// A key in `.tree`, under its last segment or, if that is also a directory, inside it.
    Leaf,
    InnerLeaf,
}

impl Facet {
    /// All but `Element`; an inode number holds the index.
    pub const SIMPLE: [Self; 11] = [
        Self::Value,
        Self::TypeFile,
        Self::StreamFile,
        Self::Type,
        Self::Expires,
        Self::Json,
        Self::Dump,
        Self::Text,
        Self::TypeLink,
        Self::Leaf,
        Self::InnerLeaf,
    ];
    pub const VIEWS: [(&str, Self); 5] = [
        (".type", Self::Type),
        (".expires", Self::Expires),
        (".json", Self::Json),
        (".dump", Self::Dump),
        (".text", Self::Text),
    ];

    pub fn is_view(self) -> bool {
        self >= Self::Type
    }

    pub fn is_link(self) -> bool {
        self >= Self::TypeLink
    }

    pub fn is_writable(self) -> bool {
        !matches!(self, Self::Type | Self::Text) && !self.is_link()
    }
}

/// `.rdbfs` and what is in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Meta {
    Dir,
    Info,
    Status,
    Changes,
    Functions,
}

impl Meta {
    pub const ENTRIES: [(&str, Self); 4] =
        [("info", Self::Info), ("status", Self::Status), ("changes", Self::Changes), ("functions", Self::Functions)];
}

impl Node {
    pub fn value(id: KeyId) -> Self {
        Self::Key(id, Facet::Value)
    }

    /// The nodes of a key's value, and if asked also its views.
    pub fn all_of(id: KeyId, views: bool) -> RangeInclusive<Self> {
        Self::value(id)..=Self::Key(id, if views { Facet::InnerLeaf } else { Facet::Element(ElementId(u64::MAX)) })
    }

    /// Whether its content or presence can change without the kernel's knowing, so that nothing of it may be cached.
    pub fn is_derived(self) -> bool {
        match self {
            Self::Key(_, facet) => facet.is_view() || facet == Facet::StreamFile,
            Self::Meta(meta) => !matches!(meta, Meta::Dir | Meta::Functions),
            Self::Branch(..) | Self::Function(_) => true,
            _ => false,
        }
    }
}
