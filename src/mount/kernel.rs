//! Attaching and detaching the mount: directly for root, through `fusermount3` for other users.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::{getegid, geteuid};

use super::helpers;
use super::options::MountOptions;
use super::table::FILESYSTEM_TYPE;
use crate::failure::{Failure, Result};

const DEVICE: &str = "/dev/fuse";
const FUSERMOUNT: &str = "fusermount3";

fn open_device() -> Result<File> {
    File::options().read(true).write(true).open(DEVICE).map_err(|error| {
        Failure::io(format!("cannot open {DEVICE}: {error}")).advise(match error.kind() {
            io::ErrorKind::PermissionDenied => "let this user open it (mode 0666 is usual), or use `rdbfs ls`, `get` and `grep`, which need no FUSE",
            _ => "run `modprobe fuse`, start the container with --device /dev/fuse, or use `rdbfs ls`, `get` and `grep`, which need no FUSE",
        })
    })
}

fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.env("LC_ALL", "C").output().map_err(|error| {
        let failure = Failure::io(format!("cannot run {program}: {error}"));
        if program == FUSERMOUNT { failure.advise("install the package fuse3, or mount as root") } else { failure }
    })?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.success() {
        Ok(())
    } else {
        Err(Failure::io(complaint.lines().next().unwrap_or(&program).trim_end_matches('.')))
    }
}

/// Mounts, and returns the connection on which the kernel asks.
pub fn attach(options: &MountOptions, read_only: bool) -> Result<OwnedFd> {
    let device = open_device()?;
    let fuse = format!("default_permissions{}", if options.allow_other { ",allow_other" } else { "" });
    let generic = format!(
        "{},nosuid,nodev,noatime{}",
        if read_only { "ro" } else { "rw" },
        if options.no_exec { ",noexec" } else { "" }
    );
    if !geteuid().is_root() {
        return attach_as_user(options, &format!("{generic},{fuse}"));
    }
    let data = |fd: i32| format!("fd={fd},rootmode=40000,user_id=0,group_id={},{fuse}", getegid());
    if helpers::are_installed() {
        // Only `mount` can record the helper that makes `umount` wait for the save.
        let mut mount = Command::new("mount");
        mount.args([
            "-i",
            "--no-canonicalize",
            "-t",
            FILESYSTEM_TYPE,
            "-o",
            &format!("{generic},{},helper=rdbfs", data(0)),
        ]);
        return run(mount.args([&options.dump, &options.dir]).stdin(device.try_clone()?)).map(|()| device.into());
    }
    let mut flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOATIME;
    flags.set(MsFlags::MS_RDONLY, read_only);
    flags.set(MsFlags::MS_NOEXEC, options.no_exec);
    match nix::mount::mount(
        Some(&options.dump),
        &options.dir,
        Some(FILESYSTEM_TYPE),
        flags,
        Some(&*data(device.as_raw_fd())),
    ) {
        Ok(()) => Ok(device.into()),
        Err(errno) => {
            let failure = Failure::io(format!("cannot mount on {}: {}", options.dir.display(), errno.desc()));
            let advice = "a container needs --cap-add SYS_ADMIN; `rdbfs ls`, `get` and `grep` work without";
            Err(if matches!(errno, Errno::EPERM | Errno::EACCES) { failure.advise(advice) } else { failure })
        }
    }
}

fn attach_as_user(options: &MountOptions, flags: &str) -> Result<OwnedFd> {
    let (ours, theirs) = UnixStream::pair()?;
    let name = options.dump.to_string_lossy().replace('\\', "\\\\").replace(',', "\\,");
    let flags = format!("{flags},subtype=rdbfs,fsname={name}");
    let channel = Stdio::from(OwnedFd::from(theirs));
    run(Command::new(FUSERMOUNT).args(["-o", &flags, "--"]).arg(&options.dir).env("_FUSE_COMMFD", "0").stdin(channel))?;
    let (mut byte, mut space) = ([0], nix::cmsg_space!(std::os::fd::RawFd));
    let mut data = [IoSliceMut::new(&mut byte)];
    let message = recvmsg::<()>(ours.as_raw_fd(), &mut data, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC)
        .map_err(io::Error::from)?;
    match message.cmsgs().map_err(io::Error::from)?.next() {
        // SAFETY: the kernel has just made this descriptor for us, and nothing else owns it.
        Some(ControlMessageOwned::ScmRights(fds)) if !fds.is_empty() => Ok(unsafe { OwnedFd::from_raw_fd(fds[0]) }),
        _ => Err(Failure::io(format!("{FUSERMOUNT} passed no connection"))),
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DetachError {
    /// A file in it is open, or a process works there.
    #[error("cannot unmount {}: Device or resource busy", .0.display())]
    Busy(PathBuf),
    #[error("{}", .0.message)]
    Failed(Failure),
}

impl From<DetachError> for Failure {
    fn from(error: DetachError) -> Self {
        match error {
            DetachError::Busy(_) => Self::io(error.to_string()),
            DetachError::Failed(failure) => failure,
        }
    }
}

/// A lazy detach succeeds even while files are open.
pub fn detach(dir: &Path, lazy: bool) -> std::result::Result<(), DetachError> {
    if !geteuid().is_root() {
        return detach_by(Command::new(FUSERMOUNT).arg(if lazy { "-uz" } else { "-u" }), dir);
    }
    if helpers::are_installed() {
        return detach_by(Command::new("umount").args([if lazy { "-il" } else { "-i" }, "--no-canonicalize"]), dir);
    }
    match nix::mount::umount2(dir, if lazy { MntFlags::MNT_DETACH } else { MntFlags::empty() }) {
        Ok(()) => Ok(()),
        Err(Errno::EBUSY) => Err(DetachError::Busy(dir.into())),
        Err(errno) => {
            Err(DetachError::Failed(Failure::io(format!("cannot unmount {}: {}", dir.display(), errno.desc()))))
        }
    }
}

fn detach_by(command: &mut Command, dir: &Path) -> std::result::Result<(), DetachError> {
    // Both programs have one exit code for every cause, and name the cause last, after the directory.
    const BUSY: [&str; 3] = [": Device or resource busy", ": Resource busy", ": target is busy"];
    match run(command.arg("--").arg(dir)) {
        Ok(()) => Ok(()),
        Err(failure) if BUSY.iter().any(|cause| failure.message.ends_with(cause)) => Err(DetachError::Busy(dir.into())),
        Err(failure) => Err(DetachError::Failed(failure)),
    }
}

/// Whether the kernel has let go of the filesystem for good.
pub fn has_ended(connection: &OwnedFd) -> bool {
    let mut watched = [PollFd::new(connection.as_fd(), PollFlags::empty())];
    poll(&mut watched, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
}
