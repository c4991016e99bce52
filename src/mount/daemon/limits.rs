//! Making sure, before mounting, that the process's limits leave room to serve the mount and to save.

use std::fs::File;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::failure::{Failure, Result};
use crate::sys::filesystem::allow_many_files;
use crate::sys::memory;

/// The descriptors that a mount needs for the dump, log, journal, FUSE connection, signals, a save and a few commands.
const DESCRIPTORS: usize = 24;
/// The memory for fuser's two request buffers and for the stacks of the threads that start with the session.
const SESSION_BYTES: u64 = 48 << 20;

/// Raises the limit on open files, and checks that enough are free. Call this before any thread is started.
pub(crate) fn prepare() -> Result<()> {
    allow_many_files();
    if getrlimit(Resource::RLIMIT_AS).is_ok_and(|(soft, _)| soft != RLIM_INFINITY) {
        share_one_arena();
    }
    let spare: std::io::Result<Vec<File>> = (0..DESCRIPTORS).map(|_| File::open("/dev/null")).collect();
    match spare {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
            let why = format!("a mount needs {DESCRIPTORS} free file descriptors: {error}");
            Err(Failure::io(why).advise("raise `ulimit -n`"))
        }
        _ => Ok(()),
    }
}

/// Limits glibc to one malloc arena. It reserves 64 MiB of address space per thread, which would use up `ulimit -v`.
fn share_one_arena() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes two numbers, and no other thread is allocating.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

pub(crate) fn check_room_for_session() -> Result<()> {
    memory::check_available(SESSION_BYTES).map_err(out_of_resources)
}

/// The failure to report when a thread cannot be started or a buffer cannot be allocated.
pub(crate) fn out_of_resources(error: std::io::Error) -> Failure {
    Failure::io(format!("there is not enough memory or threads for a mount: {error}"))
        .advise("raise `ulimit -v` and `ulimit -u`, or use `rdbfs ls`, `get` and `grep`, which need less")
}
