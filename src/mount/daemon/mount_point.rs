//! Checking the mount point, and creating it if it is missing.

use std::io;
use std::path::PathBuf;

use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::mount::table;

/// A mount point that had to be made, and is removed again when this is dropped.
pub(crate) struct MadeDir(PathBuf);

impl Drop for MadeDir {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir(&self.0);
    }
}

pub(crate) fn prepare_mount_point(options: &mut MountOptions) -> Result<Option<MadeDir>> {
    let given = options.dir.clone();
    let failed = |error: io::Error| Failure::io(format!("cannot use {} as a mount point: {error}", given.display()));
    if let Ok((mounted, _)) = table::locate(&given) {
        let why = format!("{} is already an rdbfs mount, of {}", mounted.dir.display(), mounted.dump.display());
        return Err(Failure::refused(why).advise("run `rdbfs unmount` on it first, or choose another directory"));
    }
    let is_made = !given.exists();
    std::fs::create_dir_all(&given).map_err(failed)?;
    options.dir = given.canonicalize().map_err(failed)?;
    let made_dir = is_made.then(|| MadeDir(options.dir.clone()));
    for file in [Some(&options.dump), options.output.as_ref()].into_iter().flatten() {
        if file.starts_with(&options.dir) {
            let why = format!("a mount on {} would hide {}", options.dir.display(), file.display());
            return Err(Failure::usage(why).advise("choose another directory"));
        }
    }
    Ok(made_dir)
}
