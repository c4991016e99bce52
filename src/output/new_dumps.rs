//! Writing one or several new dumps, so that none of them gets its name before all of them are durable.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::access::FileAccess;
use super::atomic::{Replacement, sync_directory};
use super::disk::{RealDisk, clear_leftovers};
use super::indexing::{self, UnnamedIndex};
use super::lock::lock;
use crate::advice::Advice;
use crate::dataset::side_by_side;
use crate::failure::{Failure, Result, code_of};
use crate::source::input::Input;
use crate::sys::filesystem::allow_many_files;
use crate::sys::interrupt;

/// Dumps in one directory that are still being written under temporary names. Dropping this removes them.
pub(crate) struct NewDumps {
    dumps: Vec<NewDump>,
    may_replace: bool,
    /// The locks on the files that will be replaced, which keep a writable mount from opening them meanwhile.
    locks: Vec<File>,
}

struct NewDump {
    path: PathBuf,
    file: Replacement<'static>,
    access: FileAccess,
    index: Option<UnnamedIndex>,
}

impl NewDumps {
    /// Creates a temporary file for each of `paths`. Only those who can read all of `inputs` will be able to read the
    /// new dumps.
    pub(crate) fn begin(paths: &[PathBuf], inputs: &[Input], may_replace: bool) -> Result<Self> {
        if paths.len() > 1 {
            allow_many_files();
        }
        let mut new = Self { dumps: Vec::new(), may_replace, locks: Vec::new() };
        for path in paths {
            if !may_replace {
                check_is_free(path)?;
            }
            new.locks.extend(lock_if_there(path)?);
            let access = FileAccess::for_output(inputs, path)?;
            clear_leftovers(path);
            new.dumps.push(NewDump {
                path: path.clone(),
                file: Replacement::begin(&RealDisk, path)?,
                access,
                index: None,
            });
        }
        Ok(new)
    }

    /// Returns the files to write to, in the order of their paths.
    pub(crate) fn files(&mut self) -> Vec<&mut Replacement<'static>> {
        self.dumps.iter_mut().map(|dump| &mut dump.file).collect()
    }

    /// Reads each file back, which verifies it, and writes its index. Returns the number of keys in all of them.
    pub(crate) fn verify_and_index(&mut self) -> Result<u64> {
        let index = |dump: &mut NewDump| {
            let failed = |error| Failure::new(code_of(&error), format!("the new dump fails its check: {error}"));
            let (index, keys) = UnnamedIndex::of(dump.file.temporary_path()).map_err(failed)?;
            dump.index = Some(index);
            Ok(keys)
        };
        side_by_side(&mut self.dumps, index).into_iter().sum()
    }

    /// Syncs the files and gives them their names. A dump that had an index beside it gets a new one.
    pub(crate) fn commit(mut self) -> Result<()> {
        for dump in &mut self.dumps {
            dump.file.seal(&dump.access)?;
        }
        let paths: Vec<PathBuf> = self.dumps.iter().map(|dump| dump.path.clone()).collect();
        // Writing can take long, and another process may have created one of the files meanwhile.
        if !self.may_replace {
            paths.iter().try_for_each(|path| check_is_free(path))?;
        }
        let lacks_index = |dump: &&NewDump| dump.index.is_none() && indexing::has_index_beside(&dump.path);
        let indexed: Vec<PathBuf> = self.dumps.iter().filter(lacks_index).map(|dump| dump.path.clone()).collect();
        let rename = |dump: NewDump| -> Result<()> {
            dump.file.rename()?;
            Ok(dump.index.map_or(Ok(()), |index| index.put_beside(&dump.path))?)
        };
        // A signal must not leave old shards among new ones.
        interrupt::deferred(|| self.dumps.into_iter().try_for_each(rename))?;
        if let Some(path) = paths.first() {
            sync_directory(&RealDisk, path)?;
        }
        for path in indexed {
            indexing::run(&path, true);
        }
        Ok(())
    }
}

/// Refuses a path that has a file, which may be the only copy of a backup. An empty file, as `mktemp` makes, is allowed.
pub(crate) fn check_is_free(path: &Path) -> Result<()> {
    if path.metadata().is_ok_and(|old| old.is_file() && old.len() > 0) {
        return Err(Failure::refused(format!("{} already exists", path.display())).advise(Advice::ReplaceOutput));
    }
    Ok(())
}

fn lock_if_there(path: &Path) -> Result<Option<File>> {
    if !path.exists() {
        return Ok(None);
    }
    let mounted = || {
        Failure::refused(format!("{} is mounted for writing", path.display()))
            .advise("unmount it first, or choose another output")
    };
    lock(path)?.ok_or_else(mounted).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_dump_gets_its_name_if_a_file_has_appeared_at_one_of_the_paths() {
        let dir = tempfile::tempdir().unwrap();
        let paths = ["a.rdb", "b.rdb"].map(|name| dir.path().join(name));
        let dumps = NewDumps::begin(&paths, &[], false).unwrap();
        std::fs::write(&paths[1], "backup").unwrap();
        assert!(dumps.commit().unwrap_err().message.contains("b.rdb already exists"));
        assert_eq!(std::fs::read(&paths[1]).unwrap(), b"backup");
        assert_eq!(dir.path().read_dir().unwrap().count(), 1);
    }
}
