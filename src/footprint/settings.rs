//! The settings that decide how a server encodes what it loads, and reading them from a `redis.conf`.

use crate::rdb::{Error, Result, quoted};
use crate::text::scalar::utf8_text;

/// The limits up to which a collection is packed into one container.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    pub(crate) entries: u64,
    /// The longest name or value.
    pub(crate) value: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ServerSettings {
    pub(crate) hash: Limits,
    pub(crate) set: Limits,
    pub(crate) sorted_set: Limits,
    pub(crate) intset_entries: u64,
    /// The limit of a list's node: a number of items, or -1 to -5 for a size of 4 to 64 KiB.
    pub(crate) list_fill: i64,
    pub(crate) list_compress_depth: u64,
    pub(crate) array_slice_size: u64,
    pub(crate) array_sparse_entries: u64,
    pub(crate) is_cluster: bool,
    has_memory_limit: bool,
    /// Whether the eviction policy uses each key's idle time or access counter.
    tracks_keys: bool,
    /// Whether the file had any of the settings above.
    pub(crate) is_given: bool,
    /// The files that the configuration includes, which are not read.
    pub(crate) includes: Vec<String>,
}

/// Parses a number with one of the units of a `redis.conf`.
fn quantity(text: &str) -> Option<u64> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let factor: u64 = match unit {
        "" | "b" => 1,
        "k" => 1000,
        "kb" => 1 << 10,
        "m" => 1_000_000,
        "mb" => 1 << 20,
        "g" => 1_000_000_000,
        "gb" => 1 << 30,
        _ => return None,
    };
    digits.parse::<u64>().ok()?.checked_mul(factor)
}

impl ServerSettings {
    /// The settings of a server that has no configuration file.
    pub(crate) const DEFAULT: Self = Self {
        hash: Limits { entries: 512, value: 64 },
        set: Limits { entries: 128, value: 64 },
        sorted_set: Limits { entries: 128, value: 64 },
        intset_entries: 512,
        list_fill: -2,
        list_compress_depth: 0,
        array_slice_size: 4096,
        array_sparse_entries: 10,
        is_cluster: false,
        has_memory_limit: false,
        tracks_keys: false,
        is_given: false,
        includes: Vec::new(),
    };

    pub(crate) fn evicts(&self) -> bool {
        self.has_memory_limit && self.tracks_keys
    }

    /// Reads a `redis.conf`, or what `CONFIG GET` prints: a name and its value on lines of their own.
    pub(crate) fn parse(file: &[u8]) -> Result<Self> {
        let file = utf8_text(file)?;
        if file.contains(&0) {
            return Err(Error::invalid("it is not text, so it is no redis.conf"));
        }
        let text = String::from_utf8_lossy(&file);
        let mut settings = Self::DEFAULT;
        let mut lines = (1..).zip(text.lines().map(str::trim));
        while let Some((number, line)) = lines.next() {
            let (name, value) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            let name = unquoted(name).to_ascii_lowercase().replace("ziplist", "listpack");
            if name == "include" && !value.is_empty() {
                settings.includes.push(unquoted(value).into());
            }
            if !SETTINGS.contains(&name.as_str()) {
                continue;
            }
            settings.is_given = true;
            let value = if value.is_empty() { lines.next().map_or("", |(_, line)| line) } else { value };
            if settings.set(&name, &unquoted(value).to_ascii_lowercase()).is_none() {
                return Err(
                    Error::invalid(format!("{} is no value of {name}", quoted(value.as_bytes()))).on_line(number)
                );
            }
        }
        Ok(settings)
    }

    /// Applies one setting. Returns `None` if a server would refuse the value.
    fn set(&mut self, name: &str, value: &str) -> Option<()> {
        match name {
            "hash-max-listpack-entries" => self.hash.entries = value.parse().ok()?,
            "hash-max-listpack-value" => self.hash.value = quantity(value)?,
            "set-max-listpack-entries" => self.set.entries = value.parse().ok()?,
            "set-max-listpack-value" => self.set.value = quantity(value)?,
            "set-max-intset-entries" => self.intset_entries = value.parse().ok()?,
            "zset-max-listpack-entries" => self.sorted_set.entries = value.parse().ok()?,
            "zset-max-listpack-value" => self.sorted_set.value = quantity(value)?,
            "list-max-listpack-size" => self.list_fill = value.parse().ok()?,
            "list-compress-depth" => self.list_compress_depth = value.parse().ok()?,
            "array-slice-size" => self.array_slice_size = value.parse::<u32>().ok().filter(|size| *size > 0)?.into(),
            "array-sparse-kmax" => self.array_sparse_entries = value.parse().ok()?,
            "cluster-enabled" => self.is_cluster = ["no", "yes"].iter().position(|word| *word == value)? == 1,
            "maxmemory" => self.has_memory_limit = quantity(value)? > 0,
            _ => self.tracks_keys = ["-lru", "-lfu", "-lrm"].iter().any(|end| value.ends_with(end)),
        }
        Some(())
    }
}

const SETTINGS: [&str; 14] = [
    "hash-max-listpack-entries",
    "hash-max-listpack-value",
    "set-max-listpack-entries",
    "set-max-listpack-value",
    "set-max-intset-entries",
    "zset-max-listpack-entries",
    "zset-max-listpack-value",
    "list-max-listpack-size",
    "list-compress-depth",
    "array-slice-size",
    "array-sparse-kmax",
    "cluster-enabled",
    "maxmemory",
    "maxmemory-policy",
];

fn unquoted(word: &str) -> &str {
    word.trim().trim_matches(['"', '\''])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_as_a_server_reads_it() {
        let file = "\u{feff}# hash-max-listpack-entries 1\r\n  HASH-MAX-ZIPLIST-ENTRIES\t7\r\nport 1\n\
                    hash-max-listpack-value \"1kb\"\nlist-max-ziplist-size 9\nlist-max-listpack-size -4\ninclude /A b";
        let settings = ServerSettings::parse(file.as_bytes()).unwrap();
        assert_eq!(settings.hash, Limits { entries: 7, value: 1024 });
        assert_eq!((settings.list_fill, settings.includes), (-4, vec!["/A b".to_owned()]));
    }

    #[test]
    fn a_utf16_file_is_read_in_either_byte_order() {
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let file: Vec<u8> = "\u{feff}set-max-intset-entries 5\r\n".encode_utf16().flat_map(to_bytes).collect();
            assert_eq!(ServerSettings::parse(&file).unwrap().intset_entries, 5);
        }
    }

    #[test]
    fn what_config_get_prints_is_read_too() {
        let settings = ServerSettings::parse(b"logfile\n\nmaxmemory\n1000\nmaxmemory-policy\nallkeys-lfu\n").unwrap();
        assert!(settings.evicts());
    }

    #[test]
    fn a_bad_value_is_named_with_its_line() {
        let error = ServerSettings::parse(b"\nset-max-intset-entries 5 # few").unwrap_err();
        assert_eq!(error.to_string(), "line 2: \"5 # few\" is no value of set-max-intset-entries");
    }
}
