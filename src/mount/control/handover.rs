//! Making other rdbfs commands wait for a mount's last save.
//!
//! `fusermount3 -u` returns before the mount's process learns of the unmount, so that process cannot set a marker in
//! time. Instead, a writable mount listens on a socket that is named after the file it saves to, and a command connects
//! there before it opens that file. By then the kernel has closed the FUSE connection, which the mount can see.
//!
//! A running mount closes the socket in silence. One that is ending sends [`FINISHING`], then [`SAVED`] or [`FAILED`].

use std::io::{self, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use nix::sys::socket::getsockopt;
use nix::sys::socket::sockopt::PeerCredentials;
use parking_lot::{Condvar, Mutex};
use xxhash_rust::xxh3::xxh3_64;

use crate::mount::{control, table};
use crate::sys::filesystem::{directory_of, is_object_url, resolve};

const FINISHING: u8 = b'w';
const SAVED: u8 = b's';
const FAILED: u8 = b'f';

/// The number of socket names per file. The process of the file's previous mount may still hold one of them.
const NAMES: u32 = 4;
/// The limit on waiting commands. Any user can connect, and the save must not run out of file descriptors.
const MOST_WAITING: usize = 64;
/// After this long, a command says what it is waiting for.
const PATIENCE: Duration = Duration::from_secs(1);

/// The socket names of a file. They use its directory's inode, because the path may differ between mount namespaces.
fn socket_names(file: &Path) -> io::Result<Vec<String>> {
    if is_object_url(file) {
        return Ok((0..NAMES).map(|n| format!("rdbfs-save/{:x}/{n}", xxh3_64(file.as_os_str().as_bytes()))).collect());
    }
    let directory = directory_of(file).metadata()?;
    let name = xxh3_64(file.file_name().unwrap_or_default().as_bytes());
    Ok((0..NAMES).map(|n| format!("rdbfs-save/{:x}-{:x}-{name:x}/{n}", directory.dev(), directory.ino())).collect())
}

/// Listens on the first free socket name of `file`, whose path must contain no symlinks.
pub(crate) fn bind(file: &Path) -> io::Result<UnixListener> {
    for name in socket_names(file)? {
        match UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            bound => return bound,
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

/// The mount's side of the handover: the commands that are waiting for its last save.
#[derive(Default)]
pub(crate) struct Handover {
    state: Mutex<HandoverState>,
    released: Condvar,
}

#[derive(Default)]
struct HandoverState {
    is_signalled: bool,
    /// The result of the last save, once the filesystem is unmounted.
    outcome: Option<u8>,
    waiting: Vec<UnixStream>,
}

impl Handover {
    pub(crate) fn admit(&self, mut command: UnixStream, is_detached: bool) {
        let mut state = self.state.lock();
        self.released.wait_while(&mut state, |state| state.waiting.len() >= MOST_WAITING);
        if let Some(outcome) = state.outcome {
            let _ = command.write_all(&[FINISHING, outcome]);
        } else if (is_detached || state.is_signalled) && command.write_all(&[FINISHING]).is_ok() {
            state.waiting.push(command);
        }
    }

    /// Records that a signal has arrived, so the mount will save and exit although it is still attached.
    pub(crate) fn note_signal(&self) {
        self.state.lock().is_signalled = true;
    }

    /// Tells the waiting commands the result of an attempt at the last save, which lets them continue.
    pub(crate) fn release(&self, is_saved: bool, stays_mounted: bool) {
        let outcome = if is_saved { SAVED } else { FAILED };
        let mut state = self.state.lock();
        for mut command in state.waiting.drain(..) {
            let _ = command.write_all(&[outcome]);
        }
        *state = HandoverState { outcome: (!stays_mounted).then_some(outcome), ..HandoverState::default() };
        self.released.notify_all();
    }
}

/// Tells a command to wait for a save. A command that has gone meanwhile needs no answer.
pub(crate) fn announce_save(command: &mut UnixStream) {
    let _ = command.write_all(&[FINISHING]);
}

pub(crate) fn announce_outcome(command: &mut UnixStream, is_saved: bool) {
    let _ = command.write_all(&[if is_saved { SAVED } else { FAILED }]);
}

#[derive(PartialEq, Eq)]
pub(crate) enum LastSave {
    /// No mount was shutting down, or its save succeeded.
    Complete,
    Failed,
}

/// Waits until no mount is finishing a save to `file`. If that takes long, `on_delay` is called with the mount's PID.
pub(crate) fn await_save(file: &Path, on_delay: &mut dyn FnMut(i32)) -> LastSave {
    let mut last_save = LastSave::Complete;
    // Ignore a bad path here: the caller reports it when it opens the file.
    let Ok(file) = resolve(file) else { return last_save };
    for name in socket_names(&file).unwrap_or_default() {
        if let Ok(Some(mount)) = control::connect_to(name.as_bytes(), Some(PATIENCE))
            && has_failed(mount, &file, on_delay)
        {
            last_save = LastSave::Failed;
        }
    }
    last_save
}

fn has_failed(mut mount: UnixStream, file: &Path, on_delay: &mut dyn FnMut(i32)) -> bool {
    let Ok(peer) = getsockopt(&mount, PeerCredentials) else { return false };
    // Anyone can take a socket's name, so wait only for a user who could have replaced the file anyway.
    let is_owner = |path: &Path| path.metadata().is_ok_and(|found| found.uid() == peer.uid());
    if ![0, nix::unistd::geteuid().as_raw()].contains(&peer.uid()) && !is_owner(file) && !is_owner(directory_of(file)) {
        return false;
    }
    let (mut is_finishing, mut has_told) = (false, false);
    loop {
        let mut answer = [0];
        match mount.read(&mut answer) {
            Ok(1) if answer == [FINISHING] => is_finishing = true,
            Ok(1) => return answer == [FAILED],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                // If the mount is still attached and does not answer, its process may be stopped. Do not block readers.
                if !is_finishing && table::all().iter().any(|mount| control::is_served_by(mount, peer.pid(), PATIENCE))
                {
                    return false;
                }
                if !std::mem::replace(&mut has_told, true) {
                    on_delay(peer.pid());
                }
            }
            // The socket was closed: either the mount keeps running, or its process has died.
            _ => return is_finishing,
        }
    }
}
