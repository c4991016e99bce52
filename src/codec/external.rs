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

/// Reads the program's output until the program ends, or until there is more of it than `room`.
fn await_output(child: &mut Child, room: usize) -> io::Result<Vec<u8>> {
    let deadline = Instant::now() + TIME_LIMIT;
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
    while child.try_wait()?.is_none() {
        std::thread::sleep(time_left()?.min(Duration::from_micros(200)));
    }
    Ok(output)
}

/// A process group that ends when this is dropped, and also when rdbfs ends in any way. Its leader is a shell that waits for
/// the end of a pipe from us.
struct ProcessGroup(Child);

impl ProcessGroup {
    fn start() -> io::Result<Self> {
        let mut leader = Command::new("/bin/sh");
        leader.args(["-c", "read -r _; kill -s KILL 0"]).process_group(0);
        leader.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().map(Self)
    }

    fn id(&self) -> i32 {
        self.0.id() as i32
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.id()), Signal::SIGKILL);
        let _ = self.0.wait();
    }
}

impl ExternalCommand {
    fn start(&self, value: &[u8], group: &ProcessGroup) -> io::Result<Child> {
        // A file in memory cannot fill up as a pipe does, while the program is waiting for us to read.
        let input = File::from(memfd_create(c"value", MFdFlags::MFD_CLOEXEC)?);
        input.write_all_at(value, 0)?;
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(&self.text).current_dir(&self.directory).process_group(group.id());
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
        let group = ProcessGroup::start().map_err(failed)?;
        let mut child = self.start(value, &group).map_err(failed)?;
        let output = await_output(&mut child, budget.bytes_left());
        drop(group);
        // The program may have left its group.
        let _ = child.kill();
        let (status, output) = (child.wait().map_err(failed)?, output.map_err(failed)?);
        budget.spend_bytes(output.len())?;
        if !status.success() {
            return Err(DecodeError::CommandFailed(format!("has failed ({status})")));
        }
        // A pipeline succeeds even if its first program has failed.
        if output.is_empty() { Err(DecodeError::CommandFailed("has printed nothing".into())) } else { Ok(output) }
    }
}
