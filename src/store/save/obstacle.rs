//! What would make a save fail and can be known at mount, before any edit is accepted.

use std::path::Path;

use super::disk::{Access, directory_of};

/// Why a save to `path` could not work, found without changing anything there.
pub fn obstacle(path: &Path, access: &Access) -> Option<String> {
    let directory = directory_of(path);
    let no_write = |path: &Path| nix::unistd::access(path, nix::unistd::AccessFlags::W_OK).err();
    if let Some(errno) = no_write(directory) {
        return Some(format!("the directory {} is not writable ({})", directory.display(), errno.desc()));
    }
    if let Some(errno) = no_write(path).filter(|errno| *errno != nix::errno::Errno::ENOENT) {
        return Some(format!("{} is not writable ({})", path.display(), errno.desc()));
    }
    // A full disk is no obstacle yet: there may be room by the time of the save.
    let error = access.apply(&tempfile::tempfile_in(directory).ok()?).err()?;
    Some(format!("a save could not keep the owner and mode of {} ({error})", path.display()))
}
