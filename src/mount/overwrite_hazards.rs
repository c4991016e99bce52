//! Things around a dump that would undo an edit to it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::process;
use crate::filesystem::directory_of;

pub const OWN_COMMANDS: &str = "this is an AOF: the commands after its snapshot are kept but not shown, and a server replays them over these edits; --replay shows them";
const SERVERS: [&str; 4] = ["redis-server", "valkey-server", "keydb-server", "dragonfly"];

/// A server's working directory is where it saves.
fn server_in(directory: &Path) -> Option<(String, u32)> {
    let identity = |path: &Path| std::fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
    let ours = identity(directory)?;
    let pids = std::fs::read_dir("/proc").ok()?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut servers = pids.map(|pid| (process::name(pid), pid)).filter(|(name, _)| SERVERS.contains(&&**name));
    servers.find(|(_, pid)| identity(Path::new(&format!("/proc/{pid}/cwd"))) == Some(ours))
}

fn aof_beside(dump: &Path) -> Option<PathBuf> {
    let entries = std::fs::read_dir(directory_of(dump)).ok()?.flatten().take(10_000);
    let is_aof = |path: &Path| path.ends_with("appendonlydir") || path.extension().is_some_and(|end| end == "aof");
    entries.map(|entry| entry.path()).filter(|path| path != dump && is_aof(path)).min()
}

/// A warning for each.
pub fn around(dump: &Path) -> Vec<String> {
    let directory = directory_of(dump);
    let mut hazards = Vec::new();
    if let Some((name, pid)) = server_in(directory) {
        hazards.push(format!(
            "{name} (pid {pid}) is running in {} and may save over the dump; stop it, or edit a copy",
            directory.display()
        ));
    }
    if let Some(aof) = aof_beside(dump) {
        hazards.push(format!(
            "{} lies beside the dump; a server with `appendonly yes` loads the AOF, whose commands win over these edits",
            aof.display()
        ));
    }
    hazards
}
