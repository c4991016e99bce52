//! Making other rdbfs commands wait for a mount's last save.
//!
//! `fusermount3 -u` returns before the mount's process has even heard of the unmount, so no mark that the process sets
//! could be in time. Instead, a writable mount listens on a socket that is named after the file it saves to, and a
//! command asks there before it opens that file. The kernel has ended the connection by then, which the mount can see.
//!
//! The answer is nothing while the mount goes on. Otherwise it is [`FINISHING`], and later [`SAVED`] or [`FAILED`].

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
use crate::sys::filesystem::{directory_of, resolve};

const FINISHING: u8 = b'w';
const SAVED: u8 = b's';
const FAILED: u8 = b'f';

/// A file has several names, because the process of its previous mount may still hold one.
const NAMES: u32 = 4;
/// Any user can connect, and the save must not run out of descriptors. Further commands wait to be accepted.
const MOST_WAITING: usize = 64;
/// After this long, a command says what it is waiting for.
const PATIENCE: Duration = Duration::from_secs(1);

/// A name depends on the directory's inode and not on its path, which may differ between mount namespaces.
fn socket_names(file: &Path) -> io::Result<Vec<String>> {
    let directory = directory_of(file).metadata()?;
    let name = xxh3_64(file.file_name().unwrap_or_default().as_bytes());
    Ok((0..NAMES).map(|n| format!("rdbfs-save/{:x}-{:x}-{name:x}/{n}", directory.dev(), directory.ino())).collect())
}

/// `file` has no links in it.
pub fn bind(file: &Path) -> io::Result<UnixListener> {
    for name in socket_names(file)? {
        match UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            bound => return bound,
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

/// The mount's end.
#[derive(Default)]
pub struct Handover {
    state: Mutex<State>,
    released: Condvar,
}

#[derive(Default)]
struct State {
    is_signalled: bool,
    /// How the last save has ended, once the mount is gone.
    outcome: Option<u8>,
    waiting: Vec<UnixStream>,
}

impl Handover {
    pub fn admit(&self, mut command: UnixStream, is_detached: bool) {
        let mut state = self.state.lock();
        self.released.wait_while(&mut state, |state| state.waiting.len() >= MOST_WAITING);
        if let Some(outcome) = state.outcome {
            let _ = command.write_all(&[FINISHING, outcome]);
        } else if (is_detached || state.is_signalled) && command.write_all(&[FINISHING]).is_ok() {
            state.waiting.push(command);
        }
    }

    /// The mount will save and end, though it is still attached.
    pub fn note_signal(&self) {
        self.state.lock().is_signalled = true;
    }

    /// Lets the waiting commands go on, after a try at the last save.
    pub fn release(&self, is_saved: bool, stays_mounted: bool) {
        let outcome = if is_saved { SAVED } else { FAILED };
        let mut state = self.state.lock();
        for mut command in state.waiting.drain(..) {
            let _ = command.write_all(&[outcome]);
        }
        *state = State { outcome: (!stays_mounted).then_some(outcome), ..State::default() };
        self.released.notify_all();
    }
}

#[derive(PartialEq, Eq)]
pub enum LastSave {
    /// No mount was finishing, or it has saved.
    Complete,
    Failed,
}

/// Returns once no mount is finishing a save to `file`. `on_delay` hears the ID of a process that takes long.
pub fn await_save(file: &Path, on_delay: &mut dyn FnMut(i32)) -> LastSave {
    let mut last_save = LastSave::Complete;
    // Whoever opens the file next says what is wrong with its path.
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
                // A mount whose process is stopped must not stop those who only read its dump.
                if !is_finishing && table::all().iter().any(|mount| control::is_served_by(mount, peer.pid(), PATIENCE))
                {
                    return false;
                }
                if !std::mem::replace(&mut has_told, true) {
                    on_delay(peer.pid());
                }
            }
            // The mount goes on, or its process has died.
            _ => return is_finishing,
        }
    }
}
