//! Attaching and detaching the mount: directly for root, through `fusermount3` for other users.

use std::fs::File;
use std::io::{self, IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::{getegid, geteuid};

use crate::failure::{Failure, Result};
use crate::mount::helpers;
use crate::mount::options::{KernelOptions, MountOptions};
use crate::mount::table::FILESYSTEM_TYPE;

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

/// An option of the mount, as `mount` and `fusermount3` spell it and as the system call takes it.
type MountFlag = (&'static str, MsFlags);

const NO_SYMLINK_FOLLOW: MountFlag = ("nosymfollow", MsFlags::from_bits_retain(libc::MS_NOSYMFOLLOW));

/// The flags that every mount gets. `-o sync` is left out: the kernel would fsync after each write, which is a save.
fn basic_flags(options: &MountOptions) -> Vec<MountFlag> {
    let mut flags = vec![
        if options.read_only { ("ro", MsFlags::MS_RDONLY) } else { ("rw", MsFlags::empty()) },
        ("nosuid", MsFlags::MS_NOSUID),
        ("nodev", MsFlags::MS_NODEV),
        ("noatime", MsFlags::MS_NOATIME),
    ];
    if options.no_exec {
        flags.push(("noexec", MsFlags::MS_NOEXEC));
    }
    flags
}

fn spelled(flags: &[MountFlag]) -> String {
    flags.iter().map(|flag| flag.0).collect::<Vec<_>>().join(",")
}

fn fuse_options(options: &MountOptions) -> &'static str {
    if options.allow_other { "default_permissions,allow_other" } else { "default_permissions" }
}

/// The SELinux context options. Without SELinux the kernel refuses them, so they are dropped, as `mount` does.
fn context_options(options: &KernelOptions) -> Vec<String> {
    if !Path::new("/sys/fs/selinux/enforce").exists() {
        return Vec::new();
    }
    options.contexts.iter().map(|(name, label)| format!("{name}=\"{label}\"")).collect()
}

/// Mounts the filesystem, and returns the FUSE connection.
pub(crate) fn attach(options: &MountOptions) -> Result<OwnedFd> {
    let device = open_device()?;
    let flags = basic_flags(options);
    if !geteuid().is_root() {
        return attach_as_user(options, &flags);
    }
    attach_as_root(options, flags, &device)?;
    Ok(device.into())
}

fn attach_as_root(options: &MountOptions, mut flags: Vec<MountFlag>, device: &File) -> Result<()> {
    if options.kernel.no_symlink_follow {
        flags.push(NO_SYMLINK_FOLLOW);
    }
    if options.kernel.lazy_time {
        flags.push(("lazytime", MsFlags::MS_LAZYTIME));
    }
    if options.kernel.silent {
        flags.push(("silent", MsFlags::MS_SILENT));
    }
    let mut data = context_options(&options.kernel);
    data.push(format!("rootmode=40000,user_id=0,group_id={},{}", getegid(), fuse_options(options)));
    let data = data.join(",");
    if helpers::are_installed() {
        // Only `mount` can record the helper that makes `umount` wait for the save.
        let list = format!("{},fd=0,{data},helper=rdbfs", spelled(&flags));
        let mut mount = Command::new("mount");
        mount.args(["-i", "--no-canonicalize", "-t", FILESYSTEM_TYPE, "-o", &list]);
        return run(mount.args([&options.dump, &options.dir]).stdin(device.try_clone()?));
    }
    let flags = flags.iter().map(|flag| flag.1).collect();
    let data = format!("fd={},{data}", device.as_raw_fd());
    nix::mount::mount(Some(&options.dump), &options.dir, Some(FILESYSTEM_TYPE), flags, Some(&*data)).map_err(|errno| {
        let failure = Failure::io(format!("cannot mount on {}: {}", options.dir.display(), errno.desc()));
        let advice = "a container needs --cap-add SYS_ADMIN; `rdbfs ls`, `get` and `grep` work without";
        if matches!(errno, Errno::EPERM | Errno::EACCES) { failure.advise(advice) } else { failure }
    })
}

/// Mounts through `fusermount3`. `lazytime` and `silent` are left out: it may refuse them, and they have no visible
/// effect.
fn attach_as_user(options: &MountOptions, flags: &[MountFlag]) -> Result<OwnedFd> {
    let basic = format!("{},{}", spelled(flags), fuse_options(options));
    let mut extra = context_options(&options.kernel);
    if options.kernel.no_symlink_follow {
        extra.push(NO_SYMLINK_FOLLOW.0.into());
    }
    // The extra options that `fusermount3` knows depend on its version. It names the first unknown one, so retry
    // without it.
    loop {
        let list = [std::slice::from_ref(&basic), &extra].concat().join(",");
        let failure = match fusermount(options, &list) {
            Ok(connection) => return Ok(connection),
            Err(failure) => failure,
        };
        let is_unknown = |option: &String| {
            let before_comma = option.split(',').next().unwrap_or(option);
            failure.message.ends_with(&format!("unknown option '{before_comma}'"))
        };
        let Some(unknown) = extra.iter().position(is_unknown) else { return Err(failure) };
        let option = extra.remove(unknown);
        let _ = writeln!(io::stderr(), "rdbfs: warning: mounting without {option}, which {FUSERMOUNT} does not take");
    }
}

fn fusermount(options: &MountOptions, flags: &str) -> Result<OwnedFd> {
    let (ours, theirs) = UnixStream::pair()?;
    let name = options.dump.to_string_lossy().replace('\\', "\\\\").replace(',', "\\,");
    let flags = format!("{flags},subtype=rdbfs,fsname={name}");
    let channel = Stdio::from(OwnedFd::from(theirs));
    run(Command::new(FUSERMOUNT).args(["-o", &flags, "--"]).arg(&options.dir).env("_FUSE_COMMFD", "0").stdin(channel))?;
    let mut byte = [0];
    let mut space = nix::cmsg_space!(std::os::fd::RawFd);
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
pub(crate) enum DetachError {
    /// A file in the mount is open, or a process has its working directory there.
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

/// Unmounts the filesystem. A lazy unmount succeeds even while files are open.
pub(crate) fn detach(dir: &Path, lazy: bool) -> std::result::Result<(), DetachError> {
    if !geteuid().is_root() {
        return detach_by(Command::new(FUSERMOUNT).arg(if lazy { "-uz" } else { "-u" }), dir);
    }
    // Prefer the `umount` program, which also removes its record of the helper. It fails if `/proc` does not show this
    // process, as after `-N` has entered a container's namespace.
    if helpers::are_installed() && Path::new("/proc/self").exists() {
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
    // Both programs use one exit code for every error, so look at the end of the message, after the directory's name.
    const BUSY: [&str; 3] = [": Device or resource busy", ": Resource busy", ": target is busy"];
    match run(command.arg("--").arg(dir)) {
        Ok(()) => Ok(()),
        Err(failure) if BUSY.iter().any(|cause| failure.message.ends_with(cause)) => Err(DetachError::Busy(dir.into())),
        Err(failure) => Err(DetachError::Failed(failure)),
    }
}

/// Whether the kernel has closed the FUSE connection, which it does when the filesystem is fully unmounted.
pub(crate) fn has_ended(connection: &OwnedFd) -> bool {
    let mut watched = [PollFd::new(connection.as_fd(), PollFlags::empty())];
    poll(&mut watched, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
}
