//! `rdbfs backup`.

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use clap::Args;

use super::mounted::await_saves;
use crate::cli::access::ServerArguments;
use crate::cli::conclude::before_writing;
use crate::cli::input::path_or_url;
use crate::cli::terminal::{InputProgress, say, tell};
use crate::failure::{Failure, Result};
use crate::output::atomic::Replacement;
use crate::output::disk::clear_leftovers_in;
use crate::output::new_directory::NewDirectory;
use crate::output::new_dumps::NewDumps;
use crate::output::{hazards, objects, spool};
use crate::server::access::is_server_url;
use crate::server::copy::{Copier, CopyInto, Wanted};
use crate::source::compression::Compression;
use crate::source::location::Location;
use crate::source::{remote, secrets};
use crate::sys::filesystem::{is_object_url, resolve};
use crate::sys::thread;
use crate::text::scalar::counted;
use crate::text::time;

const LONGEST_WAIT_FOR_NAME: Duration = Duration::from_secs(5);
const DUMP_SUFFIX: &str = ".rdb.zst";

#[derive(Args)]
pub(crate) struct Arguments {
    /// redis://HOST[:PORT], rediss://HOST[:PORT] for TLS, or unix:///PATH; a Sentinel or any node of a cluster will do
    #[arg(value_parser = path_or_url())]
    url: PathBuf,
    /// A folder or an s3://, gs:// or az:// prefix, which gets an entry named by its time; or a file, compressed by its suffix
    #[arg(value_name = "DEST", value_parser = path_or_url())]
    destination: PathBuf,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
    /// Write the backup even if the server does not give all its data
    #[arg(long)]
    partial: bool,
    #[command(flatten)]
    server: ServerArguments,
}

fn cannot_write(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::io(format!("cannot write {}: {error}", path.display()))
}

/// Returns a path in the folder that is named by the present second, and that is free.
fn free_entry(folder: &Path, suffix: &str) -> PathBuf {
    loop {
        let time = time::format_seconds(time::now_ms() / 1000).replace(':', "-");
        let path = folder.join(format!("dump-{time}{suffix}"));
        if Location::of(&path).stat().is_err() {
            return path;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// Like [`free_entry`], for a local folder. The entry appears only when the backup is whole. So the folder stays locked until that second is over, which keeps
/// another backup from choosing the same name.
fn claim_entry(folder: &Path, suffix: &str) -> Result<PathBuf> {
    let lock = File::open(folder).map_err(|error| cannot_write(folder, error))?;
    let started = Instant::now();
    // Some network filesystems have no locks, and `flock DIR rdbfs backup` holds this one for good.
    while matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) && started.elapsed() < LONGEST_WAIT_FOR_NAME {
        std::thread::sleep(Duration::from_millis(20));
    }
    let path = free_entry(folder, suffix);
    thread::builder("name")?.spawn(move || {
        std::thread::sleep(Duration::from_secs(1));
        drop(lock);
    })?;
    Ok(path)
}

impl Arguments {
    /// Returns the path of the backup, which is a directory for a cluster.
    fn path(&self, is_cluster: bool) -> Result<PathBuf> {
        let given = &self.destination;
        let (suffix, is_named_as_folder) =
            (if is_cluster { "" } else { DUMP_SUFFIX }, given.as_os_str().as_encoded_bytes().ends_with(b"/"));
        let is_named_as_file = !is_named_as_folder
            && given.extension().is_some_and(|end| ["rdb", "gz", "zst", "lz4"].iter().any(|known| end == *known));
        if is_object_url(given) {
            // A user who may only upload cannot see whether a prefix exists.
            if remote::is_prefix(given) || !is_named_as_file {
                return Ok(free_entry(given, suffix));
            }
        } else if is_named_as_folder || given.is_dir() {
            DirBuilder::new().recursive(true).mode(0o700).create(given).map_err(|error| cannot_write(given, error))?;
            clear_leftovers_in(given);
            return claim_entry(given, suffix);
        }
        if is_cluster && (is_named_as_file || given.exists()) {
            return Err(Failure::usage("the backup of a cluster is a directory, with a dump for each primary")
                .advise("give a folder, or merge them into one file with `rdbfs convert URL -o FILE`"));
        }
        Ok(given.clone())
    }

    /// Copies the primaries into these files, and verifies them. Returns the number of keys.
    fn write_dumps(&self, copier: Copier<'_>, paths: &[PathBuf], shown: &Path) -> Result<u64> {
        if is_object_url(shown) {
            objects::reserve(&paths[0]).map_err(|error| cannot_write(shown, error))?;
        }
        // An entry that is named by its time never replaces another.
        let mut dumps = NewDumps::begin(paths, &[], self.force && shown == self.destination)?;
        if copier.is_cluster {
            dumps.add_list(paths[0].with_file_name("nodes.json"), &copier.nodes_json())?;
        }
        let deliver = |file: &mut Replacement<'_>, copy: CopyInto<'_>| {
            let relayed =
                file.write(Compression::for_name(&paths[0]), &AtomicU64::new(0), |sink| Ok(spool::relay(copy, sink)?));
            relayed.map_err(|error| cannot_write(shown, error))?
        };
        let watch = InputProgress::counting("copying", copier.progress.clone());
        let gaps = copier.copy_all(dumps.files(), deliver)?;
        drop(watch);
        let refusal = Failure::refused("the copy is incomplete").advise("add --partial to keep the rest");
        before_writing(gaps.with(()), (!self.partial).then_some(refusal))?;
        let keys = dumps.verify_and_index()?;
        let watch = InputProgress::of_upload(shown);
        let warnings = dumps.commit()?;
        drop(watch);
        for warning in warnings {
            tell(format!("warning: {warning}"));
        }
        Ok(keys)
    }

    fn write_file(&self, copier: Copier<'_>, given: &Path) -> Result<u64> {
        await_saves(given);
        let path = resolve(given).map_err(|error| cannot_write(given, error))?;
        hazards::check_is_no_log(&path)?;
        self.write_dumps(copier, &[path], given)
    }

    fn write_directory(&self, copier: Copier<'_>, path: &Path) -> Result<u64> {
        let names: Vec<String> = copier.file_stems().into_iter().map(|stem| stem + DUMP_SUFFIX).collect();
        if is_object_url(path) {
            return self.write_dumps(copier, &Vec::from_iter(names.iter().map(|name| path.join(name))), path);
        }
        let failed = |error: std::io::Error| cannot_write(path, error);
        let directory = NewDirectory::begin(path).map_err(failed)?;
        let keys = self.write_dumps(copier, &Vec::from_iter(names.iter().map(|name| directory.file(name))), path)?;
        directory.commit().map_err(failed)?;
        Ok(keys)
    }

    fn back_up(&self) -> Result<(PathBuf, u64)> {
        let access = self.server.access(&secrets::reveal(&self.url))?;
        let options = self.server.copy_options(Wanted::default())?;
        let copier = Copier::new(&access, &options)?;
        let path = self.path(copier.is_cluster)?;
        let keys =
            if copier.is_cluster { self.write_directory(copier, &path) } else { self.write_file(copier, &path) }?;
        Ok((path, keys))
    }
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let destination = &arguments.destination;
    if is_server_url(destination) {
        return Err(Failure::usage("the server comes first, and a folder or a file second: rdbfs backup URL DEST"));
    }
    if destination == Path::new("-") || destination.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        return Err(
            Failure::usage("a backup is a file or a directory").advise("`rdbfs convert URL -o -` writes to a pipe")
        );
    }
    let (path, keys) = arguments
        .back_up()
        .map_err(|failure| Failure { message: format!("no backup was written: {}", failure.message), ..failure })?;
    tell(format!("copied {}, and verified and indexed the backup", counted(keys, "key")));
    say(path.display())
}
