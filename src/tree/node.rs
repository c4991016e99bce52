//! What an inode stands for: an object and a facet of it.

use std::ops::RangeInclusive;

use crate::rdb::Kind;
use crate::store::{ElementId, KeyId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Node {
    Key(KeyId, Facet),
    Root,
    Db(u32),
    /// The directory in a db that has one facet of each key.
    View(u32, Facet),
    /// A directory in `.by-type`.
    ByType(u32, Kind),
    /// A directory in `.tree` that the dump has, by the first key in it and its depth.
    StoredBranch(KeyId, u32),
    /// Any other, by its segments.
    Branch(u32, Symbol),
    Control(ControlFile),
    Functions,
    Function(Symbol),
    Scripts,
    /// By its place among the scripts.
    Script(usize),
    Unstored(UnstoredId),
}

/// A byte string, as a number that [`super::views::Symbols`] gave it.
pub type Symbol = u32;
pub type UnstoredId = u64;

/// A directory and a name in it.
pub type Place = (Node, Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Facet {
    // These hold the value, and end with it.
    Value,
    TypeFile,
    StreamFile,
    /// In `.decoded`: a key's file, or its directory and a file in that.
    Decoded,
    DecodedDir,
    DecodedElement(ElementId),
    Element(ElementId),
    // These lie in the view directories, and last as long as the key.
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
    /// All but those of elements; an inode number holds the index.
    pub const SIMPLE: [Self; 13] = [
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
        Self::Decoded,
        Self::DecodedDir,
    ];

    pub fn outlives_value(self) -> bool {
        self >= Self::Type
    }
}

/// `.rdbfs` and the files in it, and `.editorconfig` beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ControlFile {
    Dir,
    Info,
    Status,
    Changes,
    EditorConfig,
}

impl Node {
    pub fn value(id: KeyId) -> Self {
        Self::Key(id, Facet::Value)
    }

    pub fn element(id: KeyId, element: ElementId) -> Self {
        Self::Key(id, Facet::Element(element))
    }

    /// A key's own file, or its directory and all in it.
    pub fn all_of_value(id: KeyId) -> RangeInclusive<Self> {
        Self::value(id)..=Self::element(id, ElementId(u64::MAX))
    }

    /// The same, and the key's files in the view directories.
    pub fn all_of_key(id: KeyId) -> RangeInclusive<Self> {
        Self::value(id)..=Self::Key(id, Facet::InnerLeaf)
    }

    /// Whether it holds a value itself, rather than showing one in another form.
    pub fn is_data(self) -> bool {
        matches!(self, Self::Key(_, Facet::Value | Facet::Element(_)))
    }

    /// Whether its content or presence can change without the kernel's knowing, so that nothing of it may be cached.
    pub fn is_derived(self) -> bool {
        match self {
            Self::Key(_, facet) => !matches!(facet, Facet::Value | Facet::TypeFile | Facet::Element(_)),
            Self::Control(file) => file != ControlFile::Dir,
            Self::StoredBranch(..) | Self::Branch(..) | Self::Function(_) => true,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    File,
    Dir,
    Symlink,
}

/// The part of a node's attributes that comes from the data.
#[derive(Clone, Copy)]
pub struct Shape {
    pub kind: FileKind,
    /// `None` where only rendering the content can tell.
    pub size: Option<u64>,
    pub expires: Option<i64>,
}

impl Shape {
    pub const DIR: Self = Self { kind: FileKind::Dir, size: Some(4096), expires: None };
    pub const FILE: Self = Self { kind: FileKind::File, size: None, expires: None };
    pub const SYMLINK: Self = Self { kind: FileKind::Symlink, size: None, expires: None };

    pub fn of_kind(kind: Kind) -> Self {
        if kind.is_collection() { Self::DIR } else { Self::FILE }
    }

    #[must_use]
    pub fn sized(self, size: u64) -> Self {
        Self { size: Some(size), ..self }
    }
}

/// The node in the db itself that one here stands for. Any other node stands for itself.
pub fn plain_of(node: Node) -> Node {
    match node {
        Node::View(db, Facet::Decoded) => Node::Db(db),
        Node::Key(id, Facet::DecodedElement(element)) => Node::element(id, element),
        Node::Key(id, Facet::Decoded | Facet::DecodedDir) => Node::value(id),
        other => other,
    }
}

/// The node here that stands for a key's own, or an element's.
pub fn mirror_of(plain: Node, kind: FileKind) -> Node {
    match (plain, kind) {
        (Node::Key(id, Facet::Element(element)), _) => Node::Key(id, Facet::DecodedElement(element)),
        (Node::Key(id, _), FileKind::Dir) => Node::Key(id, Facet::DecodedDir),
        (Node::Key(id, _), _) => Node::Key(id, Facet::Decoded),
        (other, _) => other,
    }
}
