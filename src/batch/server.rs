//! Server releases, by the names that `--to` and `--for` take.

use std::fmt;
use std::str::FromStr;

use crate::rdb::format::VALKEY_VERSION;
use crate::rdb::{Dialect, Format};

/// Each Redis release line and the format version that it writes.
const REDIS: [(&str, u16); 16] = [
    ("2.6", 6),
    ("2.8", 6),
    ("3.0", 6),
    ("3.2", 7),
    ("4.0", 8),
    ("5.0", 9),
    ("6.0", 9),
    ("6.2", 9),
    ("7.0", 10),
    ("7.2", 11),
    ("7.4", 12),
    ("8.0", 12),
    ("8.2", 12),
    ("8.4", 12),
    ("8.6", 13),
    ("8.8", 14),
];
const VALKEY: [(&str, u16); 5] =
    [("7.2", 11), ("8.0", 11), ("8.1", 11), ("9.0", VALKEY_VERSION), ("9.1", VALKEY_VERSION)];

#[derive(Clone, Debug)]
pub struct Server {
    name: String,
    pub is_valkey: bool,
    /// The release line, such as `7.2`.
    pub line: &'static str,
    pub format: Format,
    /// The aux field that names the release; absent if only a major version was given.
    pub version_field: Option<(&'static [u8], String)>,
}

impl FromStr for Server {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_ascii_lowercase();
        let is_valkey = name.starts_with("valkey");
        let lines: &[(&str, u16)] = if is_valkey { &VALKEY } else { &REDIS };
        let number =
            name.strip_prefix(if is_valkey { "valkey" } else { "redis" }).unwrap_or("?").trim_start_matches(['-', ' ']);
        let parts: Vec<&str> = number.split('.').collect();
        let is_numeric = parts.len() <= 3 && parts.iter().all(|part| part.parse::<u32>().is_ok());
        // A major version alone stands for its oldest release, whose files the later ones load.
        let is_named = |line: &str| is_numeric && line.split('.').zip(&parts).all(|(known, given)| known == *given);
        let found = lines.iter().find(|(line, _)| is_named(line));
        let &(line, version) =
            found.ok_or("servers are named from redis-2.6 to redis-8.8, and from valkey-7.2 to valkey-9.1")?;
        let mut format = if version == VALKEY_VERSION { Format::valkey() } else { Format::redis(version) };
        let field: &[u8] = if is_valkey { b"valkey-ver" } else { b"redis-ver" };
        // The releases of these two major versions differ in their back-length form.
        let is_exact = parts.len() > 1 || !matches!((is_valkey, line), (true, "9.0") | (false, "8.0"));
        let version_field = is_exact.then(|| (field, format!("{line}.{}", parts.get(2).unwrap_or(&"0"))));
        if let Some((field, value)) = &version_field {
            format.learn(field, value.as_bytes());
        }
        Ok(Self { name, is_valkey, line, format, version_field })
    }
}

impl Server {
    pub fn loads_header(&self, file: Format) -> bool {
        if file.dialect == Dialect::Valkey {
            self.format.dialect == Dialect::Valkey
        } else {
            file.version <= self.format.redis_level()
        }
    }

    /// Whether the module is part of the server itself.
    pub fn has_module(&self, name: &str) -> bool {
        name == "vectorset" && !self.is_valkey && self.line.starts_with('8')
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
