//! A marker file that says that a mount had edits which it could not journal. Without it, a recovery would see no loss.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::sys::filesystem::directory_of;

/// Makes sure that a directory is there and is private.
type PrepareDir = fn(&Path) -> io::Result<()>;

/// The marker is an empty file, because even a full disk usually has room for that. The default value never creates it.
#[derive(Default)]
pub struct GapMarker {
    /// The paths to try, in order.
    places: Vec<(PathBuf, PrepareDir)>,
    /// The marker, once it exists. The lock on the file tells other processes that its mount is alive.
    made: Option<(PathBuf, File)>,
}

impl GapMarker {
    pub(crate) fn new(paths: Vec<PathBuf>, prepare: PrepareDir) -> Self {
        Self { places: paths.into_iter().map(|path| (path, prepare)).collect(), made: None }
    }

    pub(super) fn set(&mut self) {
        if self.made.is_some() {
            return;
        }
        for (path, prepare) in &self.places {
            if prepare(directory_of(path)).is_ok()
                && let Ok(file) = File::options().write(true).create_new(true).mode(0o600).open(path)
            {
                // Some network filesystems have no locks.
                let _ = file.try_lock();
                self.made = Some((path.clone(), file));
                return;
            }
        }
    }

    pub(super) fn clear(&mut self) {
        if let Some((path, _)) = self.made.take() {
            let _ = fs::remove_file(path);
        }
    }

    /// Removes the marker, and makes sure that it is never created again.
    pub(super) fn close(&mut self) {
        self.clear();
        self.places.clear();
    }
}
