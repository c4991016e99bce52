//! The arguments that choose keys.

use std::ffi::OsString;
use std::io::Read;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::input::local_path;
use super::offered;
use crate::dataset::bounds::{Bounds, NEVER};
use crate::dataset::key_list::KeyList;
use crate::dataset::select::{KeyPattern, Selector};
use crate::failure::{Failure, Result, input_name};
use crate::footprint::Measure;
use crate::rdb::{Kind, slot};
use crate::text::{names, scalar, time};

#[derive(Clone, Copy, ValueEnum)]
enum Expired {
    Only,
    Hide,
    Show,
}

#[derive(Clone, Copy, ValueEnum)]
enum SizeMeasure {
    /// An estimate of a server's memory
    Memory,
    /// The name and the value, as a client gets them
    Decoded,
    /// The bytes in the file
    Stored,
}

#[derive(Args)]
#[command(next_help_heading = "Selectors")]
pub(crate) struct SelectArguments {
    /// Only keys in this db; may be repeated
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = db_number)]
    pub(crate) db: Vec<u32>,
    /// Only keys that match this pattern, as in KEYS; may be repeated
    #[arg(long, value_name = "GLOB", allow_hyphen_values = true)]
    pub(crate) key: Vec<OsString>,
    /// Only keys of this type; may be repeated
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = offered::kinds())]
    kinds: Vec<Kind>,
    /// Only keys in these slots of a cluster, such as 0-5460,7000
    #[arg(long, value_name = "SLOTS", value_delimiter = ',', value_parser = slots)]
    slot: Vec<RangeInclusive<u16>>,
    /// Only the keys in this file, as ls, grep and diff print them, or a name a line; - for standard input
    #[arg(long, value_name = "FILE", value_parser = local_path())]
    pub(crate) keys_from: Option<PathBuf>,
    /// Only keys that have expired; with =hide, only those that have not
    #[arg(long, value_enum, value_name = "WHICH", num_args = 0..=1, require_equals = true, default_missing_value = "only")]
    expired: Option<Expired>,
    /// Only keys of at least this size, such as 1M
    #[arg(long, value_name = "SIZE", value_parser = size)]
    min_size: Option<u64>,
    /// Only keys of at most this size
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_size: Option<u64>,
    /// Which size counts, for these two and for the order of a report [default: memory]
    #[arg(long, value_enum, value_name = "SIZE")]
    by: Option<SizeMeasure>,
    /// Only keys with at least this long to live, such as 7d; `never` for only those with no expiry
    #[arg(long, value_name = "TIME", value_parser = time_to_live)]
    min_ttl: Option<i128>,
    /// Only keys that expire within this time, or have expired
    #[arg(long, value_name = "TIME", value_parser = time_to_live)]
    max_ttl: Option<i128>,
}

fn size(text: &str) -> std::result::Result<u64, &'static str> {
    scalar::parse_size(text).ok_or("give a whole number of bytes, or of K, M, G or T")
}

fn slots(text: &str) -> std::result::Result<RangeInclusive<u16>, &'static str> {
    slot::parse_range(text).ok_or("give a slot from 0 to 16383, or a rising range such as 0-5460")
}

/// Reads a text file that an argument names, or standard input for `-`.
pub(crate) fn read_text(path: &Path, longest: u64) -> Result<Vec<u8>> {
    let failed = |error: std::io::Error| Failure::reading(path, error.into());
    let file: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(failed)?)
    };
    let mut text = Vec::new();
    file.take(longest + 1).read_to_end(&mut text).map_err(failed)?;
    if text.len() as u64 > longest {
        return Err(Failure::usage(format!(
            "{} has more than the limit of {}",
            input_name(path),
            scalar::size_text(longest)
        )));
    }
    Ok(text)
}

fn read_key_list(path: &Path, inputs: &[&Path]) -> Result<KeyList> {
    const LONGEST: u64 = 2 << 30;
    if path == Path::new("-") && inputs.contains(&path) {
        return Err(Failure::usage("standard input cannot be both the dump and --keys-from"));
    }
    KeyList::parse(&read_text(path, LONGEST)?).map_err(|error| Failure::usage(format!("{}: {error}", input_name(path))))
}

/// Parses a TTL into milliseconds.
fn time_to_live(text: &str) -> std::result::Result<i128, &'static str> {
    match text.trim().trim_start_matches('+').to_ascii_uppercase().as_str() {
        "NEVER" => Ok(NEVER),
        "0" => Ok(0),
        text => time::parse_distance(text)
            .map(i128::from)
            .ok_or("give a whole number and one of ms, s, m, h, d or w, such as 90s; or never"),
    }
}

impl SelectArguments {
    /// Returns the measure that `--by` names, if it was given.
    pub(crate) fn measure(&self) -> Option<Measure> {
        self.by.map(|by| match by {
            SizeMeasure::Memory => Measure::Memory,
            SizeMeasure::Decoded => Measure::Decoded,
            SizeMeasure::Stored => Measure::Stored,
        })
    }

    pub(crate) fn says_what_of_expired(&self) -> bool {
        self.expired.is_some()
    }

    fn bounds(&self, now: i64) -> Bounds {
        let mut bounds = Bounds { measure: self.measure().unwrap_or_default(), ..Bounds::default() };
        if self.min_size.is_some() || self.max_size.is_some() {
            bounds.sizes = Some(self.min_size.unwrap_or(0)..=self.max_size.unwrap_or(u64::MAX));
        }
        if self.min_ttl.is_some() || self.max_ttl.is_some() {
            let [first, last] = [self.min_ttl, self.max_ttl].map(|ttl| ttl.map(|ms| ms.saturating_add(now.into())));
            bounds.expiries = Some(first.unwrap_or(i128::MIN)..=last.unwrap_or(NEVER));
        }
        bounds
    }

    /// Builds the selector. Call this only once, because it may read standard input. `inputs` are the paths of the
    /// dumps.
    pub(crate) fn selector(&self, inputs: &[&Path]) -> Result<Selector> {
        let expired = match self.expired {
            Some(Expired::Only) => Some(true),
            Some(Expired::Hide) => Some(false),
            Some(Expired::Show) | None => None,
        };
        let patterns = self.key.iter().map(|pattern| KeyPattern::new(pattern.as_bytes())).collect();
        let now = time::now_ms();
        let listed = self.keys_from.as_deref().map(|path| read_key_list(path, inputs)).transpose()?;
        let (dbs, kinds, slots) = (self.db.clone(), self.kinds.clone(), self.slot.clone());
        Ok(Selector {
            dbs,
            patterns,
            kinds,
            slots,
            listed,
            expired,
            bounds: self.bounds(now),
            now,
            ..Selector::default()
        })
    }
}

pub(crate) fn db_number(text: &str) -> std::result::Result<u32, String> {
    names::parse_db(format!("db{}", text.trim_start_matches("db")).as_bytes())
        .ok_or_else(|| "a db is a number from 0 on".into())
}
