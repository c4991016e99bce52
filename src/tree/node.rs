//! What an inode stands for. For a key, that is the key and one facet of it, such as its file in `.json`.

use std::ops::RangeInclusive;

use crate::rdb::Kind;
use crate::store::{ElementId, KeyId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Node {
    Key(KeyId, Facet),
    Root,
    Db(u32),
    /// The directory in a db that has one facet of each key.
    View(u32, Facet),
    /// A directory in `.by-type`.
    ByType(u32, Kind),
    /// A directory in `.tree` that has keys from the dump, identified by the first of those keys and its depth.
    StoredBranch(KeyId, u32),
    /// A directory in `.tree` that only edits have created, identified by its db and its segments.
    Branch(u32, Symbol),
    Control(ControlFile),
    Functions,
    Function(Symbol),
    Scripts,
    /// A cached script, identified by its index among the scripts.
    Script(usize),
    Unstored(UnstoredId),
}

/// The number that [`super::views::Symbols`] has assigned to a byte string.
pub(crate) type Symbol = u32;
pub(crate) type UnstoredId = u64;

/// A directory and a name in it.
pub(crate) type DirAndName = (Node, Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Facet {
    // These facets show the value, and their inodes end when it is replaced.
    Value,
    TypeFile,
    StreamFile,
    /// The facets in `.decoded`: a key's file, or else its directory and a file in that directory.
    Decoded,
    DecodedDir,
    DecodedElement(ElementId),
    Element(ElementId),
    // These facets are in the view directories, and their inodes last as long as the key.
    Type,
    Expires,
    Json,
    Dump,
    Text,
    TypeLink,
    /// A key's symlink in `.tree`. It is named after the last segment, or is inside the directory of that name.
    Leaf,
    InnerLeaf,
}

impl Facet {
    /// All facets but those of elements. A packed inode number holds an index into this array.
    pub(crate) const SIMPLE: [Self; 13] = [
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

    pub(crate) fn outlives_value(self) -> bool {
        self >= Self::Type
    }
}

/// `.rdbfs` and the files in it, and `.editorconfig` beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum ControlFile {
    Dir,
    Info,
    Status,
    Changes,
    EditorConfig,
}

impl Node {
    pub(crate) fn value(id: KeyId) -> Self {
        Self::Key(id, Facet::Value)
    }

    pub(crate) fn element(id: KeyId, element: ElementId) -> Self {
        Self::Key(id, Facet::Element(element))
    }

    /// The nodes of a key's value: its file, or its directory and everything in that.
    pub(crate) fn all_of_value(id: KeyId) -> RangeInclusive<Self> {
        Self::value(id)..=Self::element(id, ElementId(u64::MAX))
    }

    /// The nodes of a key's value, and the key's files in the view directories.
    pub(crate) fn all_of_key(id: KeyId) -> RangeInclusive<Self> {
        Self::value(id)..=Self::Key(id, Facet::InnerLeaf)
    }

    /// Whether the node holds a value itself, rather than showing one in another form.
    pub(crate) fn is_data(self) -> bool {
        matches!(self, Self::Key(_, Facet::Value | Facet::Element(_)))
    }

    /// Whether the node's content or existence can change without the kernel knowing, so that it must not be cached.
    pub(crate) fn is_derived(self) -> bool {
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
pub(crate) struct Shape {
    pub(crate) kind: FileKind,
    /// The size, or `None` if it can be found only by rendering the content.
    pub(crate) size: Option<u64>,
    pub(crate) expires: Option<i64>,
}

impl Shape {
    pub(crate) const DIR: Self = Self { kind: FileKind::Dir, size: Some(4096), expires: None };
    pub(crate) const FILE: Self = Self { kind: FileKind::File, size: None, expires: None };
    pub(crate) const SYMLINK: Self = Self { kind: FileKind::Symlink, size: None, expires: None };

    pub(crate) fn of_kind(kind: Kind) -> Self {
        if kind.is_collection() { Self::DIR } else { Self::FILE }
    }

    #[must_use]
    pub(crate) fn sized(self, size: u64) -> Self {
        Self { size: Some(size), ..self }
    }
}

/// The node in the db itself that a node in `.decoded` mirrors. Any other node is returned unchanged.
pub(crate) fn plain_of(node: Node) -> Node {
    match node {
        Node::View(db, Facet::Decoded) => Node::Db(db),
        Node::Key(id, Facet::DecodedElement(element)) => Node::element(id, element),
        Node::Key(id, Facet::Decoded | Facet::DecodedDir) => Node::value(id),
        other => other,
    }
}

/// The node in `.decoded` that mirrors a key or an element.
pub(crate) fn mirror_of(plain: Node, kind: FileKind) -> Node {
    match (plain, kind) {
        (Node::Key(id, Facet::Element(element)), _) => Node::Key(id, Facet::DecodedElement(element)),
        (Node::Key(id, _), FileKind::Dir) => Node::Key(id, Facet::DecodedDir),
        (Node::Key(id, _), _) => Node::Key(id, Facet::Decoded),
        (other, _) => other,
    }
}
