//! Piping a value through a program of the user's.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;

use super::limits::{DecodeBudget, DecodeError, Result};

const TIME_LIMIT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct ExternalCommand {
    /// It goes to `sh -c` exactly as the user has written it. Nothing from a dump is ever added.
    pub(super) text: String,
    /// Where the user was, because a mount moves to `/`.
    pub(super) directory: PathBuf,
}

/// Reads the program's output until the program ends, or until there is more of it than `room`. It leaves the process
/// unreaped, so that its ID still stands for its group.
fn await_output(child: &mut Child, room: usize) -> io::Result<Vec<u8>> {
    let (deadline, pid) = (Instant::now() + TIME_LIMIT, Pid::from_raw(child.id() as i32));
    let time_left = || deadline.checked_duration_since(Instant::now()).ok_or(io::Error::from(io::ErrorKind::TimedOut));
    let (mut pipe, mut output, mut piece) =
        (child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?, Vec::new(), [0; 16 << 10]);
    loop {
        let timeout = PollTimeout::try_from(time_left()?).unwrap_or(PollTimeout::MAX);
        match poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], timeout) {
            Ok(0) | Err(Errno::EINTR) => continue,
            polled => polled?,
        };
        match pipe.read(&mut piece)? {
            0 => break,
            count => output.extend_from_slice(&piece[..count]),
        }
        if output.len() > room {
            return Ok(output);
        }
    }
    while waitid(Id::Pid(pid), WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT)?
        == WaitStatus::StillAlive
    {
        std::thread::sleep(time_left()?.min(Duration::from_micros(200)));
    }
    Ok(output)
}

impl ExternalCommand {
    fn start(&self, value: &[u8]) -> io::Result<Child> {
        // A file in memory cannot fill up as a pipe does, while the program is waiting for us to read.
        let input = File::from(memfd_create(c"value", MFdFlags::MFD_CLOEXEC)?);
        input.write_all_at(value, 0)?;
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(&self.text).current_dir(&self.directory).process_group(0);
        // Its complaints may quote the value, which belongs neither in a mount's log nor raw in a terminal.
        command.stdin(input).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()
    }

    pub(super) fn run(&self, value: &[u8], budget: &mut DecodeBudget) -> Result<Vec<u8>> {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::TimedOut => {
                DecodeError::CommandFailed(format!("took more than {} seconds", TIME_LIMIT.as_secs()))
            }
            _ => DecodeError::CommandFailed(format!("could not be run ({error})")),
        };
        let mut child = self.start(value).map_err(failed)?;
        let output = await_output(&mut child, budget.bytes_left());
        let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
        let (status, output) = (child.wait().map_err(failed)?, output.map_err(failed)?);
        budget.spend_bytes(output.len())?;
        if !status.success() {
            return Err(DecodeError::CommandFailed(format!("has failed ({status})")));
        }
        // A pipeline succeeds even if its first program has failed.
        if output.is_empty() { Err(DecodeError::CommandFailed("has printed nothing".into())) } else { Ok(output) }
    }
}
