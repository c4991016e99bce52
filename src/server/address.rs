//! Where one node listens.

use std::fmt;
use std::path::PathBuf;

#[derive(Clone)]
pub(crate) enum Address {
    Tcp {
        host: String,
        port: u16,
        /// The host name that the node's cluster announces for it, which its certificate may have.
        announced_name: Option<String>,
    },
    Unix(PathBuf),
}

impl Address {
    pub(crate) fn tcp(host: &str, port: u16) -> Self {
        Self::Tcp { host: host.trim_matches(['[', ']']).into(), port, announced_name: None }
    }

    /// Returns the address of a node that this one has named. A node whose host is unknown is on the same host.
    pub(crate) fn neighbour(&self, host: &str, port: u16) -> Self {
        match (host, self) {
            ("" | "?", Self::Tcp { host: own, .. }) => Self::tcp(own, port),
            ("" | "?", Self::Unix(_)) => Self::tcp("localhost", port),
            _ => Self::tcp(host, port),
        }
    }
}

/// A redirection does not repeat the announced name, and still means the same node.
impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Tcp { host, port, .. }, Self::Tcp { host: other_host, port: other_port, .. }) => {
                host == other_host && port == other_port
            }
            (Self::Unix(path), Self::Unix(other_path)) => path == other_path,
            _ => false,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port, .. } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port, .. } => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
