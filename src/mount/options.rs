//! Mount options, checked once before anything is opened.

use std::path::PathBuf;

use crate::failure::{Failure, Result};
use crate::snapshot::values::Values;
use crate::store::save;
use crate::text::scalar::parse_size;
use crate::tree::{self, Newline};

/// Options of `mount` and fstab that ask for nothing, or for what rdbfs always does.
const IGNORED: [&str; 22] = [
    "defaults",
    "auto",
    "noauto",
    "nofail",
    "user",
    "users",
    "nouser",
    "owner",
    "group",
    "_netdev",
    "async",
    "atime",
    "noatime",
    "relatime",
    "nodiratime",
    "dev",
    "nodev",
    "suid",
    "nosuid",
    "loop",
    "default_permissions",
    "",
];

/// Save when `seconds` have passed since the last save and there are at least `edits`.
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
    pub defer_fsync: bool,
    pub journal: bool,
    pub save_points: Vec<SavePoint>,
    pub save: save::Options,
    pub tree: tree::Options,
    pub cache: u64,
    pub log: Option<PathBuf>,
    pub allow_other: bool,
    pub no_exec: bool,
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
            defer_fsync: false,
            journal: true,
            save_points: Vec::new(),
            save: save::Options::default(),
            tree: tree::Options { max_overlay: machine_memory() / 2, ..tree::Options::default() },
            cache: Values::DEFAULT_LIMIT,
            log: None,
            allow_other: nix::unistd::geteuid().is_root(),
            no_exec: false,
            uid: None,
            gid: None,
        }
    }

    /// Takes one item of `-o`.
    pub fn set(&mut self, option: &str) -> Result<()> {
        let (name, value) = option.split_once('=').map_or((option, None), |(name, value)| (name, Some(value)));
        let wants = |what: &str| Failure::usage(format!("-o {option}: {name} takes {what}"));
        let size = || value.and_then(parse_size).ok_or_else(|| wants("a size such as 512M or 2G"));
        let id = || value.and_then(|id| id.parse().ok()).ok_or_else(|| wants("a number"));
        let choice = |words: &[&str]| {
            words.iter().position(|word| Some(*word) == value).ok_or_else(|| wants(&words.join(" or ")))
        };
        match (name, value) {
            ("ro" | "rw", None) => self.read_only = name == "ro",
            ("exec" | "noexec", None) => self.no_exec = name == "noexec",
            ("allow_other", None) => self.allow_other = true,
            ("backup", None) => self.backup = true,
            ("force", None) => self.force = true,
            ("verify", None) => self.verify = true,
            ("no-compression", None) => self.save.compress = false,
            ("no-checksum", None) => self.save.checksum = false,
            ("newline", _) => {
                self.tree.newline = [Newline::Auto, Newline::Raw, Newline::Text][choice(&["auto", "raw", "text"])?]
            }
            ("expired", _) => self.tree.hide_expired = choice(&["show", "hide"])? == 1,
            ("fsync", _) => self.defer_fsync = choice(&["save", "defer"])? == 1,
            ("journal", _) => self.journal = choice(&["on", "off"])? == 0,
            ("pad", _) => {
                self.tree.pad =
                    id().ok().filter(|pad| *pad <= 40).ok_or_else(|| wants("a number of digits up to 40"))? as usize
            }
            ("separator", _) => {
                self.tree.separator = value.filter(|text| !text.is_empty()).ok_or_else(|| wants("some text"))?.into()
            }
            ("max-overlay", _) => self.tree.max_overlay = size()?,
            ("cache", _) => self.cache = size()?,
            ("uid", _) => self.uid = Some(id()?),
            ("gid", _) => self.gid = Some(id()?),
            ("output", Some(path)) => self.output = Some(path.into()),
            ("log", Some(path)) => self.log = Some(path.into()),
            ("save", Some(points)) => self.save_points = parse_save_points(points).map_err(Failure::usage)?,
            _ if IGNORED.contains(&name) || name.starts_with("x-") || name.starts_with("X-") || name == "comment" => {}
            _ => {
                return Err(Failure::usage(format!(
                    "-o {option} is not an option of rdbfs; `rdbfs mount --help` lists them"
                )));
            }
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        let conflict = match (self.read_only, self.output.is_some(), self.backup) {
            (true, true, _) | (true, _, true) => "-o ro never writes, so it cannot go with --output or --backup",
            (_, true, true) => "--output leaves the dump as it is, so it cannot go with --backup",
            _ => return Ok(()),
        };
        Err(Failure::usage(conflict))
    }
}

/// Pairs of seconds and edits, as in a server's `save` setting. Colons serve as spaces, which fstab lacks.
pub fn parse_save_points(text: &str) -> std::result::Result<Vec<SavePoint>, String> {
    let numbers: Option<Vec<u64>> =
        text.split([' ', '\t', ':']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect();
    let numbers = numbers.filter(|numbers| numbers.len() % 2 == 0);
    let numbers = numbers.ok_or("save points are pairs of seconds and edits, such as \"900 1 300 10\"")?;
    Ok(numbers.chunks(2).map(|pair| SavePoint { seconds: pair[0], edits: pair[1] }).collect())
}

/// The machine's memory, or the container's share of it.
fn machine_memory() -> u64 {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let total =
        read("/proc/meminfo").split_whitespace().nth(1).and_then(|kib| kib.parse::<u64>().ok()).map(|kib| kib << 10);
    let groups = read("/proc/self/cgroup");
    let limits = groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", group] => read(&format!("/sys/fs/cgroup{group}/memory.max")).trim().parse().ok(),
        [_, "memory", group] => {
            read(&format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes")).trim().parse().ok()
        }
        _ => None,
    });
    limits.chain(total).min().unwrap_or(4 << 30)
}
