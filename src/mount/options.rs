//! Mount options, checked once before anything is opened.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use procfs_core::{FromRead, ProcessCGroups};

use crate::dataset::OpenOptions;
use crate::index::values::ValueCache;
use crate::source::input::InputOptions;
use crate::source::location::Location;
use crate::store::save;
use crate::sys::procfs;
use crate::{aof, tree};

/// Options that only the kernel acts on.
#[derive(Clone, Debug, Default)]
pub(crate) struct KernelOptions {
    pub(crate) lazy_time: bool,
    pub(crate) no_symlink_follow: bool,
    pub(crate) silent: bool,
    /// The SELinux labels without their quotes, by the name of their option.
    pub(crate) contexts: BTreeMap<String, String>,
}

/// A rule to save once `seconds` have passed since the last save and at least `edits` edits are unsaved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SavePoint {
    pub(crate) seconds: u64,
    pub(crate) edits: u64,
}

#[derive(Clone)]
pub(crate) struct MountOptions {
    pub(crate) dump: PathBuf,
    /// Where to read `dump`, if that has been copied or opened already.
    pub(crate) opened: Option<Location>,
    pub(crate) dir: PathBuf,
    pub(crate) foreground: bool,
    pub(crate) read_only: bool,
    /// Whether `dump` is a folder of backups, each of which gets a directory.
    pub(crate) history: bool,
    pub(crate) output: Option<PathBuf>,
    pub(crate) backup: bool,
    pub(crate) force: bool,
    pub(crate) verify: bool,
    pub(crate) allow_newer: bool,
    pub(crate) replay: aof::ReplayOptions,
    pub(crate) defer_fsync: bool,
    pub(crate) journal: bool,
    /// Whether a saved index may be read and written.
    pub(crate) index: bool,
    /// Whether an edit is durable when its call returns, as `-o sync` and `-o dirsync` ask.
    pub(crate) sync: bool,
    /// Whether `-o dirsync` was given. A later `async` undoes `sync` but not this.
    pub(crate) dir_sync: bool,
    /// Whether a missing dump is accepted without an error.
    pub(crate) no_fail: bool,
    pub(crate) save_points: Vec<SavePoint>,
    pub(crate) save: save::SaveOptions,
    pub(crate) tree: tree::TreeOptions,
    pub(crate) cache: u64,
    pub(crate) log: Option<PathBuf>,
    pub(crate) allow_other: bool,
    pub(crate) no_exec: bool,
    pub(crate) kernel: KernelOptions,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
}

impl MountOptions {
    pub(crate) fn new(dump: PathBuf, dir: PathBuf) -> Self {
        Self {
            dump,
            opened: None,
            dir,
            foreground: false,
            read_only: false,
            history: false,
            output: None,
            backup: false,
            force: false,
            verify: false,
            allow_newer: false,
            replay: aof::ReplayOptions::default(),
            defer_fsync: false,
            journal: true,
            index: true,
            sync: false,
            dir_sync: false,
            no_fail: false,
            save_points: Vec::new(),
            save: save::SaveOptions::default(),
            tree: tree::TreeOptions { max_overlay: machine_memory() / 2, ..tree::TreeOptions::default() },
            cache: ValueCache::DEFAULT_LIMIT,
            log: None,
            allow_other: nix::unistd::geteuid().is_root(),
            no_exec: false,
            kernel: KernelOptions::default(),
            uid: None,
            gid: None,
        }
    }

    /// The file that the mount saves to.
    pub(crate) fn target(&self) -> &Path {
        self.output.as_ref().unwrap_or(&self.dump)
    }

    pub(crate) fn location(&self) -> Location {
        self.opened.clone().unwrap_or_else(|| Location::of(&self.dump))
    }

    pub(crate) fn open_options(&self) -> OpenOptions {
        let opening =
            InputOptions { allows_newer: self.allow_newer, uses_indexes: self.index, ..InputOptions::default() };
        OpenOptions { opening, replay: self.replay.clone(), ..OpenOptions::default() }
    }
}

/// The machine's memory in bytes, or the cgroup's limit if that is lower.
fn machine_memory() -> u64 {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let total = procfs::field(&read("/proc/meminfo"), "MemTotal:")
        .and_then(|size| size.strip_suffix(" kB")?.parse::<u64>().ok());
    let groups = ProcessCGroups::from_file("/proc/self/cgroup").map(|groups| groups.0).unwrap_or_default();
    let limits = groups.iter().filter_map(|group| match &group.controllers[..] {
        [] => read(&format!("/sys/fs/cgroup{}/memory.max", group.pathname)).trim().parse().ok(),
        [only] if only == "memory" => {
            read(&format!("/sys/fs/cgroup/memory{}/memory.limit_in_bytes", group.pathname)).trim().parse().ok()
        }
        _ => None,
    });
    limits.chain(total.map(|kib| kib << 10)).min().unwrap_or(4 << 30)
}
