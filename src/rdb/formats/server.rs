//! One particular server: a release, with the patch version and the settings that decide what it loads.

use std::fmt;
use std::str::FromStr;

use super::format::Format;
use super::release::{DEFAULT_DATABASES, Product, Release, numbers};

/// The server that a dump is converted or checked for. The user names it, as in `redis-7.2`.
#[derive(Clone, Debug)]
pub struct Server {
    name: String,
    pub release: &'static Release,
    pub format: Format,
    /// The full version, such as `7.2.0`. It is `None` if the name covers releases whose listpacks differ.
    pub(crate) version: Option<String>,
    /// The server's `databases` setting.
    pub(crate) databases: u32,
}

impl Server {
    /// The known releases in words, such as "from redis-2.6 to redis-8.8, and from valkey-7.2 to valkey-9.1".
    pub(crate) fn range() -> String {
        let mut ranges = Vec::new();
        for product in [Product::Redis, Product::Valkey] {
            let mut releases = Release::of_product(product);
            if let (Some(first), Some(last)) = (releases.next(), releases.next_back()) {
                ranges.push(format!("from {first} to {last}"));
            }
        }
        ranges.join(", and ")
    }

    /// Describes a running server by the version that it reports. A version that is too new counts as the newest known.
    pub(crate) fn running(product: Product, version: &str) -> Option<Self> {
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

    /// Explains why the server would refuse a file that has this db, if it would.
    pub(crate) fn lacks_db(&self, db: u32) -> Option<String> {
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
