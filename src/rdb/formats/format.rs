//! Format facts that the reader and the writer share: dialects, versions and opcodes.

use std::fmt;

use super::backlen::Backlen;
use super::layout::Layout;
use super::release::{Product, RELEASES, Release, numbers};
use crate::rdb::error::{Error, Fault, Result, quoted};

pub(crate) const HEADER_LEN: usize = 9;
pub(crate) const NEWEST_REDIS: u16 = 15;
/// Valkey counts its own versions from here.
pub(crate) const FIRST_VALKEY: u16 = 80;
pub(crate) const NEWEST_VALKEY: u16 = 81;
/// Servers keep the db number in a C `int`.
pub(crate) const MAX_DB: u32 = i32::MAX as u32;
/// Dragonfly counts element expiries in seconds from this Unix time.
pub(crate) const DRAGONFLY_EPOCH: i64 = 1_675_209_600;

pub(crate) mod op {
    pub(crate) const EOF: u8 = 255;
    pub(crate) const SELECT_DB: u8 = 254;
    pub(crate) const EXPIRE_S: u8 = 253;
    pub(crate) const EXPIRE_MS: u8 = 252;
    pub(crate) const RESIZE_DB: u8 = 251;
    pub(crate) const AUX: u8 = 250;
    pub(crate) const FREQ: u8 = 249;
    pub(crate) const IDLE: u8 = 248;
    pub(crate) const MODULE_AUX: u8 = 247;
    pub(crate) const FUNCTION_PRE_GA: u8 = 246;
    pub(crate) const FUNCTION: u8 = 245;
    pub(crate) const SLOT_INFO: u8 = 244;
    /// KEY_META in Redis files, SLOT_IMPORT in Valkey files.
    pub(crate) const KEY_META: u8 = 243;
    pub(crate) const HASH_TEMPLATE: u8 = 242;
    pub(crate) const DRAGONFLY_MASK: u8 = 220;
    pub(crate) const ENTERPRISE_SLOT: u8 = 121;
    pub(crate) const ENTERPRISE_RAM_LRU: u8 = 107;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
    /// Dragonfly writes a `REDIS0009` header, but uses newer and private types. The aux field `df-ver` identifies it.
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
    pub(crate) const fn of_version(version: u16) -> Self {
        if version >= FIRST_VALKEY { Self::valkey(version) } else { Self::redis(version) }
    }

    pub(crate) fn from_header(header: &[u8]) -> Result<Self> {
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

    /// The nearest format that rdbfs knows: this one, or the newest of its dialect if this one is too new.
    pub(crate) fn nearest_known(self) -> Self {
        let newest = if self.dialect == Dialect::Valkey { NEWEST_VALKEY } else { NEWEST_REDIS };
        Self { version: self.version.min(newest), ..self }
    }

    pub(crate) fn is_known(self) -> bool {
        self == self.nearest_known()
    }

    /// Updates the format with what an aux field says about the server that wrote the file.
    pub(crate) fn learn(&mut self, name: &[u8], value: &[u8]) {
        match name {
            b"df-ver" if self.dialect == Dialect::Redis => self.dialect = Dialect::Dragonfly,
            // Some Valkey releases also state the Redis version that they are compatible with.
            b"redis-ver" if self.release.is_none_or(|release| release.product == Product::Redis) => {
                self.backlen = Product::Redis.backlen(value);
                self.release = Release::that_wrote(Product::Redis, value, *self);
            }
            b"valkey-ver" => {
                self.backlen = Product::Valkey.backlen(value);
                self.release = Release::that_wrote(Product::Valkey, value, *self);
            }
            _ => {}
        }
    }

    /// The release that must be able to load whatever is written into a file of this format.
    pub(crate) fn server(self) -> &'static Release {
        self.release.unwrap_or_else(|| Release::oldest_for(self))
    }

    /// The Redis version whose types and opcodes this format has in common with Redis.
    pub(crate) fn redis_level(self) -> u16 {
        if self.dialect == Dialect::Valkey { 11 } else { self.version }
    }

    pub(crate) fn has_checksum(self) -> bool {
        self.version >= 5
    }

    pub(crate) fn has_functions(self) -> bool {
        self.redis_level() >= 10
    }

    pub(crate) fn has_templates(self) -> bool {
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

    /// Whether Dragonfly may have written the file. It names itself only from 1.26 on, so any version 9 file qualifies.
    pub(crate) fn may_be_dragonfly(self) -> bool {
        self.version == 9 || self.dialect == Dialect::Dragonfly
    }

    /// The format to assume for a file with a value of this layout: Dragonfly's, if only Dragonfly writes the layout
    /// there.
    pub(crate) fn shown_by(self, layout: Layout) -> Self {
        let dragonfly = Self { dialect: Dialect::Dragonfly, ..self };
        if self.may_be_dragonfly() && !self.holds(layout) && dragonfly.holds(layout) { dragonfly } else { self }
    }

    /// The newest stream layout that the format has.
    pub(crate) fn stream_level(self) -> Option<u8> {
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

impl Release {
    /// The newest release up to a version such as `7.2.4` that writes this format.
    pub(crate) fn that_wrote(product: Product, version: &[u8], format: Format) -> Option<&'static Self> {
        let [major, minor, ..] = numbers(std::str::from_utf8(version).ok()?)?[..] else { return None };
        Self::of_product(product).rfind(|release| release.line <= (major, minor) && release.version == format.version)
    }

    /// The oldest release that loads a format. It accepts the least, so edits are checked against it.
    pub(crate) fn oldest_for(format: Format) -> &'static Self {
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

    pub(crate) fn format(&'static self) -> Format {
        Format { release: Some(self), ..Format::of_version(self.version) }
    }

    pub(crate) fn loads_header(&'static self, file: Format) -> bool {
        match file.dialect {
            Dialect::Valkey => self.format().dialect == Dialect::Valkey && file.version <= self.version,
            Dialect::Redis | Dialect::Dragonfly => file.version <= self.format().redis_level(),
        }
    }

    /// Whether the release loads this layout. It also loads the preview layouts, which rdbfs never writes.
    pub(crate) fn loads_layout(&'static self, layout: Layout) -> bool {
        let is_preview = matches!(layout, Layout::HashTtlPreGa | Layout::HashListpackTtlPreGa);
        self.format().holds(if is_preview { Layout::HashTtl } else { layout })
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
