//! `restore`: putting keys into a running server or cluster.
//!
//! The keys come from a conversion for the server's release. It runs twice: first into a [`Rehearsal`], which finds damage
//! and losses before anything is written, and then into a [`Loader`].

mod command;
pub(crate) mod findings;
mod loader;
mod options;
mod pieces;
mod probe;
mod rehearsal;
mod room;

pub(crate) use loader::{LibraryOutcome, Loader, RestoreTotals};
pub(crate) use options::{LoadMode, RestoreOptions};
pub(crate) use probe::{ServerFacts, probe};
pub(crate) use rehearsal::Rehearsal;
pub(crate) use room::Demands;
