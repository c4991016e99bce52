//! Format facts that the reader and the writer share: versions, opcodes and type bytes.

use std::fmt;

use super::error::{Error, Fault, Result, quoted};
use super::listpack::Backlen;
use super::release::{Product, Release};
use super::template::Form;

pub const HEADER_LEN: usize = 9;
pub const NEWEST_REDIS: u16 = 15;
/// Valkey counts its own versions from here.
pub const FIRST_VALKEY: u16 = 80;
pub const NEWEST_VALKEY: u16 = 81;
/// Servers keep the db number in a C `int`.
pub const MAX_DB: u32 = i32::MAX as u32;
/// Dragonfly counts element expiries in seconds from this Unix time.
pub const DRAGONFLY_EPOCH: i64 = 1_675_209_600;

pub mod op {
    pub const EOF: u8 = 255;
    pub const SELECT_DB: u8 = 254;
    pub const EXPIRE_S: u8 = 253;
    pub const EXPIRE_MS: u8 = 252;
    pub const RESIZE_DB: u8 = 251;
    pub const AUX: u8 = 250;
    pub const FREQ: u8 = 249;
    pub const IDLE: u8 = 248;
    pub const MODULE_AUX: u8 = 247;
    pub const FUNCTION_PRE_GA: u8 = 246;
    pub const FUNCTION: u8 = 245;
    pub const SLOT_INFO: u8 = 244;
    /// KEY_META in Redis files, SLOT_IMPORT in Valkey files.
    pub const KEY_META: u8 = 243;
    pub const HASH_TEMPLATE: u8 = 242;
    pub const DRAGONFLY_MASK: u8 = 220;
    pub const ENTERPRISE_SLOT: u8 = 121;
    pub const ENTERPRISE_RAM_LRU: u8 = 107;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
    /// A `REDIS0009` header with newer and private types; known by the aux field `df-ver`.
    Dragonfly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub dialect: Dialect,
    pub version: u16,
    /// The listpack back-length form that the file's server reads, where that is known.
    pub backlen: Option<Backlen>,
    /// The release that wrote the file, or that it is written for, where that is known.
    pub release: Option<&'static Release>,
}

impl Format {
    pub const fn redis(version: u16) -> Self {
        Self { dialect: Dialect::Redis, version, backlen: None, release: None }
    }

    pub const fn valkey(version: u16) -> Self {
        Self { dialect: Dialect::Valkey, ..Self::redis(version) }
    }

    /// The format of a version number that comes without a header, as in a `DUMP` payload.
    pub const fn of_version(version: u16) -> Self {
        if version >= FIRST_VALKEY { Self::valkey(version) } else { Self::redis(version) }
    }

    pub fn from_header(header: &[u8]) -> Result<Self> {
        let digits = |prefix: &[u8]| -> Option<u16> {
            let rest = header.get(..HEADER_LEN)?.strip_prefix(prefix)?;
            rest.iter().try_fold(0u16, |n, b| b.is_ascii_digit().then(|| n * 10 + u16::from(b - b'0')))
        };
        match (digits(b"REDIS"), digits(b"VALKEY")) {
            (Some(version @ 1..), _) => Ok(Self::redis(version)),
            (_, Some(version @ FIRST_VALKEY..)) => Ok(Self::valkey(version)),
            _ => Err(Error::new(Fault::Foreign(format!(
                "it is not an RDB file: it starts with {}, not REDIS or VALKEY and a version",
                quoted(&header[..header.len().min(HEADER_LEN)])
            )))),
        }
    }

    /// The format itself, or for one that is newer than rdbfs the newest of its dialect that rdbfs knows.
    pub fn nearest_known(self) -> Self {
        let newest = if self.dialect == Dialect::Valkey { NEWEST_VALKEY } else { NEWEST_REDIS };
        Self { version: self.version.min(newest), ..self }
    }

    pub fn is_known(self) -> bool {
        self == self.nearest_known()
    }

    /// Takes in what an aux field says about the server that wrote the file.
    pub fn learn(&mut self, name: &[u8], value: &[u8]) {
        match name {
            b"df-ver" if self.dialect == Dialect::Redis => self.dialect = Dialect::Dragonfly,
            // Some Valkey releases also state the Redis version that they are like.
            b"redis-ver" if self.release.is_none_or(|release| release.product == Product::Redis) => {
                self.backlen = Backlen::of_server(value, [8, 6, 2], [8, 8, 0]);
                self.release = Release::that_wrote(Product::Redis, value, *self);
            }
            b"valkey-ver" => {
                self.backlen = Backlen::of_server(value, [9, 0, 3], [9, 1, 0]);
                self.release = Release::that_wrote(Product::Valkey, value, *self);
            }
            _ => {}
        }
    }

    /// The release that whatever is written into a file of this format must suit.
    pub fn server(self) -> &'static Release {
        self.release.unwrap_or_else(|| Release::oldest_for(self))
    }

    /// The Redis version whose types and opcodes this format has in common with Redis.
    pub fn redis_level(self) -> u16 {
        if self.dialect == Dialect::Valkey { 11 } else { self.version }
    }

    pub fn has_checksum(self) -> bool {
        self.version >= 5
    }

    pub fn has_functions(self) -> bool {
        self.redis_level() >= 10
    }

    pub fn has_templates(self) -> bool {
        self.redis_level() >= 15
    }

    /// Whether a file of this format may hold the layout.
    pub fn holds(self, layout: Layout) -> bool {
        use Layout::*;
        let dragonfly = self.dialect == Dialect::Dragonfly;
        match layout {
            HashTtlValkey => self.dialect == Dialect::Valkey,
            PathHash => self.dialect == Dialect::Valkey && self.version >= 81,
            DragonflyJson | DragonflyHash | DragonflySet => dragonfly,
            HashListpack | ZsetListpack | Quicklist | Stream(3) if dragonfly => true,
            KeydbCron | HashTtlPreGa | HashListpackTtlPreGa => false,
            _ => layout.since() <= self.redis_level(),
        }
    }

    /// Dragonfly names itself only from 1.26 on.
    pub fn may_be_dragonfly(self) -> bool {
        self.version == 9 || self.dialect == Dialect::Dragonfly
    }

    /// The format that a value of this layout shows its file to have.
    pub fn shown_by(self, layout: Layout) -> Self {
        let dragonfly = Self { dialect: Dialect::Dragonfly, ..self };
        if self.may_be_dragonfly() && !self.holds(layout) && dragonfly.holds(layout) { dragonfly } else { self }
    }

    /// The newest stream layout that the format has.
    pub fn stream_level(self) -> Option<u8> {
        (1..=5).rev().find(|level| self.holds(Layout::Stream(*level)))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.dialect {
            Dialect::Valkey => write!(f, "VALKEY{:03}", self.version),
            _ => write!(f, "REDIS{:04}", self.version),
        }
    }
}

/// A value's type as people know it.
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
    pub const ALL: [Self; 10] = [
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

    pub fn name(self) -> &'static str {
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

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    /// Whether its elements have names, and no order that means anything.
    pub fn is_unordered(self) -> bool {
        matches!(self, Self::Hash | Self::Set | Self::PathHash)
    }

    pub fn is_collection(self) -> bool {
        !matches!(self, Self::String | Self::Json | Self::Module)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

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

    fn since(self) -> u16 {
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
        _ if !format.is_known() => "new in this format",
        _ => return Error::damaged(format!("{byte} is no value type or opcode of {format}")),
    };
    Error::unsupported(format!("record type {byte} is {what}; rdbfs cannot read past it"))
}
