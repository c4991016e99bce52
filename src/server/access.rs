//! A server's address, credentials and TLS settings. A password leaves this file only when it is sent to a server.

use std::path::Path;

use percent_encoding::percent_decode_str;
use url::Url;

use super::address::Address;
use super::resp::{self, Command};
use super::tls::{Tls, TlsFiles};
use crate::advice::Advice;
use crate::failure::{Failure, HIDDEN_PASSWORD};
use crate::rdb::{Error, Result};

const SCHEMES: [&str; 7] = ["redis", "rediss", "valkey", "valkeys", "unix", "redis+unix", "valkey+unix"];
const DEFAULT_PORT: u16 = 6379;

/// Whether an argument that could also be a file is the URL of a server.
pub(crate) fn is_server_url(argument: &Path) -> bool {
    let text = argument.to_string_lossy();
    // With one slash it is a mistyped URL, which may still hold a password.
    text.split_once(":/").is_some_and(|(scheme, _)| SCHEMES.iter().any(|known| scheme.eq_ignore_ascii_case(known)))
}

/// What the user has said about access, apart from the URL.
#[derive(Clone, Default)]
pub(crate) struct AccessOptions {
    pub(crate) user: Option<String>,
    /// A password that overrides the one in the URL.
    pub(crate) password: Option<String>,
    pub(crate) tls: TlsFiles,
    /// The name of the primary to ask a Sentinel for.
    pub(crate) primary_name: Option<String>,
}

#[derive(Clone)]
pub(super) struct Login {
    user: Option<Vec<u8>>,
    password: Vec<u8>,
    /// Whether a server without a password may ignore it, because it is from the environment and may be for another.
    pub(super) is_optional: bool,
}

pub(crate) struct ServerAccess {
    pub(crate) seed: Address,
    pub(super) tls: Option<Tls>,
    /// The logins to try, in order.
    pub(super) logins: Vec<Login>,
    pub(crate) primary_name: Option<String>,
    /// Whether the URL names db 0. That is an error if any key is in another db.
    names_db: bool,
}

/// Why a server gave no usable answer. The text never contains the password.
#[derive(Clone, Debug)]
pub(crate) struct NodeError(pub(crate) String);

impl From<NodeError> for Failure {
    fn from(NodeError(why): NodeError) -> Self {
        Self::io(why)
    }
}

fn db_in_url() -> Error {
    Error::invalid("the URL names a db, but rdbfs works on all the dbs of a server").advise(Advice::SelectOrMoveDb)
}

fn malformed() -> Error {
    Error::invalid("the server is not a URL such as redis://HOST:PORT, rediss://HOST or unix:///PATH")
        .advise("in a password, write / ? # @ and % as %XX")
}

/// Refuses every part of a URL that rdbfs would otherwise ignore. Returns whether the URL names db 0.
fn check_url(url: &Url, is_socket: bool) -> Result<bool> {
    let mut names_db = match url.path().trim_matches('/') {
        path if is_socket || path.is_empty() => false,
        "0" => true,
        path if path.bytes().all(|byte| byte.is_ascii_digit()) => return Err(db_in_url()),
        _ => return Err(malformed()),
    };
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
    match url.fragment() {
        None => Ok(names_db),
        Some("insecure") => Err(Error::invalid("a certificate is always verified").advise(Advice::GiveCa)),
        Some(_) => {
            Err(Error::invalid("the URL has a part after #").advise("remove it, and in a password write # as %23"))
        }
    }
}

/// Returns the password that `redis-cli` or `valkey-cli` would take. If both are set, the URL's scheme decides.
fn password_in_environment(url: &Url) -> Option<Vec<u8>> {
    let mut names = ["REDISCLI_AUTH", "VALKEYCLI_AUTH"];
    if url.scheme().starts_with("valkey") {
        names.reverse();
    }
    let mut passwords = names.into_iter().filter_map(std::env::var_os);
    passwords.find(|password| !password.is_empty()).map(|password| password.into_encoded_bytes())
}

fn logins(text: &str, url: &Url, options: &AccessOptions) -> Vec<Login> {
    let decoded = |part: &str| (!part.is_empty()).then(|| percent_decode_str(part).collect::<Vec<u8>>());
    let parameter = |name: &str| url.query_pairs().find(|pair| pair.0 == name).map(|pair| pair.1.as_bytes().to_vec());
    let word = decoded(url.username());
    let flagged_user = options.user.clone().map(String::into_bytes);
    let user = flagged_user.clone().or(word.clone()).or(parameter("user"));
    let login = |user: Option<Vec<u8>>, password: Vec<u8>| Login { user, password, is_optional: false };
    let given = options.password.clone().map(String::into_bytes);
    if let Some(password) = given.or(url.password().and_then(decoded)).or(parameter("pass")) {
        return vec![login(user, password)];
    }
    if let Some(password) = password_in_environment(url) {
        return vec![Login { is_optional: user.is_none(), user, password }];
    }
    // `redis-cli` takes a lone word before the @ for the password. Failing that, it is a user with `nopass`, who accepts
    // any password. The other order would put a good password into the server's log of refused users.
    let as_password = word.filter(|_| !text.contains(":@")).map(|word| login(flagged_user, word));
    as_password.into_iter().chain(user.map(|user| login(Some(user), Vec::new()))).collect()
}

impl Login {
    pub(super) fn command(&self) -> Command {
        let mut command = resp::command("AUTH");
        for word in self.user.iter().chain([&self.password]) {
            command.arg(word);
        }
        command
    }
}

impl ServerAccess {
    /// Parses the URL. Its errors never quote the URL, which may contain a password.
    pub(crate) fn new(text: &str, options: &AccessOptions) -> Result<Self> {
        let url = Url::parse(text).ok().filter(|url| SCHEMES.contains(&url.scheme())).ok_or_else(malformed)?;
        let is_socket = url.scheme().ends_with("unix");
        let seed = match url.host_str() {
            _ if is_socket => Address::Unix(url.to_file_path().map_err(|()| malformed())?),
            Some(host) if !host.is_empty() => Address::tcp(host, url.port().unwrap_or(DEFAULT_PORT)),
            _ => return Err(malformed()),
        };
        let names_db = check_url(&url, is_socket)?;
        let tls = matches!(url.scheme(), "rediss" | "valkeys").then(|| Tls::new(&options.tls)).transpose()?;
        let primary_name = options.primary_name.clone();
        Ok(Self { seed, tls, logins: logins(text, &url, options), primary_name, names_db })
    }

    pub(crate) fn uses_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Fails if the URL names db 0 and there are keys in a different `db`.
    pub(crate) fn check_db(&self, db: u32) -> Result<()> {
        if self.names_db && db != 0 { Err(db_in_url()) } else { Ok(()) }
    }

    /// Makes an error about a node, with the password hidden. A server may quote a command that it does not know, even
    /// `AUTH`.
    pub(crate) fn node_error(&self, address: &Address, what: impl std::fmt::Display) -> NodeError {
        let mut text = what.to_string();
        for login in self.logins.iter().filter(|login| !login.password.is_empty()) {
            text = text.replace(&*String::from_utf8_lossy(&login.password), HIDDEN_PASSWORD);
        }
        NodeError(format!("{address}: {text}"))
    }
}
