//! The one table of server releases, and what each of them holds.
//!
//! A row's format version stands for its types, layouts and records, which [`Format::holds`] spells out. The other
//! columns are what releases of one format version can differ in.

use std::fmt;
use std::str::FromStr;

use super::format::{Dialect, Format};
use super::layout::Layout;
use crate::rdb::containers::listpack::Backlen;
use crate::rdb::modules::module;

/// A server has this many dbs unless `databases` is raised.
pub const DEFAULT_DATABASES: u32 = 16;
/// It takes no longer argument unless `proto-max-bulk-len` is raised.
pub const MAX_ARGUMENT: u64 = 512 << 20;
/// The latest field expiry that Redis takes in a command, and the latest that it loads.
pub const MAX_COMMAND_FIELD_EXPIRY: i64 = (1 << 46) - 1;
pub const MAX_STORED_FIELD_EXPIRY: i64 = (1 << 48) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Product {
    Redis,
    Valkey,
}

impl Product {
    pub fn name(self) -> &'static str {
        match self {
            Self::Redis => "redis",
            Self::Valkey => "valkey",
        }
    }

    /// The form of listpack back-length that a version such as `7.2.4` reads, unless it lies between the last release
    /// that is known to have the old form and the first with the new.
    pub fn backlen(self, version: &[u8]) -> Option<Backlen> {
        match self {
            Self::Redis => Backlen::of_server(version, [8, 6, 2], [8, 8, 0]),
            Self::Valkey => Backlen::of_server(version, [9, 0, 3], [9, 1, 0]),
        }
    }

    /// The aux field in which a dump names the release that wrote it.
    pub fn version_field(self) -> &'static [u8] {
        match self {
            Self::Redis => b"redis-ver",
            Self::Valkey => b"valkey-ver",
        }
    }
}

/// What a function library finds while it loads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FunctionApi {
    None,
    /// The global `redis`.
    Redis,
    /// The same table as both `redis` and `server`. The code ends at a zero byte.
    Valkey,
    /// As `Valkey`, but a call of `log` crashes the server.
    ValkeyWithoutLog,
}

/// A state that servers get a stream into by themselves, and that some releases refuse to load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StreamQuirk {
    /// A node all of whose entries are deleted.
    EmptyNode,
    /// A group that has read more entries than were ever added, or fewer added than there are.
    OddCounters,
    DeletedAboveLast,
}

impl StreamQuirk {
    pub fn describe(self) -> &'static str {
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
    /// That of the format which it writes.
    pub version: u16,
    /// The encodings that its JSON module loads.
    pub json_encodings: &'static [u64],
    /// The modules that are part of the server, by the names of their types.
    pub modules: &'static [&'static str],
    pub functions: FunctionApi,
    /// Whether it loads the cached scripts in a dump's `lua` fields.
    pub loads_scripts: bool,
    pub loads_envelope: bool,
    /// Whether it passes over Redis's records with the sizes of cluster slots.
    pub loads_slot_sizes: bool,
    pub refuses: &'static [StreamQuirk],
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
pub static RELEASES: &[Release] = &[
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
pub enum ModuleSupport {
    BuiltIn,
    /// Whoever runs the server has to load the module.
    Separate,
    /// It is built into other releases, and not to be had for this one.
    Never,
}

fn numbers(version: &str) -> Option<Vec<u32>> {
    version.split('.').map(|part| part.parse().ok()).collect()
}

impl Release {
    pub fn of_product(product: Product) -> impl DoubleEndedIterator<Item = &'static Self> {
        RELEASES.iter().filter(move |release| release.product == product)
    }

    /// The newest release up to a version such as `7.2.4` that writes this format.
    pub fn that_wrote(product: Product, version: &[u8], format: Format) -> Option<&'static Self> {
        let [major, minor, ..] = numbers(std::str::from_utf8(version).ok()?)?[..] else { return None };
        Self::of_product(product).rfind(|release| release.line <= (major, minor) && release.version == format.version)
    }

    /// The oldest release that loads a format, which is the one that asks the most of an edit.
    pub fn oldest_for(format: Format) -> &'static Self {
        let product = if format.dialect == Dialect::Valkey { Product::Valkey } else { Product::Redis };
        let mut found = &RELEASES[0];
        for release in Self::of_product(product) {
            found = release;
            if release.version >= format.version {
                break;
            }
        }
        found
    }

    pub fn newest_of(product: Product) -> &'static Self {
        Self::of_product(product).next_back().unwrap_or(&RELEASES[0])
    }

    pub fn newest_with(api: FunctionApi) -> Option<&'static Self> {
        RELEASES.iter().rfind(|release| release.functions == api)
    }

    pub fn format(&'static self) -> Format {
        Format { release: Some(self), ..Format::of_version(self.version) }
    }

    pub fn loads_header(&'static self, file: Format) -> bool {
        match file.dialect {
            Dialect::Valkey => self.format().dialect == Dialect::Valkey && file.version <= self.version,
            Dialect::Redis | Dialect::Dragonfly => file.version <= self.format().redis_level(),
        }
    }

    /// A server loads more layouts than may be written for it.
    pub fn loads_layout(&'static self, layout: Layout) -> bool {
        let is_preview = matches!(layout, Layout::HashTtlPreGa | Layout::HashListpackTtlPreGa);
        self.format().holds(if is_preview { Layout::HashTtl } else { layout })
    }

    /// The Redis version that its function libraries are told of.
    pub fn redis_version(&self) -> (u32, u32, u32) {
        match self.product {
            Product::Redis => (self.line.0, self.line.1, 0),
            Product::Valkey => (7, 2, 4),
        }
    }

    pub fn module_support(&self, id: u64) -> ModuleSupport {
        let name: &str = &module::name_of(id);
        // So far they have one encoding each.
        if self.modules.contains(&name) && module::encver_of(id) == 0 {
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

/// A server as `--to` and `--for` name it.
#[derive(Clone, Debug)]
pub struct Server {
    name: String,
    pub release: &'static Release,
    pub format: Format,
    /// Such as `7.2.0`; absent if the name stands for releases that differ in their listpacks.
    pub version: Option<String>,
    /// Its `databases` setting.
    pub databases: u32,
}

impl Server {
    /// Such as "from redis-2.6 to redis-8.8, and from valkey-7.2 to valkey-9.1".
    pub fn range() -> String {
        let mut ranges = Vec::new();
        for product in [Product::Redis, Product::Valkey] {
            let mut releases = Release::of_product(product);
            if let (Some(first), Some(last)) = (releases.next(), releases.next_back()) {
                ranges.push(format!("from {first} to {last}"));
            }
        }
        ranges.join(", and ")
    }

    /// The one that a running server is. A version that is newer than all known ones counts as the newest of those.
    pub fn running(product: Product, version: &str) -> Option<Self> {
        let given = numbers(version.split('-').next()?)?;
        let [major, minor, ..] = given[..] else { return None };
        let release = Release::of_product(product).rfind(|release| release.line <= (major, minor))?;
        let format = Format { backlen: product.backlen(version.as_bytes()), ..release.format() };
        Some(Self {
            name: format!("{}-{version}", product.name()),
            release,
            format,
            version: None,
            databases: u32::MAX,
        })
    }

    /// Why it would not load a file that has this db.
    pub fn lacks_db(&self, db: u32) -> Option<String> {
        (db >= self.databases).then(|| format!("db{db} needs `databases {}` or more", u64::from(db) + 1))
    }

    fn parse(name: String) -> Option<Self> {
        let product = [Product::Redis, Product::Valkey].into_iter().find(|product| name.starts_with(product.name()))?;
        let given = numbers(name[product.name().len()..].trim_start_matches(['-', ' ']))?;
        // A major version alone stands for its oldest release, whose files the later ones load.
        let is_named = |release: &&Release| match given[..] {
            [major] => release.line.0 == major,
            [major, minor] | [major, minor, _] => release.line == (major, minor),
            _ => false,
        };
        let release = Release::of_product(product).find(is_named)?;
        let (major, minor) = release.line;
        let is_vague = given.len() == 1
            && product.backlen(format!("{major}.0.0").as_bytes())
                != product.backlen(format!("{major}.99.0").as_bytes());
        let version = (!is_vague).then(|| format!("{major}.{minor}.{}", given.get(2).unwrap_or(&0)));
        let mut format = release.format();
        if let Some(version) = &version {
            format.learn(product.version_field(), version.as_bytes());
        }
        Some(Self { name, release, format, version, databases: DEFAULT_DATABASES })
    }
}

impl FromStr for Server {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text.trim().to_ascii_lowercase()).ok_or_else(|| format!("servers are named {}", Self::range()))
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_known_formats_are_those_of_the_newest_releases() {
        for product in [Product::Redis, Product::Valkey] {
            let newest = Release::of_product(product).next_back().unwrap().version;
            assert!(Format::of_version(newest).is_known() && !Format::of_version(newest + 1).is_known());
        }
    }
}
