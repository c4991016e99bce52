//! Which files of a directory are its shards.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::rdb::{Error, Fault, Result};
use crate::source::tail;

const ENDINGS: [&str; 3] = [".rdb", ".rdb.gz", ".rdb.zst"];
/// As deep as `monday/host/7000/dump.rdb`. It also ends a loop of links.
const MOST_LEVELS: usize = 4;
/// Far more than a directory of backups has, so that a mistyped `/` is not searched.
const MOST_ENTRIES: usize = 100_000;

#[derive(Clone)]
pub struct Shard {
    pub path: Arc<Path>,
    /// Its path below the directory.
    pub name: Arc<str>,
}

#[derive(Default)]
pub struct Found {
    /// In the order of their paths.
    pub shards: Vec<Shard>,
    /// What may hold data and is not taken, each with the reason.
    pub left_out: Vec<String>,
    entries: usize,
}

pub fn is_shards_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    // A server writes `temp-PID.rdb` while it saves.
    ENDINGS.iter().any(|ending| name.ends_with(ending)) && !name.starts_with("temp-")
}

/// The first 512 bytes; nothing unless it is a regular file, as a pipe can be read only once.
pub fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if path != Path::new("-") && path.is_file() {
        let _ = File::open(path).and_then(|file| file.take(512).read_to_end(&mut start));
    }
    start
}

fn looks_like_dump(path: &Path, name: &str) -> bool {
    !name.ends_with(".rdbfs-index")
        && (name.contains(".rdb") || name.ends_with(".aof") || tail::starts_dump(&start_of(path)))
}

fn sorted_entries(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(dir)?.take(MOST_ENTRIES + 1);
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<PathBuf>>>()?;
    paths.sort();
    Ok(paths)
}

/// Those of append-only files, whose bases are no shards. A server writes `temp-…` before it replaces one.
pub fn manifests(dir: &Path) -> Vec<PathBuf> {
    let is_manifest = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_named = name.ends_with(".manifest") && !name.starts_with("temp-") && !name.starts_with('.');
        is_named && (name.contains(".aof") || start_of(path).starts_with(b"file "))
    };
    sorted_entries(dir).unwrap_or_default().into_iter().filter(is_manifest).collect()
}

impl Found {
    fn search(&mut self, top: &Path, dir: &Path, level: usize) -> Result<()> {
        let failed = |path: &Path, error: io::Error| Error::from(error).in_file(Some(path.into()));
        for path in sorted_entries(dir).map_err(|error| failed(dir, error))? {
            self.entries += 1;
            if self.entries > MOST_ENTRIES {
                let why = format!("it is a directory with more than {MOST_ENTRIES} files");
                return Err(Error::new(Fault::Foreign(why)).advise("give one that holds only the shards"));
            }
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let mut leave_out = |why: &str| self.left_out.push(format!("{} is left out, as {why}", path.display()));
            if name.starts_with('.') || name == "lost+found" {
                continue;
            }
            if !path.is_dir() && is_shards_name(&name) {
                // A link that leads nowhere is a missing shard, and a pipe would never open.
                if !path.metadata().map_err(|error| failed(&path, error))?.is_file() {
                    return Err(failed(&path, io::Error::other("a shard has to be a regular file")));
                }
                let name = path.strip_prefix(top).unwrap_or(&path).to_string_lossy().into();
                self.shards.push(Shard { name, path: path.into() });
            } else if path.is_file() && looks_like_dump(&path, &name) {
                leave_out("a shard's name ends in .rdb, .rdb.gz or .rdb.zst, and does not start with temp-");
            } else if path.is_dir() && !manifests(&path).is_empty() {
                leave_out("it is an append-only file, which may have newer data; give it by itself to read that");
            } else if path.is_dir() && level == MOST_LEVELS {
                leave_out("it lies too deep");
            } else if path.is_dir() {
                self.search(top, &path, level + 1)?;
            }
        }
        Ok(())
    }
}

/// It may find none.
pub fn find(dir: &Path) -> Result<Found> {
    let mut found = Found::default();
    found.search(dir, dir, 1)?;
    Ok(found)
}
