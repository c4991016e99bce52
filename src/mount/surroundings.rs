//! Things around a dump that would undo an edit to it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::process;
use crate::snapshot::Snapshot;
use crate::store::save::disk::directory_of;

const SERVERS: [&str; 4] = ["redis-server", "valkey-server", "keydb-server", "dragonfly"];

/// A server's working directory is where it saves.
fn server_in(directory: &Path) -> Option<(String, u32)> {
    let identity = |path: &Path| std::fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
    let ours = identity(directory)?;
    let pids = std::fs::read_dir("/proc").ok()?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut servers = pids.map(|pid| (process::name(pid), pid)).filter(|(name, _)| SERVERS.contains(&&**name));
    servers.find(|(_, pid)| identity(Path::new(&format!("/proc/{pid}/cwd"))) == Some(ours))
}

pub fn warnings(dump: &Path, snapshot: &std::sync::Arc<Snapshot>) -> Vec<String> {
    let directory = directory_of(dump);
    let server = server_in(directory).map(|(name, pid)| {
        format!(
            "{name} (pid {pid}) is running in {} and will save over the dump; stop it, or edit a copy",
            directory.display()
        )
    });
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten().take(10_000).map(|entry| entry.path());
    let is_aof = |path: &std::path::PathBuf| {
        path != dump && (path.ends_with("appendonlydir") || path.extension().is_some_and(|end| end == "aof"))
    };
    let aof = entries.filter(is_aof).min().map(|path| {
        format!("{} lies beside the dump; a server with `appendonly yes` loads the AOF, whose commands win over these edits", path.display())
    });
    let commands = snapshot.ending().is_ok_and(|ending| ending.has_commands).then(|| {
        "this is an AOF: the commands after its snapshot are kept but not shown, and a server replays them over these edits".to_owned()
    });
    [server, aof, commands].into_iter().flatten().collect()
}
