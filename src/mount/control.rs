//! The control socket's messages and its client. A message is a line of JSON.
//!
//! The socket is abstract, so nothing is left behind after a crash. Anyone can connect to such a socket or take a
//! name, so both ends check who the other is, and the name has a random part that clients find in `/proc/net/unix`.

use std::io::{self, BufRead, BufReader, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::table::{self, Mounted};
use crate::failure::Failure;
use crate::text::names::Digest;
use crate::tree::notices::Notice;
use crate::tree::status::Status;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    Save {
        to: Option<Vec<u8>>,
        force: bool,
        background: bool,
    },
    Revert {
        parts: Vec<Vec<u8>>,
    },
    /// Before detaching the mount: save, or promise not to for as long as this connection lasts.
    Prepare {
        discard: bool,
        force: bool,
    },
    /// After detaching it: wait until the edits are safe.
    Finish {
        lazy: bool,
    },
    LongName {
        digest: String,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Response {
    /// Whether the mount still exists; a daemon outlives it while it saves.
    Hello {
        is_mounted: bool,
    },
    Status(Box<Status>),
    Progress(f64),
    Done {
        report: String,
        notices: Vec<Notice>,
        failure: Option<Failure>,
    },
    LongName(Option<Vec<u8>>),
}

pub(super) fn name_prefix(device: &str) -> String {
    format!("rdbfs/{device}/")
}

pub struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    pub(super) fn peer(&self) -> io::Result<u32> {
        Ok(getsockopt(self.0.get_ref(), PeerCredentials)?.uid())
    }

    /// `None` if the mount's process is gone.
    pub fn to(mount: &Mounted) -> io::Result<Option<Self>> {
        let (sockets, prefix) = (crate::procfs::read_own("net/unix")?, name_prefix(&mount.device));
        let names = sockets.split(u8::is_ascii_whitespace).filter_map(|word| word.strip_prefix(b"@"));
        let names: std::collections::BTreeSet<&[u8]> =
            names.filter(|name| name.starts_with(prefix.as_bytes())).collect();
        for name in names {
            let Ok(stream) =
                SocketAddr::from_abstract_name(name).and_then(|address| UnixStream::connect_addr(&address))
            else {
                continue;
            };
            let mut connection = Self::new(stream);
            if connection.peer()? == mount.owner
                && matches!(connection.receive(), Ok(Some(Response::Hello { is_mounted: true })))
            {
                return Ok(Some(connection));
            }
        }
        Ok(None)
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.get_mut().write_all(&line)
    }

    /// `None` once the other end has closed.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        (!line.is_empty()).then(|| Ok(serde_json::from_slice(&line)?)).transpose()
    }
}

/// Asks this user's other mounts for the full bytes of a cut name.
pub(super) fn ask_other_mounts(own_device: &str, digest: Digest) -> Option<Vec<u8>> {
    let (user, request) = (nix::unistd::geteuid().as_raw(), Request::LongName { digest: format!("{digest:x}") });
    let others: Vec<Mounted> =
        table::all().into_iter().filter(|mount| mount.owner == user && mount.device != own_device).collect();
    let ask = move |mount: &Mounted| {
        let mut connection = Connection::to(mount).ok()??;
        connection.send(&request).ok()?;
        if let Response::LongName(name) = connection.receive().ok()?? { name } else { None }
    };
    // A mount whose process is stopped must not stop this one.
    let (sender, answer) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(others.iter().find_map(ask)));
    answer.recv_timeout(Duration::from_secs(2)).ok()?
}
