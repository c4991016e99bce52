//! The layouts of values, and their type bytes.

use super::kind::Kind;

/// How a value is laid out in the file: what a type byte means in the file's dialect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    String,
    List,
    Set,
    ZsetText,
    Hash,
    Zset,
    Module,
    Zipmap,
    ListZiplist,
    Intset,
    ZsetZiplist,
    HashZiplist,
    QuickZiplist,
    /// Levels 1 to 5 are the types 15, 19, 21, 26 and 27.
    Stream(u8),
    HashListpack,
    ZsetListpack,
    Quicklist,
    SetListpack,
    HashTtlPreGa,
    HashListpackTtlPreGa,
    HashTtl,
    HashListpackTtl,
    HashTtlValkey,
    Array,
    TemplateHash(TemplateForm),
    PathHash,
    DragonflyJson,
    DragonflyHash,
    DragonflySet,
    KeydbCron,
}

/// How a hash that uses a template stores its field names and its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TemplateForm {
    /// Whether the names are in one of the file's templates. Otherwise they precede the values.
    pub(crate) is_shared: bool,
    /// Whether the values are in a listpack, after one integer.
    pub(crate) is_packed: bool,
}

/// The types that Redis writes: the type byte, its layout, and the first format version that may hold it.
pub(super) const REDIS_TYPES: [(u8, Layout, u16); 31] = [
    (0, Layout::String, 1),
    (1, Layout::List, 1),
    (2, Layout::Set, 1),
    (3, Layout::ZsetText, 1),
    (4, Layout::Hash, 1),
    (5, Layout::Zset, 8),
    (7, Layout::Module, 8),
    (9, Layout::Zipmap, 2),
    (10, Layout::ListZiplist, 2),
    (11, Layout::Intset, 2),
    (12, Layout::ZsetZiplist, 2),
    (13, Layout::HashZiplist, 4),
    (14, Layout::QuickZiplist, 7),
    (15, Layout::Stream(1), 9),
    (16, Layout::HashListpack, 10),
    (17, Layout::ZsetListpack, 10),
    (18, Layout::Quicklist, 10),
    (19, Layout::Stream(2), 10),
    (20, Layout::SetListpack, 11),
    (21, Layout::Stream(3), 11),
    (22, Layout::HashTtlPreGa, 12),
    (23, Layout::HashListpackTtlPreGa, 12),
    (24, Layout::HashTtl, 12),
    (25, Layout::HashListpackTtl, 12),
    (26, Layout::Stream(4), 13),
    (27, Layout::Stream(5), 14),
    (28, Layout::Array, 14),
    (29, Layout::TemplateHash(TemplateForm { is_shared: false, is_packed: true }), 15),
    (30, Layout::TemplateHash(TemplateForm { is_shared: true, is_packed: true }), 15),
    (31, Layout::TemplateHash(TemplateForm { is_shared: false, is_packed: false }), 15),
    (32, Layout::TemplateHash(TemplateForm { is_shared: true, is_packed: false }), 15),
];

const OTHER_TYPES: [(u8, Layout); 6] = [
    (22, Layout::HashTtlValkey),
    (23, Layout::PathHash),
    (30, Layout::DragonflyJson),
    (31, Layout::DragonflyHash),
    (32, Layout::DragonflySet),
    (64, Layout::KeydbCron),
];

impl Layout {
    pub fn byte(self) -> u8 {
        let redis = REDIS_TYPES.iter().map(|&(byte, layout, _)| (byte, layout));
        redis.chain(OTHER_TYPES).find(|(_, layout)| *layout == self).map_or(u8::MAX, |(byte, _)| byte)
    }

    pub(crate) fn since(self) -> u16 {
        REDIS_TYPES.iter().find(|(_, layout, _)| *layout == self).map_or(u16::MAX, |(_, _, version)| *version)
    }

    /// The kind of value that the layout holds. A module value may turn out to be JSON once its module ID is read.
    pub(crate) fn kind(self) -> Kind {
        use Layout::*;
        match self {
            String => Kind::String,
            List | ListZiplist | QuickZiplist | Quicklist => Kind::List,
            Set | Intset | SetListpack | DragonflySet => Kind::Set,
            ZsetText | Zset | ZsetZiplist | ZsetListpack => Kind::Zset,
            Hash | Zipmap | HashZiplist | HashListpack | HashTtlPreGa | HashListpackTtlPreGa | HashTtl
            | HashListpackTtl | HashTtlValkey | TemplateHash(_) | DragonflyHash => Kind::Hash,
            Stream(_) => Kind::Stream,
            Array => Kind::Array,
            PathHash => Kind::PathHash,
            DragonflyJson => Kind::Json,
            Module | KeydbCron => Kind::Module,
        }
    }

    /// Whether the elements follow one another in the file, with no container around them.
    pub(crate) fn is_plain(self) -> bool {
        use Layout::*;
        matches!(self, List | Set | ZsetText | Hash | Zset | Array | PathHash)
            || matches!(self, HashTtlPreGa | HashTtl | HashTtlValkey | DragonflyHash | DragonflySet)
    }

    /// Whether the value is a count followed by that many containers.
    pub(crate) fn has_nodes(self) -> bool {
        matches!(self, Self::QuickZiplist | Self::Quicklist | Self::Stream(_))
    }

    pub(crate) fn has_listpacks(self) -> bool {
        use Layout::*;
        matches!(self, Stream(_) | HashListpack | ZsetListpack | Quicklist | SetListpack)
            || matches!(
                self,
                HashListpackTtl | HashListpackTtlPreGa | TemplateHash(TemplateForm { is_packed: true, .. })
            )
    }

    /// Whether the value refers to a template record elsewhere in its file, and cannot be read without it.
    pub(crate) fn needs_its_file(self) -> bool {
        matches!(self, Self::TemplateHash(TemplateForm { is_shared: true, .. }))
    }

    pub(crate) fn has_element_expiries(self) -> bool {
        use Layout::*;
        matches!(self, HashTtlPreGa | HashListpackTtlPreGa | HashTtl | HashListpackTtl | HashTtlValkey)
            || matches!(self, DragonflyHash | DragonflySet)
    }
}
