//! A server's address, credentials and TLS settings. The password leaves this file only when it is sent to a server.

use std::time::Duration;

use redis::{Client, ClientTlsConfig, Connection, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates};

use crate::advice::Advice;
use crate::failure::HIDDEN_PASSWORD;
use crate::rdb::{Error, Result};

/// The contents of PEM files.
#[derive(Default)]
pub(crate) struct TlsFiles {
    pub(crate) ca: Option<Vec<u8>>,
    pub(crate) certificate_and_key: Option<(Vec<u8>, Vec<u8>)>,
}

#[derive(Default)]
pub(crate) struct Secrets {
    pub(crate) user: Option<String>,
    /// A password that overrides the one in the URL.
    pub(crate) password: Option<String>,
    /// The password to use if no other is given.
    pub(crate) fallback_password: Option<String>,
}

pub(crate) struct ServerAccess {
    info: ConnectionInfo,
    /// Whether the URL names db 0. That is an error if any key goes to another db.
    names_db: bool,
}

/// Why a server gave no usable answer. The text never contains the password.
#[derive(Clone, Debug)]
pub(crate) struct NodeError(pub(crate) String);

pub(crate) fn describe(error: &redis::RedisError) -> String {
    if error.is_timeout() { "no answer came in time".into() } else { error.to_string() }
}

fn db_in_url() -> Error {
    Error::invalid("the URL names a db, but each key goes to the db that it has in the dump")
        .advise(Advice::SelectOrMoveDb)
}

/// Refuses every part of a URL that the `redis` crate would silently ignore. Returns whether the URL names a db.
fn check_url(url: &str) -> Result<bool> {
    let Some(url) = redis::parse_redis_url(url) else { return Ok(false) };
    let is_socket = url.scheme().ends_with("unix");
    let mut names_db = !is_socket && !url.path().trim_matches('/').is_empty();
    for (name, value) in url.query_pairs() {
        let advice = match (&*name.to_ascii_lowercase(), &*value) {
            ("db", "0") => {
                names_db = true;
                continue;
            }
            ("db", _) => return Err(db_in_url()),
            ("protocol", "2" | "resp2") => continue,
            _ if is_socket && matches!(&*name, "user" | "pass") => continue,
            ("user" | "username" | "pass" | "password" | "auth", _) => Advice::UseAccessFlags,
            (name, _) if name.contains("ssl") || name.contains("tls") => Advice::UseTlsFlags,
            (name, _) if name.contains("timeout") => Advice::UseTimeout,
            _ => Advice::RemoveParameter,
        };
        return Err(Error::invalid("the URL has a parameter that rdbfs does not take").advise(advice));
    }
    if url.fragment().is_some_and(|fragment| fragment != "insecure" || !matches!(url.scheme(), "rediss" | "valkeys")) {
        return Err(Error::invalid("the URL has a part after #").advise("remove it, and in a password write # as %23"));
    }
    Ok(names_db)
}

impl ServerAccess {
    /// Parses the URL. Its errors never quote the URL, which may contain a password.
    pub(crate) fn new(url: &str, secrets: Secrets, tls: TlsFiles) -> Result<Self> {
        let Ok(mut info) = url.into_connection_info() else {
            return Err(Error::invalid(
                "the server is not a URL such as redis://HOST:PORT, rediss://HOST or unix:///PATH",
            )
            .advise("in a password, write / ? # @ and % as %XX"));
        };
        let names_db = check_url(url)?;
        let mut settings = info.redis_settings().clone().set_protocol(redis::ProtocolVersion::RESP2);
        if settings.db() != 0 {
            return Err(db_in_url());
        }
        if let Some(user) = secrets.user {
            settings = settings.set_username(user);
        }
        match secrets.password.or(settings.password().map(String::from)).or(secrets.fallback_password) {
            Some(password) => settings = settings.set_password(password),
            // Without a password, the `redis` crate would silently ignore the user. A `nopass` user accepts any
            // password.
            None if settings.username().is_some() => settings = settings.set_password(""),
            None => {}
        }
        info = info.set_redis_settings(settings.set_skip_set_lib_name());
        let has_files = tls.ca.is_some() || tls.certificate_and_key.is_some();
        match info.addr() {
            ConnectionAddr::TcpTls { insecure: true, .. } => {
                return Err(Error::invalid("a certificate is always verified").advise(Advice::GiveCa));
            }
            ConnectionAddr::TcpTls { .. } if has_files => {
                let client_tls = tls
                    .certificate_and_key
                    .map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
                let client = Client::build_with_tls(info, TlsCertificates { client_tls, root_cert: tls.ca });
                info = client
                    .map_err(|error| Error::invalid(format!("a TLS file is not usable: {error}")))?
                    .get_connection_info()
                    .clone();
            }
            _ if has_files => return Err(Error::invalid("the TLS files need a URL that starts with rediss://")),
            _ => {}
        }
        Ok(Self { info, names_db })
    }

    /// Fails if the URL names db 0 and keys are to go to a different `db`.
    pub(crate) fn check_db(&self, db: u32) -> Result<()> {
        if self.names_db && db != 0 { Err(db_in_url()) } else { Ok(()) }
    }

    pub(crate) fn seed(&self) -> ConnectionAddr {
        self.info.addr().clone()
    }

    /// Returns the address of another node of the cluster. If `host` is empty or unknown, the node is on the same host
    /// as `beside`.
    pub(crate) fn node(&self, host: &str, port: u16, beside: &ConnectionAddr) -> ConnectionAddr {
        let host: String = match (host, beside) {
            ("" | "?", ConnectionAddr::Tcp(known, _) | ConnectionAddr::TcpTls { host: known, .. }) => known.clone(),
            // `beside` is a Unix socket, so the node is on this machine.
            ("" | "?", _) => "localhost".into(),
            _ => host.trim_matches(['[', ']']).into(),
        };
        match self.seed() {
            ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
                ConnectionAddr::TcpTls { host, port, insecure, tls_params }
            }
            _ => ConnectionAddr::Tcp(host, port),
        }
    }

    /// Makes an error about a node, with the password hidden. A server may quote a command that it does not know, even
    /// `AUTH`.
    pub(crate) fn node_error(&self, address: &ConnectionAddr, what: impl std::fmt::Display) -> NodeError {
        let mut text = what.to_string();
        if let Some(password) = self.info.redis_settings().password().filter(|password| !password.is_empty()) {
            text = text.replace(password, HIDDEN_PASSWORD);
        }
        NodeError(format!("{address}: {text}"))
    }

    pub(crate) fn connect(
        &self,
        address: &ConnectionAddr,
        patience: Duration,
    ) -> std::result::Result<Connection, NodeError> {
        let connect = || {
            let connection =
                Client::open(self.info.clone().set_addr(address.clone()))?.get_connection_with_timeout(patience)?;
            connection.set_read_timeout(Some(patience))?;
            connection.set_write_timeout(Some(patience))?;
            Ok(connection)
        };
        connect().map_err(|error: redis::RedisError| match error.kind() {
            redis::ErrorKind::AuthenticationFailed => {
                self.node_error(address, "the server does not accept this user and password")
            }
            _ => self.node_error(address, describe(&error)),
        })
    }
}
