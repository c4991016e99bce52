//! A connection to one node, and its replies.

use std::time::Duration;

use redis::{Cmd, Connection, ConnectionAddr, Value};

use super::access::{NodeError, ServerAccess, describe};

pub(crate) struct NodeConnection<'a> {
    access: &'a ServerAccess,
    pub(crate) address: ConnectionAddr,
    connection: Connection,
    pub(crate) db: u32,
    patience: Duration,
}

/// The slowest rate at which a server is assumed to restore a payload, in bytes per second.
const SLOWEST_RESTORE: u64 = 4 << 20;

/// Returns the code and the message of a reply that is an error.
pub(crate) fn refusal(reply: &Value) -> Option<(&str, &str)> {
    let Value::ServerError(error) = reply else { return None };
    let details = error.details().unwrap_or_default();
    // A server quotes the arguments of a command that it does not know. Cut them off, because they are user data.
    Some((error.code(), details.split_once(", with args beginning with").map_or(details, |(start, _)| start)))
}

pub(crate) fn text(reply: &Value) -> String {
    match reply {
        Value::BulkString(bytes) => String::from_utf8_lossy(bytes).into(),
        Value::SimpleString(text) => text.clone(),
        Value::Int(number) => number.to_string(),
        _ => String::new(),
    }
}

pub(crate) fn items(reply: &Value) -> &[Value] {
    if let Value::Array(items) = reply { items } else { &[] }
}

impl<'a> NodeConnection<'a> {
    pub(crate) fn open(
        access: &'a ServerAccess,
        address: &ConnectionAddr,
        patience: Duration,
    ) -> Result<Self, NodeError> {
        Ok(Self { access, address: address.clone(), connection: access.connect(address, patience)?, db: 0, patience })
    }

    /// Extends the read timeout by the time that the server may need to restore a payload of this size.
    pub(crate) fn allow_for(&mut self, size: u64) -> Result<(), NodeError> {
        let patience = self.patience + Duration::from_secs(size / SLOWEST_RESTORE);
        self.connection.set_read_timeout(Some(patience)).map_err(|error| self.node_error(describe(&error)))
    }

    pub(crate) fn node_error(&self, what: impl std::fmt::Display) -> NodeError {
        self.access.node_error(&self.address, what)
    }

    /// Sends encoded commands. The bytes may start or end in the middle of a command.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> Result<(), NodeError> {
        // The `redis` crate treats an empty buffer as an error.
        if bytes.is_empty() {
            return Ok(());
        }
        self.connection.send_packed_command(bytes).map_err(|error| self.node_error(describe(&error)))
    }

    /// Reads one reply. An error reply from the server is returned as `Ok`.
    pub(crate) fn receive(&mut self) -> Result<Value, NodeError> {
        self.connection.recv_response().map_err(|error| self.node_error(describe(&error)))
    }

    pub(crate) fn ask(&mut self, command: &Cmd) -> Result<Value, NodeError> {
        self.send(&command.get_packed_command())?;
        self.receive()
    }

    /// Like [`Self::ask`], but an error reply is returned as `Err`.
    pub(crate) fn require(&mut self, command: &Cmd) -> Result<Value, NodeError> {
        let reply = self.ask(command)?;
        match refusal(&reply) {
            Some((code, details)) => Err(self.node_error(format!("{code} {details}"))),
            None => Ok(reply),
        }
    }

    /// Selects a db and waits for the reply. If a refusal went unnoticed, the keys would land in the previous db.
    pub(crate) fn select(&mut self, db: u32) -> Result<(), NodeError> {
        if self.db != db {
            self.require(redis::cmd("SELECT").arg(db))?;
            self.db = db;
        }
        Ok(())
    }
}
