//! `restore`: putting keys into a running server or cluster.
//!
//! The keys come from a conversion for the server's release. It runs twice: first into a [`Rehearsal`], which finds damage
//! and losses before anything is written, and then into a [`Loader`].

mod access;
mod command;
mod link;
mod loader;
mod pace;
mod pieces;
mod probe;
mod rehearsal;
mod topology;

use std::time::Duration;

use super::tally::Tally;
pub use access::{Access, Secrets, TlsFiles};
pub use loader::{Library, Loader};
pub use pace::Rate;
pub use probe::{Facts, probe};
pub use rehearsal::Rehearsal;

#[derive(Clone, Copy)]
pub struct Options {
    pub replaces: bool,
    pub is_dry_run: bool,
    pub rate: Option<Rate>,
    /// How long an answer is waited for, and how long a node that fails is tried again.
    pub patience: Duration,
}

/// What has become of the keys, or in a dry run what would.
#[derive(Default)]
pub struct Outcome {
    pub restored: u64,
    pub kept: u64,
    pub expired: u64,
    pub failed: u64,
    pub failures: Tally,
    pub warnings: Tally,
}

/// Why a server gave no usable answer. It never holds the password.
#[derive(Clone, Debug)]
pub struct Trouble(pub String);
