//! A connection to one node: opening it, logging in, and exchanging commands and replies.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::time::{TimeVal, TimeValLike};

use super::access::{NodeError, ServerAccess};
use super::address::Address;
use super::resp::{self, Command, Reply};
use super::tls;
use crate::advice::Advice;

/// The slowest rate at which a server is assumed to restore or dump a value, in bytes per second.
const SLOWEST_VALUE: u64 = 4 << 20;
const PAUSE_WHILE_BUSY: Duration = Duration::from_millis(50);

pub(super) const SLOT_MOVED: &str = "a slot of it is moving or has moved; try again when the cluster is at rest";

trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

pub(crate) struct NodeConnection<'a> {
    pub(crate) access: &'a ServerAccess,
    pub(crate) address: Address,
    stream: BufReader<Box<dyn Stream>>,
    /// The socket below the stream, for setting its timeout.
    socket: OwnedFd,
    line: Vec<u8>,
    has_answered: bool,
    pub(crate) db: u32,
    pub(crate) patience: Duration,
}

fn connect_tcp(host: &str, port: u16, patience: Duration) -> io::Result<TcpStream> {
    let mut connected = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in (host, port).to_socket_addrs()? {
        connected = connected.or_else(|_| TcpStream::connect_timeout(&address, patience));
    }
    let socket = connected?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

fn connect(access: &ServerAccess, address: &Address, patience: Duration) -> io::Result<(OwnedFd, Box<dyn Stream>)> {
    let (host, port, announced_name) = match address {
        Address::Tcp { host, port, announced_name } => (host, *port, announced_name),
        Address::Unix(path) => {
            let socket = UnixStream::connect(path)?;
            return Ok((socket.as_fd().try_clone_to_owned()?, Box::new(socket)));
        }
    };
    let socket = connect_tcp(host, port, patience)?;
    let descriptor = socket.as_fd().try_clone_to_owned()?;
    let Some(tls) = &access.tls else { return Ok((descriptor, Box::new(socket))) };
    // A managed cluster announces IP addresses, and has one certificate for the name in its URL.
    let mut names: Vec<&str> = [host].into_iter().chain(announced_name).map(String::as_str).collect();
    if let Address::Tcp { host: in_url, .. } = &access.seed {
        names.push(in_url);
    }
    Ok((descriptor, Box::new(rustls::StreamOwned::new(tls.start(&names)?, socket))))
}

fn is_closed(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe)
}

fn describe(error: &io::Error) -> String {
    match (error.get_ref().and_then(|inner| inner.downcast_ref()), error.kind()) {
        (Some(error), _) => tls::describe(error),
        (None, io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) => "no answer came in time".into(),
        (None, _) if is_closed(error) => "it closed the connection".into(),
        (None, _) => error.to_string(),
    }
}

impl<'a> NodeConnection<'a> {
    pub(crate) fn open(access: &'a ServerAccess, address: &Address, patience: Duration) -> Result<Self, NodeError> {
        let failed = |error: io::Error| access.node_error(address, describe(&error));
        let (socket, stream) = connect(access, address, patience).map_err(failed)?;
        let stream = BufReader::with_capacity(256 << 10, stream);
        let mut link = Self {
            access,
            address: address.clone(),
            stream,
            socket,
            line: Vec::new(),
            has_answered: false,
            db: 0,
            patience,
        };
        link.set_timeout(patience)?;
        link.log_in()?;
        Ok(link)
    }

    fn log_in(&mut self) -> Result<(), NodeError> {
        let mut verdict = None;
        for login in &self.access.logins {
            let reply = self.ask(&login.command())?;
            let Some((code, details)) = reply.refusal() else { return Ok(()) };
            let has_no_password = details.contains("without any password") || details.contains("no password is set");
            if has_no_password && login.is_optional {
                return Ok(());
            }
            if has_no_password {
                verdict = Some("the server does not accept a password, as it has none");
            } else if code == "WRONGPASS" || details.contains("invalid password") || reply.is_denial() {
                verdict = Some("the server does not accept this user and password");
            } else if verdict.is_none() {
                return Err(self.node_error(format!("{code} {details}")));
            }
        }
        match verdict {
            // The credentials are for the primary. A Sentinel often has none of its own.
            Some(verdict) if !self.is_open_sentinel() => Err(self.node_error(verdict)),
            _ => Ok(()),
        }
    }

    fn is_open_sentinel(&mut self) -> bool {
        self.ask(resp::command("INFO").arg("server")).is_ok_and(|info| info.text().contains("_mode:sentinel"))
    }

    pub(super) fn set_timeout(&mut self, timeout: Duration) -> Result<(), NodeError> {
        let timeout = TimeVal::milliseconds(timeout.as_millis() as i64);
        setsockopt(&self.socket, sockopt::ReceiveTimeout, &timeout)
            .and_then(|()| setsockopt(&self.socket, sockopt::SendTimeout, &timeout))
            .map_err(|errno| self.node_error(errno))
    }

    /// Extends the timeout by the time that the server may need for a value of this size.
    pub(crate) fn allow_for(&mut self, size: u64) -> Result<(), NodeError> {
        self.set_timeout(self.patience + Duration::from_secs(size / SLOWEST_VALUE))
    }

    pub(crate) fn node_error(&self, what: impl std::fmt::Display) -> NodeError {
        self.access.node_error(&self.address, what)
    }

    pub(super) fn lost(&self, error: &io::Error) -> NodeError {
        if is_closed(error)
            && !self.has_answered
            && !self.access.uses_tls()
            && matches!(self.address, Address::Tcp { .. })
        {
            return self.node_error("it closed the connection without an answer; if it wants TLS, use rediss://");
        }
        self.node_error(describe(error))
    }

    /// Sends encoded commands. The bytes may start or end in the middle of a command.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> Result<(), NodeError> {
        self.write(bytes).map_err(|error| self.lost(&error))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)?;
        self.stream.get_mut().flush()
    }

    /// Reads one reply. An error reply from the server is returned as `Ok`.
    pub(crate) fn receive(&mut self) -> Result<Reply, NodeError> {
        let reply = Reply::read(&mut self.stream, &mut self.line, 0).map_err(|error| self.lost(&error))?;
        self.has_answered = true;
        Ok(reply)
    }

    /// Returns the bytes as they arrive, for a transfer that is not a reply.
    pub(super) fn incoming(&mut self) -> &mut impl BufRead {
        &mut self.stream
    }

    /// Sends one command and reads its reply. It asks again while the server runs a long script or loads its data.
    pub(crate) fn ask(&mut self, command: &Command) -> Result<Reply, NodeError> {
        let started = Instant::now();
        loop {
            // A server that has too many clients says so and hangs up, perhaps before it has been asked.
            if let Err(error) = self.write(&command.packed())
                && !is_closed(&error)
            {
                return Err(self.lost(&error));
            }
            let reply = self.receive()?;
            match reply.refusal() {
                Some(("BUSY" | "LOADING", _)) if started.elapsed() < self.patience => {
                    std::thread::sleep(PAUSE_WHILE_BUSY)
                }
                Some(("NOAUTH", _)) => {
                    return Err(self.node_error(format!("it wants a password; {}", Advice::GivePassword)));
                }
                _ => return Ok(reply),
            }
        }
    }

    /// Like [`Self::ask`], but an error reply is returned as `Err`.
    pub(crate) fn require(&mut self, command: &Command) -> Result<Reply, NodeError> {
        let reply = self.ask(command)?;
        self.accepted(reply)
    }

    /// Like [`Self::receive`], but an error reply is returned as `Err`.
    pub(super) fn receive_accepted(&mut self) -> Result<Reply, NodeError> {
        let reply = self.receive()?;
        self.accepted(reply)
    }

    pub(super) fn accepted(&self, reply: Reply) -> Result<Reply, NodeError> {
        match reply.refusal() {
            Some(("MOVED" | "ASK", _)) => Err(self.node_error(SLOT_MOVED)),
            Some((code, details)) => Err(self.node_error(format!("{code} {details}"))),
            None => Ok(reply),
        }
    }

    /// Reads a setting. Many users may not run `CONFIG GET`, and they get `None`.
    pub(crate) fn setting(&mut self, name: &str) -> Result<Option<String>, NodeError> {
        Ok(self.ask(resp::command("CONFIG").arg("GET").arg(name))?.member(name).map(Reply::text))
    }

    /// Selects a db and waits for the reply. If a refusal went unnoticed, the keys would land in the previous db.
    pub(crate) fn select(&mut self, db: u32) -> Result<(), NodeError> {
        if self.db != db {
            self.require(resp::command("SELECT").number(db))?;
            self.db = db;
        }
        Ok(())
    }
}
