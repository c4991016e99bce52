//! What each type byte means, in each dialect.

use super::format::{Dialect, Format};
use super::kind::Kind;
use crate::rdb::error::{Error, Result};
use crate::rdb::values::template::Form;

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
    TemplateHash(Form),
    PathHash,
    DragonflyJson,
    DragonflyHash,
    DragonflySet,
    KeydbCron,
}

/// Type byte, layout and the first version that may hold it, for the types that Redis writes.
const REDIS_TYPES: [(u8, Layout, u16); 31] = [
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
    (29, Layout::TemplateHash(Form { is_shared: false, is_packed: true }), 15),
    (30, Layout::TemplateHash(Form { is_shared: true, is_packed: true }), 15),
    (31, Layout::TemplateHash(Form { is_shared: false, is_packed: false }), 15),
    (32, Layout::TemplateHash(Form { is_shared: true, is_packed: false }), 15),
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
    /// Like a server, this does not compare the type with the header's version.
    #[inline]
    pub fn from_byte(byte: u8, format: Format) -> Result<Self> {
        Ok(match (byte, format.dialect) {
            (0..=5, _) => REDIS_TYPES[usize::from(byte)].1,
            (7, _) => Self::Module,
            (20, Dialect::Dragonfly) => Self::DragonflyJson,
            (30, _) if format.may_be_dragonfly() => Self::DragonflyJson,
            (31, _) if format.may_be_dragonfly() => Self::DragonflyHash,
            (32, _) if format.may_be_dragonfly() => Self::DragonflySet,
            (22, Dialect::Valkey) => Self::HashTtlValkey,
            (23, Dialect::Valkey) if format.holds(Self::PathHash) => Self::PathHash,
            // The table has no rows for the types 6 and 8.
            (9..=21, _) | (22..=28, Dialect::Redis) => REDIS_TYPES[usize::from(byte) - 2].1,
            (29..=32, _) if format.has_templates() => REDIS_TYPES[usize::from(byte) - 2].1,
            (64, Dialect::Redis) if format.version == 9 => Self::KeydbCron,
            _ => return Err(unknown_type(byte, format)),
        })
    }

    pub fn byte(self) -> u8 {
        let redis = REDIS_TYPES.iter().map(|&(byte, layout, _)| (byte, layout));
        redis.chain(OTHER_TYPES).find(|(_, layout)| *layout == self).map_or(u8::MAX, |(byte, _)| byte)
    }

    pub fn since(self) -> u16 {
        REDIS_TYPES.iter().find(|(_, layout, _)| *layout == self).map_or(u16::MAX, |(_, _, version)| *version)
    }

    /// A module value may turn out to be JSON once its module id is read.
    pub fn kind(self) -> Kind {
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

    /// Elements follow one another in the file, with no container around them.
    pub fn is_plain(self) -> bool {
        use Layout::*;
        matches!(self, List | Set | ZsetText | Hash | Zset | Array | PathHash)
            || matches!(self, HashTtlPreGa | HashTtl | HashTtlValkey | DragonflyHash | DragonflySet)
    }

    /// The value is a count and that many containers.
    pub fn has_nodes(self) -> bool {
        matches!(self, Self::QuickZiplist | Self::Quicklist | Self::Stream(_))
    }

    pub fn has_listpacks(self) -> bool {
        use Layout::*;
        matches!(self, Stream(_) | HashListpack | ZsetListpack | Quicklist | SetListpack)
            || matches!(self, HashListpackTtl | HashListpackTtlPreGa | TemplateHash(Form { is_packed: true, .. }))
    }

    /// The value's bytes mean nothing without a record elsewhere in its file.
    pub fn needs_its_file(self) -> bool {
        matches!(self, Self::TemplateHash(Form { is_shared: true, .. }))
    }

    pub fn has_element_expiries(self) -> bool {
        use Layout::*;
        matches!(self, HashTtlPreGa | HashListpackTtlPreGa | HashTtl | HashListpackTtl | HashTtlValkey)
            || matches!(self, DragonflyHash | DragonflySet)
    }
}

#[cold]
fn unknown_type(byte: u8, format: Format) -> Error {
    const GCRA: &str = "the GCRA rate limiter of a specially built Redis";
    let what = match (byte, format.dialect) {
        (6, _) => "a module value from a Redis 4.0 preview, which only its module can skip",
        (33..=37, _) if format.may_be_dragonfly() => "a Dragonfly Bloom filter or sketch",
        (200..=240, _) if format.may_be_dragonfly() => "a Dragonfly compressed block, journal or search index",
        (29, Dialect::Redis) if format.version == 14 => GCRA,
        (33, Dialect::Redis) if format.version == 15 => GCRA,
        (242, Dialect::Valkey) if format.version == 81 => {
            "a command that Valkey has put in while sending the dump to a replica"
        }
        (100..=102, Dialect::Redis) => "a private Redis Enterprise opcode",
        _ if !format.is_known() => {
            return Error::unsupported(format!("record type {byte} is new in {format}"))
                .advise("look for a newer rdbfs");
        }
        _ => return Error::damaged(format!("{byte} is no value type or opcode of {format}")),
    };
    Error::unsupported(format!("record type {byte} is {what}; rdbfs cannot read past it"))
}
