//! `restore`: putting keys into a running server or cluster.
//!
//! The keys come from a conversion for the server's release. It runs twice: first into a [`Rehearsal`], which finds damage
//! and losses before anything is written, and then into a [`Loader`].

mod access;
mod command;
pub mod findings;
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

pub use access::{NodeError, Secrets, ServerAccess, TlsFiles};
pub use loader::{LibraryOutcome, Loader, RestoreTotals};
pub use options::{LoadMode, RestoreOptions};
pub use probe::{ServerFacts, probe};
pub use rate_limiter::Rate;
pub use rehearsal::Rehearsal;
pub use room::Demands;
