//! The command lines that `mount` and `umount` give their helpers.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Parser;

use super::mounted::{self, Unmount};
use super::terminal::tell;
use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::mount::{helpers, kernel, table};

/// The helper that `mount` runs for rdbfs; `rdbfs mount --help` lists the options
#[derive(Parser)]
#[command(name = "mount.rdbfs")]
struct Mount {
    source: PathBuf,
    dir: PathBuf,
    #[arg(short = 'o', value_delimiter = ',')]
    options: Vec<String>,
    /// Ignore unknown options
    #[arg(short = 's')]
    sloppy: bool,
    /// Do everything but mount
    #[arg(short = 'f')]
    fake: bool,
    #[command(flatten)]
    ignored: Ignored,
}

/// The helper that `umount` runs for rdbfs: it saves first, and leaves the mount if that fails
#[derive(Parser)]
#[command(name = "umount.rdbfs")]
struct Umount {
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
    ignored: Ignored,
}

#[derive(clap::Args)]
struct Ignored {
    #[arg(short = 'n', hide = true)]
    no_mtab: bool,
    #[arg(short = 'v', hide = true)]
    verbose: bool,
    #[arg(short = 't', hide = true)]
    kind: Option<String>,
}

pub fn mount(arguments: &[OsString]) -> Result<()> {
    let Mount { source, dir, options: words, sloppy, fake, .. } = Mount::parse_from(arguments);
    let mut options = MountOptions::new(helpers::behind_loop_device(&source).unwrap_or(source), dir);
    if words.iter().any(|word| word == "remount") {
        return Err(Failure::usage("a dump cannot be remounted; unmount it and mount it again"));
    }
    words
        .iter()
        .try_for_each(|word| options.set(word).or_else(|failure| if sloppy { Ok(()) } else { Err(failure) }))?;
    if fake { options.check() } else { mounted::mount(options) }
}

pub fn umount(arguments: &[OsString]) -> Result<()> {
    let Umount { dir, lazy, force, .. } = Umount::parse_from(arguments);
    let (dir, insists) = (table::locate(&dir)?.0.dir, lazy || force);
    match mounted::unmount(&dir, &Unmount { discard: false, force: false, lazy: insists, quiet: true }) {
        Err(failure) if insists => {
            tell(&failure.message);
            let is_still_mounted = table::all().iter().any(|mount| mount.dir == dir);
            is_still_mounted.then(|| kernel::detach(&dir, true)).transpose()?;
            // The mount is gone as asked, but the dump does not hold the edits.
            let rescue = if is_still_mounted {
                "detached all the same; unsaved edits go to a rescue file, which the next mount names"
            } else {
                ""
            };
            Err(Failure::new(failure.code, rescue))
        }
        result => result,
    }
}
