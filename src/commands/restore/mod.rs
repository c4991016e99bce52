//! `restore`: putting keys into a running server or cluster.
//!
//! The keys come from a conversion for the server's release. It runs twice: first into a [`Rehearsal`], which finds damage
//! and losses before anything is written, and then into a [`Loader`].

mod access;
mod command;
pub(crate) mod findings;
mod link;
mod loader;
mod memory;
mod options;
mod pieces;
mod probe;
mod rate_limiter;
mod rehearsal;
mod room;
mod topology;

pub(crate) use access::{NodeError, Secrets, ServerAccess, TlsFiles};
pub(crate) use loader::{LibraryOutcome, Loader, RestoreTotals};
pub(crate) use options::{LoadMode, RestoreOptions};
pub(crate) use probe::{ServerFacts, probe};
pub(crate) use rate_limiter::Rate;
pub(crate) use rehearsal::Rehearsal;
pub(crate) use room::Demands;
