//! `convert --split`.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use super::job::{ConvertJob, cannot_write, failure};
use crate::aof::Commands;
use crate::cli::command::conversion;
use crate::cli::selectors::read_text;
use crate::cli::terminal::{InputProgress, show, tell};
use crate::cli::wording::gaps::slots_text;
use crate::commands::convert::split;
use crate::dataset::shards;
use crate::dataset::slot_map::SlotMap;
use crate::failure::{Failure, Result, input_name};
use crate::source::location::Location;
use crate::sys::filesystem::is_object_url;
use crate::text::scalar::counted;

/// The Redis Cluster specification suggests at most this many nodes.
const MOST_PRIMARIES: u16 = 1000;
const LONGEST_FILE: u64 = 16 << 20;

pub(crate) fn slot_map(given: &Path, inputs: &[PathBuf], output: &Path) -> Result<SlotMap> {
    if output == Path::new("-") || output.is_file() {
        return Err(Failure::usage("with --split, the output is a directory"));
    }
    let map = match given.to_str().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit())) {
        Some(digits) => match digits.parse() {
            Ok(count @ 1..=MOST_PRIMARIES) => SlotMap::even(count),
            _ => return Err(Failure::usage(format!("--split takes a file, or 1 to {MOST_PRIMARIES} primaries"))),
        },
        None if given == Path::new("-") && inputs.iter().any(|input| input == given) => {
            return Err(Failure::usage("standard input cannot be both a dump and the nodes of --split"));
        }
        None => SlotMap::parse(&read_text(given, LONGEST_FILE)?),
    };
    map.map_err(|error| Failure::usage(format!("{}: {error}", input_name(given))))
}

impl ConvertJob<'_> {
    fn check_fits_cluster(&self, databases: u32) -> Result<()> {
        show(&self.plan.homeless);
        if !self.plan.homeless.is_empty() {
            return Err(
                Failure::refused("nothing was written, as these keys have no node").advise("--slot selects the others")
            );
        }
        match self.plan.highest_db().filter(|db| *db >= databases) {
            Some(db) => Err(Failure::refused(format!("nothing was written, as a cluster has no db{db}"))
                .advise("use --move-db or --db, or --databases for Valkey's `cluster-databases`")),
            None => Ok(()),
        }
    }

    /// Refuses a directory that holds other dumps, such as those of an earlier split. They would be read as shards of
    /// this one.
    fn check_has_no_other_dump(&self, paths: &[PathBuf]) -> Result<()> {
        let dir = self.output;
        let found = shards::list(&Location::of(dir), Commands::Auto).map_err(|error| cannot_write(dir, error))?;
        match found.shards.iter().find(|shard| !paths.iter().any(|path| *path == *shard.path)) {
            Some(other) => Err(Failure::refused(format!("{} would lie among the new shards", other.path.display()))
                .advise("choose an empty directory")),
            None => Ok(()),
        }
    }

    pub(super) fn to_shards(&self, map: &SlotMap, databases: u32) -> Result<()> {
        self.check_fits_cluster(databases)?;
        let dir = self.output;
        let is_new = !dir.exists();
        if !is_object_url(dir) {
            std::fs::create_dir_all(dir).map_err(|error| cannot_write(dir, error))?;
        }
        let paths: Vec<PathBuf> =
            map.primaries.iter().map(|primary| dir.join(format!("{}.rdb", primary.name))).collect();
        self.check_has_no_other_dump(&paths)?;
        let replaced: Vec<bool> = paths.iter().map(|path| path.exists()).collect();
        let keys = self.write_shards(map, &paths).inspect_err(|_| {
            if is_new {
                let _ = std::fs::remove_dir(dir);
            }
        })?;
        for (number, primary) in map.primaries.iter().enumerate() {
            let (keys, path, slots) =
                (counted(keys[number], "key"), paths[number].display(), slots_text(&primary.slots));
            let replaced = if replaced[number] { ", and so replaced the file that was there" } else { "" };
            tell(format!("wrote {keys} to {path} as {}, for the slots {slots}{replaced}", self.plan.format));
        }
        Ok(())
    }

    /// Returns how many keys each shard has.
    fn write_shards(&self, map: &SlotMap, paths: &[PathBuf]) -> Result<Vec<u64>> {
        let dir = self.output;
        let mut dumps = self.begin(paths)?;
        let progress = AtomicU64::new(0);
        let mut sinks =
            dumps.files().into_iter().map(|file| file.sink(&progress)).collect::<std::io::Result<Vec<_>>>()?;
        let watch = conversion::watch("writing", &self.sources);
        let written = split::write(&mut sinks, map, &self.sources, &self.plan, &self.options);
        drop(watch);
        let (written, keys) = written.map_err(|failed| failure(failed, dir))?;
        self.accept(written)?;
        for sink in sinks {
            sink.finish().map_err(|error| cannot_write(dir, error))?;
        }
        let _watch = InputProgress::of_upload(dir);
        dumps.commit()?;
        Ok(keys)
    }
}
