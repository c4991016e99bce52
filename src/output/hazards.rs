//! Things around a dump that would undo an edit to it, or that a write would destroy.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::aof::detect;
use crate::failure::{Failure, Result};
use crate::source::location::Location;
use crate::sys::filesystem::{directory_of, some_entries};

const SERVERS: [&str; 4] = ["redis-server", "valkey-server", "keydb-server", "dragonfly"];

/// A server's working directory is where it saves.
fn server_in(directory: &Path) -> Option<(String, u32)> {
    let identity = |path: &Path| std::fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
    let ours = identity(directory)?;
    // This lists a directory and follows links, so `procfs-core` has nothing to parse.
    let pids = std::fs::read_dir("/proc").ok()?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    // The names come from the same `/proc` as the IDs, which after entering a container is not the pinned one.
    let name_of =
        |pid: u32| std::fs::read_to_string(format!("/proc/{pid}/comm")).unwrap_or_default().trim_end().to_owned();
    let mut servers = pids.map(|pid| (name_of(pid), pid)).filter(|(name, _)| SERVERS.contains(&&**name));
    servers.find(|(_, pid)| identity(Path::new(&format!("/proc/{pid}/cwd"))) == Some(ours))
}

fn aof_beside(dump: &Path) -> Option<PathBuf> {
    let is_aof = |path: &Path| path.ends_with("appendonlydir") || path.extension().is_some_and(|end| end == "aof");
    some_entries(directory_of(dump)).filter(|path| path != dump && is_aof(path)).min()
}

/// A server goes on appending to the file that it has open, so if that is replaced, all its later writes are lost.
pub(crate) fn server_appending_to(file: &Path) -> Option<String> {
    let (name, pid) = server_in(directory_of(file))?;
    for open in std::fs::read_dir(format!("/proc/{pid}/fd")).ok()?.flatten() {
        let is_writable = open.path().symlink_metadata().is_ok_and(|link| link.mode() & 0o200 != 0);
        if is_writable && open.path().read_link().is_ok_and(|target| target == file) {
            return Some(format!("{name} (pid {pid}) is appending to it"));
        }
    }
    None
}

/// Refuses an output that is a file of an AOF, whatever the user has forced. `output` must have no links in it.
pub(crate) fn check_is_no_log(output: &Path) -> Result<()> {
    if detect::is_part_of_log(&Location::of(output)) || server_appending_to(output).is_some() {
        let why = format!("{} is a part of an AOF, to which rdbfs never writes", output.display());
        return Err(Failure::refused(why).advise("choose another file"));
    }
    Ok(())
}

/// Returns a warning for each thing that would undo a write to the dump.
pub(crate) fn around(dump: &Path) -> Vec<String> {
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
            "{} lies beside the dump; a server with `appendonly yes` loads the AOF, and not what is written here",
            aof.display()
        ));
    }
    hazards
}
