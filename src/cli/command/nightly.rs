//! The flags of `check` that ask whether a sound backup is also a plausible one.

use std::path::{Path, PathBuf};

use clap::Args;
use strum::IntoStaticStr;

use super::history::open_timeline;
use crate::cli::conclude::before_writing;
use crate::cli::input::{self, DumpArguments, path_or_url};
use crate::cli::terminal::{InputProgress, tell};
use crate::commands::report::shrinkage::{self, Amounts, Shrinkage};
use crate::dataset::Backup;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result, input_name};
use crate::server::access::is_server_url;
use crate::source::location::{EntryKind, Location};
use crate::sys::filesystem::directory_of;
use crate::text::time;

#[derive(Args)]
pub(crate) struct NightlyArguments {
    /// Exit with 1 if the data is older than this, such as 26h
    #[arg(long, value_name = "TIME", value_parser = age)]
    max_age: Option<i64>,
    /// Exit with 1 if it has much less data than this backup; the folder that holds DUMP means the one before it
    #[arg(long, value_name = "OLD", value_parser = path_or_url())]
    against: Option<PathBuf>,
    /// How much the total, and each large prefix, may have shrunk
    #[arg(long, value_name = "PERCENT", default_value = "20%", requires = "against", value_parser = share)]
    max_shrink: f64,
}

fn age(text: &str) -> std::result::Result<i64, &'static str> {
    let ms = time::parse_distance(&text.trim().to_ascii_uppercase());
    ms.map(|ms| ms / 1000).ok_or("give a whole number and one of s, m, h, d or w, such as 26h")
}

/// A bare `0.2` could mean a fifth or a five-hundredth, so the sign is needed.
fn share(text: &str) -> std::result::Result<f64, &'static str> {
    let percent = text.trim().strip_suffix('%').and_then(|number| number.trim().parse::<f64>().ok());
    percent
        .filter(|percent| (0.0..100.0).contains(percent))
        .map(|percent| percent / 100.0)
        .ok_or("give less than 100%, such as 20%")
}

/// A reason to doubt a backup that is whole. The name of a variant is its `kind` in JSON.
#[derive(IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Suspicion {
    /// The time of its data, in Unix seconds.
    TooOld(i64),
    Undated,
    /// No earlier backup could be read at this path.
    Uncompared(String),
    /// With the backup that it was compared with.
    Shrunk(Shrinkage, PathBuf),
}

impl NightlyArguments {
    pub(super) fn check_input(&self, path: &Path) -> Result<()> {
        match self.against.is_some() && !path.is_file() && !path.is_dir() && (path.exists() || path == Path::new("-")) {
            true => Err(Failure::usage("--against reads the backup twice, so that cannot be a pipe")),
            false => Ok(()),
        }
    }

    pub(super) fn suspicions(
        &self,
        dump: &DumpArguments,
        backup: &Backup,
        selector: &Selector,
    ) -> Result<Vec<Suspicion>> {
        let mut suspicions = Vec::new();
        match (self.max_age, backup.times().min()) {
            (Some(limit), Some(saved)) if selector.now / 1000 - limit > saved => {
                suspicions.push(Suspicion::TooOld(saved))
            }
            (Some(_), None) => suspicions.push(Suspicion::Undated),
            _ => {}
        }
        let Some(given) = &self.against else { return Ok(suspicions) };
        let mut doubt = None;
        for old in earlier_backups(given, dump, backup)? {
            let location = input::locate(&old, &dump.reading.server, || selector.wanted());
            match location.and_then(|location| measure(&location, dump, selector)) {
                Ok(before) => {
                    let shrunk = shrinkage::find(&before, &measure(&backup.location, dump, selector)?, self.max_shrink);
                    suspicions.extend(shrunk.into_iter().map(|shrinkage| Suspicion::Shrunk(shrinkage, old.clone())));
                    return Ok(suspicions);
                }
                Err(failure) => {
                    tell(format!("warning: {}", failure.message));
                    doubt = Some(Suspicion::Uncompared(input_name(given)));
                }
            }
        }
        if doubt.is_none() {
            tell(format!("warning: {} has no earlier backup to compare with", input_name(given)));
        }
        suspicions.extend(doubt);
        Ok(suspicions)
    }
}

/// Returns the backups to compare with, the latest first. There are several if `given` is a folder that holds the dump.
fn earlier_backups(given: &Path, dump: &DumpArguments, backup: &Backup) -> Result<Vec<PathBuf>> {
    let real = |location: &Location| match location.resolved() {
        Ok(resolved) => Ok(resolved.path),
        Err(error) => Err(Failure::reading(&location.path, error.into())),
    };
    let (old, own) = (Location::of(given), &backup.location);
    let is_in_folder = match (is_server_url(given), is_server_url(&dump.path)) {
        (true, _) => false,
        // A server is newer than every backup in a folder, but a directory with a `nodes.json` is one backup.
        (_, true) => old.is(EntryKind::Directory) && !old.join("nodes.json").is(EntryKind::File),
        _ => real(&own.directory())?.starts_with(real(&old)?) || directory_of(&real(own)?).starts_with(real(&old)?),
    };
    if !is_in_folder {
        return Ok(vec![given.into()]);
    }
    let (timeline, _) = open_timeline(given, &dump.reading)?;
    // A backup of the same second is a copy of this one, or a link to it.
    let own_time = backup.times().max().unwrap_or(i64::MAX);
    let earlier = timeline.iter().rev().filter(|backup| backup.time < own_time && backup.missing_shard.is_none());
    Ok(earlier.map(|backup| backup.path().to_path_buf()).collect())
}

fn measure(location: &Location, dump: &DumpArguments, selector: &Selector) -> Result<Amounts> {
    let (path, options) = (&*location.path, dump.reading.options());
    let dataset =
        input::find(location, &options)?.load(&options, &mut |_| {}).map_err(|error| Failure::reading(path, error))?;
    let watch = InputProgress::new("measuring", dataset.inputs());
    let amounts = shrinkage::measure(&dataset, selector).map_err(|error| Failure::reading(path, error))?;
    drop(watch);
    before_writing(amounts, Some(Failure::refused(format!("{} is incomplete", input_name(path)))))
}
