//! The control socket's messages and its client. A message is a line of JSON.
//!
//! The socket is abstract, so nothing is left behind after a crash. Anyone can connect to such a socket or take a
//! name, so both ends check who the other is, and the name has a random part that clients find in `/proc/net/unix`.

pub(crate) mod handover;
pub(crate) mod status;

use std::collections::BTreeSet;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::socket::sockopt::PeerCredentials;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, getsockopt, socket};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::table::{self, Mounted};
use crate::failure::Failure;
use crate::text::names::NameDigest;
use crate::tree::notices::Notice;
use crate::tree::{EditRequest, Editable};
use status::Status;

/// The protocol version. Raise it when a message changes. `Hello` must stay compatible, so that a mismatch is reported.
pub(crate) const PROTOCOL: u32 = 2;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Status,
    Save {
        to: Option<Vec<u8>>,
        force: bool,
        background: bool,
    },
    Revert {
        parts: Vec<Vec<u8>>,
    },
    BeginEdit(EditRequest),
    FinishEdit {
        request: EditRequest,
        old: Vec<u8>,
        new: Vec<u8>,
    },
    /// Sent before unmounting. The mount saves, or with `discard` promises not to save while this connection is open.
    Prepare {
        discard: bool,
        force: bool,
    },
    /// Sent after unmounting. The mount answers once the edits are safe.
    Finish {
        lazy: bool,
    },
    LongName {
        digest: String,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Response {
    Hello {
        protocol: Option<u32>,
        /// Whether the filesystem is still mounted. The daemon outlives the mount while it saves.
        is_mounted: bool,
    },
    Status(Box<Status>),
    Editable(Result<Editable, Failure>),
    Progress(f64),
    Done {
        report: String,
        notices: Vec<Notice>,
        failure: Option<Failure>,
    },
    LongName(Option<Vec<u8>>),
}

pub(crate) fn name_prefix(device: &str) -> String {
    format!("rdbfs/{device}/")
}

/// The control sockets for a mount's device number. There are several if an old daemon still holds a reused number.
fn socket_names(mount: &Mounted) -> io::Result<BTreeSet<Vec<u8>>> {
    let (sockets, prefix) = (crate::sys::procfs::read("self/net/unix")?, name_prefix(&mount.device));
    let names = sockets.split(u8::is_ascii_whitespace).filter_map(|word| word.strip_prefix(b"@"));
    Ok(names.filter(|name| name.starts_with(prefix.as_bytes())).map(<[u8]>::to_vec).collect())
}

/// Whether process `pid` certainly serves the mount. This works even if the process is stopped and cannot answer.
pub(crate) fn is_served_by(mount: &Mounted, pid: i32, patience: Duration) -> bool {
    let names = Vec::from_iter(socket_names(mount).unwrap_or_default());
    let [name] = &names[..] else { return false };
    let Ok(Some(stream)) = connect_to(name, Some(patience)) else { return false };
    getsockopt(&stream, PeerCredentials).is_ok_and(|peer| peer.pid() == pid)
}

/// Connects to an abstract socket, or returns `None` if nobody listens. `patience` is the timeout of each operation.
pub(crate) fn connect_to(name: &[u8], patience: Option<Duration>) -> io::Result<Option<UnixStream>> {
    let stream = UnixStream::from(socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?);
    stream.set_read_timeout(patience)?;
    stream.set_write_timeout(patience)?;
    Ok(connect(stream.as_raw_fd(), &UnixAddr::new_abstract(name)?).is_ok().then_some(stream))
}

pub(crate) struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(crate) fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    pub(crate) fn peer(&self) -> io::Result<u32> {
        Ok(getsockopt(self.0.get_ref(), PeerCredentials)?.uid())
    }

    /// Connects to a mount's daemon, or returns `None` if that process is gone.
    pub(crate) fn to(mount: &Mounted) -> io::Result<Option<Self>> {
        Self::within(mount, None)
    }

    fn within(mount: &Mounted, patience: Option<Duration>) -> io::Result<Option<Self>> {
        for name in socket_names(mount)? {
            let Some(stream) = connect_to(&name, patience)? else { continue };
            let peer = getsockopt(&stream, PeerCredentials)?;
            let mut connection = Self::new(stream);
            if peer.uid() == mount.owner
                && let Ok(Some(Response::Hello { protocol, is_mounted: true })) = connection.receive()
            {
                if protocol != Some(PROTOCOL) {
                    return Err(io::Error::other(format!(
                        "{} is served by another version of rdbfs; use that version, or run `kill {}`, which saves the \
                         edits and unmounts",
                        mount.dir.display(),
                        peer.pid()
                    )));
                }
                return Ok(Some(connection));
            }
        }
        Ok(None)
    }

    pub(crate) fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.get_mut().write_all(&line)
    }

    /// Reads the next message, or returns `None` once the other end has closed the connection.
    pub(crate) fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        if line.is_empty() {
            return Ok(None);
        }
        Ok(Some(serde_json::from_slice(&line)?))
    }
}

/// Asks this user's other mounts for the full name behind a shortened file name.
pub(crate) fn ask_other_mounts(own_device: &str, digest: NameDigest) -> Option<Vec<u8>> {
    let user = nix::unistd::geteuid().as_raw();
    let others = table::all().into_iter().filter(|mount| mount.owner == user && mount.device != own_device);
    others.into_iter().find_map(|mount| ask_for_long_name(&mount, digest))
}

fn ask_for_long_name(mount: &Mounted, digest: NameDigest) -> Option<Vec<u8>> {
    // Use a timeout, so that a mount whose process is stopped cannot block this one.
    let mut connection = Connection::within(mount, Some(Duration::from_secs(2))).ok()??;
    connection.send(&Request::LongName { digest: format!("{digest:x}") }).ok()?;
    match connection.receive().ok()?? {
        Response::LongName(name) => name,
        _ => None,
    }
}
