//! Talking to a running server or cluster: its URL, credentials and TLS, its nodes, and copies of its data.

pub(crate) mod access;
pub(crate) mod address;
pub(crate) mod copy;
pub(crate) mod identity;
pub(crate) mod link;
pub(crate) mod memory;
pub(crate) mod rate_limiter;
pub(crate) mod resp;
pub(crate) mod tls;
pub(crate) mod topology;
