//! The one table of server releases, and of what each of them can load.
//!
//! A release's format version decides its types, layouts and records; see `Format::holds`. The other columns hold the
//! differences between releases of one format version.

use std::fmt;

use super::backlen::Backlen;
use super::module_id;

/// A server has this many dbs unless `databases` is raised.
pub(crate) const DEFAULT_DATABASES: u32 = 16;
/// The longest argument that a server accepts, unless `proto-max-bulk-len` is raised.
pub(crate) const MAX_ARGUMENT: u64 = 512 << 20;
/// The latest field expiry that Redis accepts in a command. It loads later ones from a dump, up to the next constant.
pub(crate) const MAX_COMMAND_FIELD_EXPIRY: i64 = (1 << 46) - 1;
pub(crate) const MAX_STORED_FIELD_EXPIRY: i64 = (1 << 48) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Product {
    Redis,
    Valkey,
}

impl Product {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Redis => "redis",
            Self::Valkey => "valkey",
        }
    }

    /// The form of listpack back-length that a version such as `7.2.4` reads. It is unknown for versions between the
    /// last that is known to have the old form and the first with the new.
    pub(crate) fn backlen(self, version: &[u8]) -> Option<Backlen> {
        match self {
            Self::Redis => Backlen::of_server(version, [8, 6, 2], [8, 8, 0]),
            Self::Valkey => Backlen::of_server(version, [9, 0, 3], [9, 1, 0]),
        }
    }

    /// The aux field in which a dump names the release that wrote it.
    pub(crate) fn version_field(self) -> &'static [u8] {
        match self {
            Self::Redis => b"redis-ver",
            Self::Valkey => b"valkey-ver",
        }
    }
}

/// The Lua API that a function library can use while it loads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FunctionApi {
    None,
    /// The API is the global table `redis`.
    Redis,
    /// The API is both `redis` and `server`. The server ignores any code after a zero byte.
    Valkey,
    /// As `Valkey`, but a call of `log` crashes the server.
    ValkeyWithoutLog,
}

/// A state that a stream can reach through ordinary commands, but that some releases refuse to load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StreamQuirk {
    /// A node all of whose entries are deleted.
    EmptyNode,
    /// The stream's entries-added counter is below its length, or below a group's entries-read counter.
    OddCounters,
    DeletedAboveLast,
}

impl StreamQuirk {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::EmptyNode => "a stream has a node all of whose entries are deleted",
            Self::DeletedAboveLast => "a stream's highest deleted ID is above its last ID",
            Self::OddCounters => "a stream's entries-added is below its length or a group's entries-read",
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Release {
    pub product: Product,
    /// The major and minor version.
    pub line: (u32, u32),
    /// The version of the RDB format that the release writes.
    pub(crate) version: u16,
    /// The encoding versions that its JSON module loads.
    pub(crate) json_encodings: &'static [u64],
    /// The type names of the modules that are built into the server.
    pub(crate) modules: &'static [&'static str],
    pub(crate) functions: FunctionApi,
    /// Whether it loads the cached scripts in a dump's `lua` fields.
    pub(crate) loads_scripts: bool,
    /// Whether it loads a dump inside Valkey's compressed envelope.
    pub(crate) loads_envelope: bool,
    /// Whether it accepts, and ignores, Redis's records with the sizes of cluster slots.
    pub(crate) loads_slot_sizes: bool,
    pub(crate) refuses: &'static [StreamQuirk],
}

/// The module types that no server can load as a separate module.
const BUILT_IN_MODULES: &[&str] = &["vectorset"];

const REDIS_2: Release = Release {
    product: Product::Redis,
    line: (2, 6),
    version: 6,
    json_encodings: &[0, 2, 3],
    modules: &[],
    functions: FunctionApi::None,
    loads_scripts: false,
    loads_envelope: false,
    loads_slot_sizes: true,
    refuses: &[],
};
const REDIS_4: Release = Release { line: (4, 0), version: 8, loads_scripts: true, ..REDIS_2 };
const REDIS_7: Release = Release { line: (7, 0), version: 10, functions: FunctionApi::Redis, ..REDIS_2 };
const REDIS_8: Release = Release { line: (8, 0), version: 12, modules: BUILT_IN_MODULES, ..REDIS_7 };
const REDIS_8_8: Release =
    Release { line: (8, 8), version: 14, json_encodings: &[0, 2, 3, 4], refuses: &[StreamQuirk::EmptyNode], ..REDIS_8 };
const VALKEY: Release = Release {
    product: Product::Valkey,
    line: (7, 2),
    version: 11,
    json_encodings: &[0, 3],
    functions: FunctionApi::Valkey,
    loads_slot_sizes: false,
    ..REDIS_2
};

/// Each product's releases, oldest first.
pub(crate) static RELEASES: &[Release] = &[
    REDIS_2,
    Release { line: (2, 8), ..REDIS_2 },
    Release { line: (3, 0), ..REDIS_2 },
    Release { line: (3, 2), version: 7, ..REDIS_2 },
    REDIS_4,
    Release { line: (5, 0), version: 9, ..REDIS_4 },
    Release { line: (6, 0), version: 9, ..REDIS_4 },
    Release { line: (6, 2), version: 9, ..REDIS_4 },
    REDIS_7,
    Release { line: (7, 2), version: 11, ..REDIS_7 },
    Release { line: (7, 4), version: 12, ..REDIS_7 },
    REDIS_8,
    Release { line: (8, 2), ..REDIS_8 },
    Release { line: (8, 4), ..REDIS_8 },
    Release { line: (8, 6), version: 13, ..REDIS_8 },
    REDIS_8_8,
    Release { line: (8, 10), version: 15, refuses: &[StreamQuirk::EmptyNode, StreamQuirk::OddCounters], ..REDIS_8_8 },
    VALKEY,
    Release { line: (8, 0), ..VALKEY },
    Release { line: (8, 1), ..VALKEY },
    Release { line: (9, 0), version: 80, ..VALKEY },
    Release { line: (9, 1), version: 80, functions: FunctionApi::ValkeyWithoutLog, ..VALKEY },
    Release { line: (9, 2), version: 81, loads_envelope: true, ..VALKEY },
];

/// What a release needs to load the values of a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ModuleSupport {
    BuiltIn,
    /// Whoever runs the server has to load the module.
    Separate,
    /// The module is built into other releases, and is not available for this one.
    Never,
}

pub(super) fn numbers(version: &str) -> Option<Vec<u32>> {
    version.split('.').map(|part| part.parse().ok()).collect()
}

impl Release {
    pub fn of_product(product: Product) -> impl DoubleEndedIterator<Item = &'static Self> {
        RELEASES.iter().filter(move |release| release.product == product)
    }

    pub(crate) fn newest_of(product: Product) -> &'static Self {
        Self::of_product(product).next_back().unwrap_or(&RELEASES[0])
    }

    pub(crate) fn newest_with(api: FunctionApi) -> Option<&'static Self> {
        RELEASES.iter().rfind(|release| release.functions == api)
    }

    /// The Redis version that the release reports to function libraries.
    pub(crate) fn redis_version(&self) -> (u32, u32, u32) {
        match self.product {
            Product::Redis => (self.line.0, self.line.1, 0),
            Product::Valkey => (7, 2, 4),
        }
    }

    pub(crate) fn module_support(&self, id: u64) -> ModuleSupport {
        let name: &str = &module_id::name_of(id);
        // Each built-in module has only encoding version 0 so far.
        if self.modules.contains(&name) && module_id::encver_of(id) == 0 {
            ModuleSupport::BuiltIn
        } else if BUILT_IN_MODULES.contains(&name) {
            ModuleSupport::Never
        } else {
            ModuleSupport::Separate
        }
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}.{}", self.product.name(), self.line.0, self.line.1)
    }
}
