//! Writing one or several new dumps, so that none of them gets its name before all of them are durable.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use super::access::FileAccess;
use super::atomic::{Replacement, SaveError, sync_directory};
use super::disk::{Disk, clear_leftovers};
use super::indexing::{self, UnnamedIndex};
use super::lock::lock;
use super::objects::AnyDisk;
use crate::advice::Advice;
use crate::dataset::side_by_side;
use crate::failure::{Failure, Result, code_of};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::sys::filesystem::{allow_many_files, is_object_url};
use crate::sys::interrupt;
use crate::sys::interrupt::Cleanup;

/// Dumps in one directory that are still being written under temporary names. Dropping this removes them.
pub(crate) struct NewDumps {
    dumps: Vec<NewDump>,
    /// A file that lists the dumps. It appears first, so that it shows if any of them is missing.
    list: Option<NewDump>,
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
        let mut new = Self { dumps: Vec::new(), list: None, may_replace, locks: Vec::new() };
        for path in paths {
            if paths.len() > 1 && is_object_url(path) && size_at(path)?.is_some() {
                let why =
                    format!("{} already exists, and a store cannot replace several objects at once", path.display());
                return Err(Failure::refused(why).advise("choose a new prefix"));
            }
            if !may_replace {
                check_is_free(path)?;
            }
            new.locks.extend(lock_if_there(path)?);
            let access = FileAccess::for_output(inputs, path)?;
            clear_leftovers(path);
            new.dumps.push(NewDump {
                path: path.clone(),
                file: Replacement::begin(&AnyDisk, path)?,
                access,
                index: None,
            });
        }
        Ok(new)
    }

    pub(crate) fn add_list(&mut self, path: PathBuf, text: &str) -> Result<()> {
        let mut file = Replacement::begin(&AnyDisk, &path)?;
        file.write(Compression::None, &AtomicU64::new(0), |sink| Ok(sink.write_all(text.as_bytes())?))
            .map_err(SaveError::during("write", &path))?;
        self.list = Some(NewDump { path, file, access: FileAccess::private(), index: None });
        Ok(())
    }

    /// Returns the files to write to, in the order of their paths.
    pub(crate) fn files(&mut self) -> Vec<&mut Replacement<'static>> {
        self.dumps.iter_mut().map(|dump| &mut dump.file).collect()
    }

    /// Reads each file back, which verifies it, and writes its index. Returns the number of keys in all of them.
    pub(crate) fn verify_and_index(&mut self) -> Result<u64> {
        let index = |dump: &mut NewDump| {
            let failed = |error| Failure::new(code_of(&error), format!("the new dump fails its check: {error}"));
            let (index, keys) = UnnamedIndex::of(dump.file.temporary_path(), &dump.path).map_err(failed)?;
            dump.index = Some(index);
            Ok(keys)
        };
        side_by_side(&mut self.dumps, index).into_iter().sum()
    }

    /// Syncs the files and gives them their names. A dump that had an index beside it gets a new one. Returns a warning
    /// for each index that could not be uploaded.
    pub(crate) fn commit(mut self) -> Result<Vec<String>> {
        self.dumps.splice(..0, self.list.take());
        for dump in &mut self.dumps {
            dump.file.seal(&dump.access)?;
        }
        let paths: Vec<PathBuf> = self.dumps.iter().map(|dump| dump.path.clone()).collect();
        // Writing can take long, and another process may have created one of the files meanwhile.
        if !self.may_replace {
            paths.iter().try_for_each(|path| check_is_free(path))?;
        }
        if paths.iter().any(|path| is_object_url(path)) {
            return upload_all(self.dumps);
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
            sync_directory(&AnyDisk, path)?;
        }
        for path in indexed {
            indexing::run(&path, true);
        }
        Ok(Vec::new())
    }
}

/// A store cannot show several objects at once. So if one of several uploads fails or is interrupted, all are removed again.
/// None of them replaces anything.
fn upload_all(dumps: Vec<NewDump>) -> Result<Vec<String>> {
    let (are_several, mut indexes) = (dumps.len() > 1, Vec::new());
    let mut uploaded: Vec<(PathBuf, Cleanup)> = Vec::new();
    for NewDump { path, file, index, .. } in dumps {
        if let Err(error) = file.rename() {
            let left = uploaded.iter().rev().filter(|(path, _)| AnyDisk.remove(path).is_err());
            let left: Vec<String> = left.map(|(path, _)| path.display().to_string()).collect();
            if left.is_empty() {
                return Err(error.into());
            }
            return Err(Failure::from(error).advise(format!("remove {}, as rdbfs could not", left.join(" and "))));
        }
        if are_several {
            let doomed = path.clone();
            uploaded.push((path.clone(), Cleanup::new(move || drop(AnyDisk.remove(&doomed)))));
        }
        indexes.extend(index.map(|index| (path, index)));
    }
    drop(uploaded);
    let upload = |(path, index): (PathBuf, UnnamedIndex)| {
        index
            .put_beside(&path)
            .err()
            .map(|error| format!("the index of {} could not be uploaded: {error}", path.display()))
    };
    Ok(indexes.into_iter().filter_map(upload).collect())
}

/// Refuses a path that has a file, which may be the only copy of a backup. An empty file, as `mktemp` makes, is allowed.
pub(crate) fn check_is_free(path: &Path) -> Result<()> {
    if size_at(path)?.is_some() {
        return Err(Failure::refused(format!("{} already exists", path.display())).advise(Advice::ReplaceOutput));
    }
    Ok(())
}

/// Returns the size of the file or object that an output would replace, unless that is empty.
pub(crate) fn size_at(path: &Path) -> Result<Option<u64>> {
    if !is_object_url(path) && !path.is_file() {
        return Ok(None);
    }
    let found = AnyDisk.stamp(path).map_err(SaveError::during("examine", path))?;
    Ok(found.map(|old| old.len).filter(|len| *len > 0))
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
