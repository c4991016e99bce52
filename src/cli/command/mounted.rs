//! The commands that talk to a running mount.

use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::aof::Commands;
use crate::cli::terminal::{Bar, say, tell};
use crate::dataset::shards;
use crate::failure::{Failure, Result, input_name, shell_word};
use crate::mount::control::handover::{self, LastSave};
use crate::mount::control::{Connection, Request, Response};
use crate::mount::fuse::kernel;
use crate::mount::options::MountOptions;
use crate::mount::recovery::journals;
use crate::mount::table::{self, Mounted};
use crate::source::location::Location;
use crate::sys::filesystem::resolve;

/// Waits for a mount that was just detached to finish saving a dump, or a directory of dumps. Call this before opening
/// or replacing them. Returns the files whose last save has failed.
pub(crate) fn await_saves(path: &Path) -> Vec<PathBuf> {
    let mut failed = Vec::new();
    // Nothing else is opened here, because a mount has yet to fork, and may not have the network's thread by then.
    let listing = path.is_dir().then(|| shards::list(&Location::of(path), Commands::Never).unwrap_or_default());
    let shards = listing.unwrap_or_default().shards;
    for file in shards.iter().map(|shard| &*shard.path).chain([path]) {
        let name = input_name(file);
        let on_delay = &mut |pid: i32| tell(format!("waiting for the mount of {name} (pid {pid}) to finish its save"));
        if handover::await_save(file, on_delay) == LastSave::Failed {
            failed.push(file.into());
        }
    }
    failed
}

/// Like [`await_saves`], for a dump that is about to be read. It also warns if a mount has left edits that the file
/// lacks.
pub(crate) fn await_saves_to_read(path: &Path) {
    let mut lacking = await_saves(path);
    if lacking.is_empty() && resolve(path).is_ok_and(|dump| journals::has_unapplied_edits(&dump)) {
        lacking.push(path.into());
    }
    for file in lacking {
        let (name, word) = (input_name(&file), shell_word(&file));
        tell(format!("warning: {name} lacks edits that a mount could not save; `rdbfs recover {word}` applies them"));
    }
}

/// Like [`await_saves`], for the files that a mount or an offline edit reads and writes.
pub(crate) fn await_saves_for(options: &MountOptions) {
    for path in [&options.dump].into_iter().chain(&options.output) {
        await_saves(path);
    }
}

/// Connects to a mount's process. Returns `None` if that process is gone.
fn try_connect(mount: &Mounted) -> Result<Option<Connection>> {
    let user = nix::unistd::geteuid();
    if !user.is_root() && user.as_raw() != mount.owner {
        return Err(Failure::io(format!(
            "{} was mounted by another user; run this as that user, or as root",
            mount.dir.display()
        )));
    }
    // The kernel delivers requests in order, so once this is answered, every file closed earlier has been released.
    let is_alive = nix::sys::statfs::statfs(&mount.dir).is_ok();
    match Connection::to(mount)? {
        None if is_alive => Err(Failure::io(format!(
            "cannot reach the process behind {}; run this in its network namespace",
            mount.dir.display()
        ))),
        connection => Ok(connection),
    }
}

pub(crate) fn connect(mount: &Mounted) -> Result<Connection> {
    try_connect(mount)?.ok_or_else(|| gone(mount).advise(format!("run `rdbfs unmount {}`", shell_word(&mount.dir))))
}

fn gone(mount: &Mounted) -> Failure {
    let why = format!("the process behind {} is gone; the dump is as it was last saved", mount.dir.display());
    if !journals::has_edits_of(mount) {
        return Failure::io(format!("{why}, and this user has no journal of later edits"));
    }
    Failure::io(format!("{why}, and `rdbfs recover {}` applies the later edits", shell_word(&mount.dump)))
}

fn unmount_dead(mount: &Mounted, how: &UnmountOptions) -> Result<()> {
    kernel::detach(&mount.dir, true)?;
    if !how.discard {
        return Err(gone(mount).advise("it is unmounted now"));
    }
    for journal in journals::discard_left_by(mount)? {
        say(format!("discarded the edits in {}", journal.display()))?;
    }
    Ok(())
}

/// Sends a command, shows its progress and notices, and returns its report.
pub(crate) fn command(connection: &mut Connection, request: &Request) -> Result<String> {
    let lost = || Failure::io("the mount's process ended before it answered; see its log");
    connection.send(request).map_err(|_| lost())?;
    let mut bar = Bar::new("saving");
    loop {
        match connection.receive().ok().flatten().ok_or_else(lost)? {
            Response::Progress(fraction) => bar.set(fraction),
            Response::Done { report, notices, failure } => {
                bar.clear();
                for notice in notices {
                    tell(notice);
                }
                return match failure {
                    Some(failure) => Err(failure),
                    None => Ok(report),
                };
            }
            _ => return Err(lost()),
        }
    }
}

pub(crate) fn status(dir: &Path, json: bool) -> Result<()> {
    let mut connection = connect(&table::locate(dir)?.0)?;
    connection.send(&Request::Status)?;
    let Some(Response::Status(status)) = connection.receive()? else {
        return Err(Failure::io("the mount's process gave no status"));
    };
    let text =
        if json { serde_json::to_string(&status).map_err(std::io::Error::from)? + "\n" } else { status.to_string() };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

pub(crate) fn save(dir: &Path, to: Option<&Path>, force: bool, background: bool) -> Result<()> {
    let mount = table::locate(dir)?.0;
    if to.is_some_and(|to| table::locate(to).is_ok()) {
        return Err(Failure::usage("--to cannot name a file inside an rdbfs mount; choose a place on a disk"));
    }
    let mut copy = None;
    if let Some(to) = to {
        await_saves(to);
        let path = resolve(to).map_err(|error| Failure::io(format!("cannot save to {}: {error}", to.display())))?;
        copy = Some(path.into_os_string().into_vec());
    }
    say(command(&mut connect(&mount)?, &Request::Save { to: copy, force, background })?)
}

pub(crate) fn revert(path: &Path) -> Result<()> {
    let (mount, parts) = table::locate(path)?;
    let reverted = command(&mut connect(&mount)?, &Request::Revert { parts });
    let about = |text: &str| format!("{}: {text}", path.display());
    say(about(&reverted.map_err(|failure| Failure { message: about(&failure.message), ..failure })?))
}

pub(crate) struct UnmountOptions {
    pub(crate) discard: bool,
    pub(crate) force: bool,
    pub(crate) lazy: bool,
    pub(crate) quiet: bool,
}

pub(crate) fn unmount(dir: &Path, how: &UnmountOptions) -> Result<()> {
    let (mount, parts) = table::locate(dir)?;
    if !parts.is_empty() && !mount.is_bound() {
        return Err(Failure::usage(format!(
            "{} is inside a mount; its mount point is {}",
            dir.display(),
            mount.dir.display()
        )));
    }
    // This process must not be what keeps the mount busy.
    std::env::set_current_dir("/")?;
    let Some(mut connection) = try_connect(&mount)? else { return unmount_dead(&mount, how) };
    let report = command(&mut connection, &Request::Prepare { discard: how.discard, force: how.force })?;
    let saved = if how.discard { "nothing was discarded" } else { "the edits so far are saved" };
    kernel::detach(&mount.dir, how.lazy).map_err(|error| {
        let advice = format!(
            "{saved}; leave the directory and close its files (`fuser -vm {}` shows who has not)",
            shell_word(&mount.dir)
        );
        if matches!(error, kernel::DetachError::Busy(_)) { Failure::from(error).advise(advice) } else { error.into() }
    })?;
    command(&mut connection, &Request::Finish { lazy: how.lazy })?;
    if how.quiet || report.is_empty() { Ok(()) } else { say(report) }
}
