//! The command lines that `mount` and `umount` give their helpers.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use clap::Parser;

use super::access::ServerArguments;
use super::command::mounted::{self, UnmountOptions};
use super::input::local_path;
use super::mount_options;
use super::terminal::tell;
use crate::cli::input::path_or_url;
use crate::failure::{Failure, Result};
use crate::mount::fuse::kernel;
use crate::mount::options::MountOptions;
use crate::mount::{helpers, table};
use crate::server::access::is_server_url;
use crate::source::archive;
use crate::sys::filesystem::is_object_url;

/// The helper that `mount` runs for rdbfs; `rdbfs mount --help` lists the options
#[derive(Parser)]
#[command(name = "mount.rdbfs")]
struct MountHelper {
    #[arg(value_parser = path_or_url())]
    source: PathBuf,
    #[arg(value_parser = local_path())]
    dir: PathBuf,
    #[arg(short = 'o')]
    options: Vec<String>,
    /// Ignore unknown options
    #[arg(short = 's')]
    sloppy: bool,
    /// Do everything but mount
    #[arg(short = 'f')]
    fake: bool,
    #[command(flatten)]
    common: CommonFlags,
}

/// The helper that `umount` runs for rdbfs: it saves first, and leaves the mount if that fails
#[derive(Parser)]
#[command(name = "umount.rdbfs")]
struct UmountHelper {
    /// The mount point, or the dump
    #[arg(value_parser = local_path())]
    dir: PathBuf,
    /// Detach even while files are open or if the save fails; the edits then go to a rescue file
    #[arg(short = 'l')]
    lazy: bool,
    /// The same as -l
    #[arg(short = 'f')]
    force: bool,
    #[arg(short = 'r', hide = true)]
    remount: bool,
    #[command(flatten)]
    common: CommonFlags,
}

#[derive(clap::Args)]
struct CommonFlags {
    /// Work in this mount namespace: a process ID, or a file such as /proc/PID/ns/mnt
    #[arg(short = 'N', value_parser = local_path())]
    namespace: Option<PathBuf>,
    #[arg(short = 'n', hide = true)]
    no_mtab: bool,
    #[arg(short = 'v', hide = true)]
    verbose: bool,
    #[arg(short = 't', hide = true)]
    kind: Option<String>,
}

impl CommonFlags {
    fn enter_namespace(&self) -> Result<()> {
        let Some(namespace) = &self.namespace else { return Ok(()) };
        helpers::enter_namespace(namespace)
            .map_err(|error| Failure::io(format!("cannot enter the mount namespace {}: {error}", namespace.display())))
    }
}

pub(crate) fn mount(arguments: &[OsString]) -> Result<()> {
    let MountHelper { source, dir, options: lists, sloppy, fake, common } = MountHelper::parse_from(arguments);
    // Make the options first, because that reads this process's memory limit from files that another namespace may
    // lack.
    let mut options = MountOptions::new(source, dir);
    common.enter_namespace()?;
    if let Some(dump) = helpers::behind_loop_device(&options.dump) {
        options.dump = dump;
    }
    for option in lists.iter().flat_map(|list| mount_options::split(list)) {
        if let Err(failure) = options.set(option)
            && (!sloppy || option == "remount")
        {
            return Err(failure);
        }
    }
    if fake { options.check() } else { mount_unless_excused(options, &ServerArguments::default()) }
}

/// Mounts the dump. With `-o nofail`, a missing dump is silently skipped, as `mount` skips a missing device.
pub(crate) fn mount_unless_excused(options: MountOptions, server: &ServerArguments) -> Result<()> {
    let is_url = is_server_url(&options.dump) || is_object_url(&options.dump);
    let is_missing = |path: &Path| {
        path.metadata().is_err_and(|error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory))
    };
    let file = archive::around(&options.dump).filter(|outer| archive::is_named_as_one(outer)).unwrap_or(&options.dump);
    if options.no_fail && !is_url && is_missing(file) {
        options.check()
    } else {
        super::command::mount::run(options, server)
    }
}

/// Returns the mount point for `place`, which is a path in a mount or a mounted dump.
fn mount_point(place: &Path) -> Result<PathBuf> {
    let failure = match table::locate(place) {
        Ok((mount, _)) => return Ok(mount.dir),
        Err(failure) => failure,
    };
    let Ok(dump) = place.canonicalize() else { return Err(failure) };
    table::all().into_iter().rfind(|mount| mount.dump == dump).map(|mount| mount.dir).ok_or(failure)
}

pub(crate) fn umount(arguments: &[OsString]) -> Result<()> {
    let UmountHelper { dir, lazy, force, common, .. } = UmountHelper::parse_from(arguments);
    common.enter_namespace()?;
    let dir = mount_point(&dir)?;
    let insists = lazy || force;
    match mounted::unmount(&dir, &UnmountOptions { discard: false, force: false, lazy: insists, quiet: true }) {
        Err(failure) if insists => {
            tell(&failure.message);
            // The mount is detached as asked, but the exit code says that the dump does not hold the edits.
            if !table::all().iter().any(|mount| mount.dir == dir) {
                return Err(Failure::new(failure.code, ""));
            }
            kernel::detach(&dir, true)?;
            let rescue = "detached all the same; unsaved edits go to a rescue file, which the next mount names";
            Err(Failure::new(failure.code, rescue))
        }
        result => result,
    }
}
