//! Mount options, checked once before anything is opened.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use procfs_core::{FromRead, ProcessCGroups};

use crate::dataset::OpenOptions;
use crate::index::values::ValueCache;
use crate::source::input::InputOptions;
use crate::store::save;
use crate::sys::procfs;
use crate::{aof, tree};

/// Options that only the kernel acts on.
#[derive(Clone, Debug, Default)]
pub struct KernelOptions {
    pub lazy_time: bool,
    pub no_symlink_follow: bool,
    pub silent: bool,
    /// The SELinux labels without their quotes, by the name of their option.
    pub contexts: BTreeMap<String, String>,
}

/// A rule to save once `seconds` have passed since the last save and at least `edits` edits are unsaved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub edits: u64,
}

#[derive(Clone, Debug)]
pub struct MountOptions {
    pub dump: PathBuf,
    pub dir: PathBuf,
    pub foreground: bool,
    pub read_only: bool,
    pub output: Option<PathBuf>,
    pub backup: bool,
    pub force: bool,
    pub verify: bool,
    pub allow_newer: bool,
    pub replay: aof::ReplayOptions,
    pub defer_fsync: bool,
    pub journal: bool,
    /// Whether a saved index may be read and written.
    pub index: bool,
    /// Whether an edit is durable when its call returns, as `-o sync` and `-o dirsync` ask.
    pub sync: bool,
    /// Whether `-o dirsync` was given. A later `async` undoes `sync` but not this.
    pub dir_sync: bool,
    /// Whether a missing dump is accepted without an error.
    pub no_fail: bool,
    pub save_points: Vec<SavePoint>,
    pub save: save::SaveOptions,
    pub tree: tree::TreeOptions,
    pub cache: u64,
    pub log: Option<PathBuf>,
    pub allow_other: bool,
    pub no_exec: bool,
    pub kernel: KernelOptions,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
}

impl MountOptions {
    pub fn new(dump: PathBuf, dir: PathBuf) -> Self {
        Self {
            dump,
            dir,
            foreground: false,
            read_only: false,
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
    pub fn target(&self) -> &Path {
        self.output.as_ref().unwrap_or(&self.dump)
    }

    pub fn open_options(&self) -> OpenOptions {
        let opening = InputOptions { allows_newer: self.allow_newer, uses_indexes: self.index, may_grow: false };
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
