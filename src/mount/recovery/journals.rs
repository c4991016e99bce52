//! Where journals and rescue files are kept, and finding those that no mount is writing any more.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::state_dir;
use crate::advice::Advice;
use crate::failure::{Failure, shell_word};
use crate::mount::options::MountOptions;
use crate::mount::table::{self, Mounted};
use crate::output::disk::{Disk, RealDisk};
use crate::output::lock;
use crate::store::journal::{APPLIED, GAP, GapMarker, JournalFile, KEPT, LIVE, PARTIAL, SETTLED};
use crate::sys::filesystem::directory_of;
use crate::sys::process;
use crate::text::time;

/// How long to wait for a dying mount. It may be closing a large replaced dump, and freeing those blocks takes a while.
const TIME_TO_DIE: Duration = Duration::from_secs(60);

/// A journal whose header has been read, or else its path and the error.
pub(crate) type FoundJournal = Result<JournalFile, (PathBuf, crate::rdb::Error)>;

fn new_name(dump: &Path, extension: &str) -> String {
    format!("{}-{}-{}.{extension}", state_dir::stem(dump), time::now_ms(), std::process::id())
}

/// The Unix time in milliseconds in a journal's file name. A PID follows it, except in the names of version 1.
pub(crate) fn began(path: &Path) -> Option<u64> {
    let name = path.file_stem()?.to_str()?;
    name.rsplit('-').take(2).find(|part| part.len() >= 13)?.parse().ok()
}

fn is_hidden(directory: &Path, options: &MountOptions) -> bool {
    let resolved = directory.ancestors().find_map(|existing| existing.canonicalize().ok());
    resolved.is_some_and(|resolved| resolved.starts_with(&options.dir))
}

fn prepare(directory: &Path, options: &MountOptions) -> std::io::Result<()> {
    if is_hidden(directory, options) {
        return Err(std::io::Error::other("the mount hides it"));
    }
    state_dir::prepare(directory)
}

/// The path for a mount's journal, or a warning if it can have none. The fallback directories are not used, because
/// they may not survive a reboot.
pub(crate) fn live_path(options: &MountOptions) -> Result<PathBuf, String> {
    let directory = state_dir::usual_directory();
    match prepare(&directory, options) {
        Ok(()) => Ok(directory.join(new_name(&options.dump, LIVE))),
        Err(error) => Err(format!(
            "cannot keep a journal in {}: {error}; a crash would lose what is not saved",
            directory.display()
        )),
    }
}

/// The marker for edits that could not be journalled. The file is empty, so its name identifies the dump and the
/// output.
pub(crate) fn gap_marker(options: &MountOptions) -> GapMarker {
    let name = format!("{}-{}", state_dir::stem(options.target()), new_name(&options.dump, GAP));
    let usable = state_dir::directories().into_iter().filter(|directory| !is_hidden(directory, options));
    GapMarker::new(usable.map(|directory| directory.join(&name)).collect(), state_dir::prepare)
}

/// The gap markers left by ended mounts that either mounted this file or saved to it.
pub(crate) fn gaps(dump: &Path) -> Vec<PathBuf> {
    let stem = format!("{}-", state_dir::stem(dump));
    let is_for_dump = |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().contains(&stem));
    files_left_behind(&[GAP]).into_iter().filter(is_for_dump).collect()
}

pub(crate) fn describe_gap(marker: &Path, dump: &Path) -> String {
    let since = began(marker).map(|ms| format!(" of {}", time::format_seconds((ms / 1000) as i64)));
    format!(
        "the mount{} could not write its journal and did not end cleanly, so edits that it had not saved may be \
         missing; {}",
        since.unwrap_or_default(),
        Advice::DiscardMarker(dump.into())
    )
}

/// The paths at which to try writing a rescue file, best first.
pub(crate) fn rescue_paths(options: &MountOptions) -> Vec<PathBuf> {
    let name = new_name(&options.dump, KEPT);
    let is_usable = |directory: &PathBuf| !directory.starts_with(&options.dir) && state_dir::prepare(directory).is_ok();
    state_dir::directories().into_iter().filter(is_usable).map(|directory| directory.join(&name)).collect()
}

pub(crate) fn advice(file: &Path) -> String {
    format!("unsaved edits are in {0}; apply them with `rdbfs recover {0}`", shell_word(file))
}

/// Whether the mount that writes a journal is still running. A dying process loses its mount before it releases the
/// journal's lock, so in that case this waits for the lock.
pub(crate) fn is_in_use(path: &Path) -> bool {
    let is_dying = writer(path).is_some_and(process::is_dying);
    let Ok(file) = File::open(path) else { return false };
    match file.try_lock_shared() {
        Err(TryLockError::WouldBlock) if is_dying => {
            !matches!(lock::wait(file, File::lock_shared, Instant::now() + TIME_TO_DIE), Ok(Some(_)))
        }
        tried => matches!(tried, Err(TryLockError::WouldBlock)),
    }
}

fn writer(path: &Path) -> Option<u32> {
    path.file_stem()?.to_str()?.rsplit('-').next()?.parse().ok()
}

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

/// Whether a missing file must be a journal that was already recovered. If any journal still waits, it may be a typo.
pub(crate) fn is_recovered(path: &Path) -> bool {
    let directory = directory_of(path).canonicalize().ok();
    let is_its_directory = |state: &PathBuf| directory.is_some() && state.canonicalize().ok() == directory;
    !path.exists()
        && (has_extension(path, LIVE) || has_extension(path, KEPT))
        && state_dir::directories().iter().any(is_its_directory)
        && files_left_behind(&[LIVE, KEPT]).is_empty()
}

fn is_named_for(path: &Path, dump: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(&format!("{}-", state_dir::stem(dump))))
}

fn files_left_behind(extensions: &[&str]) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for directory in state_dir::directories().into_iter().filter(|directory| state_dir::is_ours(directory)) {
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            let path = entry.path();
            if extensions.iter().any(|extension| has_extension(&path, extension)) && !is_in_use(&path) {
                files.push(path);
            }
        }
    }
    files.sort_by_key(|path| began(path));
    files
}

/// The unapplied journals of ended mounts that either mounted this file or saved to it, oldest first. A journal with an
/// unreadable header is included as an `Err` if its file name is for this dump.
pub(crate) fn waiting(dump: &Path) -> Vec<FoundJournal> {
    let mut found = Vec::new();
    for path in files_left_behind(&[LIVE, KEPT]) {
        match JournalFile::open(&path) {
            Ok(file) if file.header.dump == dump || file.header.output == dump => found.push(Ok(file)),
            Err(error) if is_named_for(&path, dump) => found.push(Err((path, error))),
            _ => {}
        }
    }
    found
}

/// The journals that have been recovered and are still kept, oldest first.
pub(crate) fn applied(dump: &Path) -> Vec<JournalFile> {
    let files = files_left_behind(&[APPLIED, SETTLED]).into_iter().filter_map(|path| JournalFile::open(&path).ok());
    files.filter(|file| file.header.dump == dump || file.header.output == dump).collect()
}

/// Whether an earlier journal still waits. Recovering that one needs to know what the journal at `path` has edited.
pub(crate) fn follows_waiting(path: &Path, dump: &Path) -> bool {
    let is_earlier = |file: &JournalFile| began(&file.path).zip(began(path)).is_some_and(|(other, own)| other < own);
    waiting(dump).iter().flatten().any(is_earlier)
}

/// Removes the journals that were kept only for recovering earlier ones, once those earlier ones are gone.
pub(crate) fn remove_settled() {
    for path in files_left_behind(&[SETTLED]) {
        if JournalFile::open(&path).is_ok_and(|file| !follows_waiting(&path, &file.header.dump)) {
            let _ = fs::remove_file(path);
        }
    }
}

fn is_settled(file: &JournalFile) -> bool {
    file.settled_in().is_some_and(|saved| RealDisk.stamp(&file.header.output).is_ok_and(|now| now == Some(saved)))
}

/// Removes what crashes have left if it holds no edits, and returns warnings about the rest for the user who mounts.
pub(crate) fn review(dump: &Path) -> Vec<String> {
    for partial in files_left_behind(&[PARTIAL]) {
        if is_named_for(&partial, dump) {
            let _ = fs::remove_file(partial);
        }
    }
    let mounts = table::all();
    let mut notices: Vec<String> = gaps(dump).iter().map(|marker| describe_gap(marker, dump)).collect();
    let mut kept = Vec::new();
    for found in waiting(dump) {
        match found {
            Ok(file) if has_extension(&file.path, LIVE) && is_settled(&file) => drop(fs::remove_file(&file.path)),
            // The journal's dead mount is still attached, and may yet be unmounted with `--discard`.
            Ok(file) if mounts.iter().any(|mount| is_of(&file, mount)) => kept.push(shell_word(&file.path)),
            Ok(file) => {
                // Make it a rescue file, so that `--discard` on the new mount does not mistake it for its own journal.
                let rescue = file.path.with_extension(KEPT);
                kept.push(shell_word(if fs::rename(&file.path, &rescue).is_ok() { &rescue } else { &file.path }));
            }
            Err((path, error)) => notices.push(format!("cannot read an earlier mount's {}: {error}", path.display())),
        }
    }
    if !kept.is_empty() {
        notices.push(format!(
            "an earlier mount's unsaved edits are in {}, and are not shown here; before you edit, unmount and {}",
            kept.join(" and "),
            Advice::RecoverOrDiscard(dump.into())
        ));
    }
    notices
}

/// Whether a journal belongs to this dead mount. Those of earlier mounts on the same directory are rescue files by now.
fn is_of(file: &JournalFile, dead: &Mounted) -> bool {
    has_extension(&file.path, LIVE) && file.header.mount_point == dead.dir && file.header.dump == dead.dump
}

pub(crate) fn has_edits_of(dead: &Mounted) -> bool {
    has_unapplied_edits(&dead.dump)
}

pub(crate) fn has_unapplied_edits(dump: &Path) -> bool {
    waiting(dump).into_iter().flatten().any(|file| !is_settled(&file))
}

/// Removes the journals of a dead mount, and returns the paths of those that held unsaved edits.
pub(crate) fn discard_left_by(dead: &Mounted) -> crate::failure::Result<Vec<PathBuf>> {
    let mut discarded = Vec::new();
    for file in waiting(&dead.dump).into_iter().flatten().filter(|file| is_of(file, dead)) {
        remove(&file.path)?;
        if !is_settled(&file) {
            discarded.push(file.path);
        }
    }
    Ok(discarded)
}

pub(crate) fn remove(path: &Path) -> crate::failure::Result<()> {
    fs::remove_file(path).map_err(|error| Failure::io(format!("cannot remove {}: {error}", path.display())))
}
