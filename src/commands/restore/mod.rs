//! `restore`: putting keys into a running server or cluster.
//!
//! The keys come from a conversion for the server's release. It runs twice: first into a [`Rehearsal`], which finds damage
//! and losses before anything is written, and then into a [`Loader`].

mod access;
mod command;
pub mod findings;
mod link;
mod loader;
mod pace;
mod pieces;
mod probe;
mod rehearsal;
mod room;
mod topology;

use std::time::Duration;

use crate::tally::Tally;
pub use access::{Access, Secrets, TlsFiles};
use findings::{KeyFailure, RestoreWarning};
pub use loader::{Library, Loader};
pub use pace::Rate;
pub use probe::{Facts, probe};
pub use rehearsal::Rehearsal;
pub use room::Demands;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Restore,
    /// A dry run, which lists what would become of each key.
    List,
    /// Finding out how much memory the keys need, given those that the server has already.
    Measure,
}

#[derive(Clone, Copy)]
pub struct Options {
    pub replaces: bool,
    pub purpose: Purpose,
    pub ignores_maxmemory: bool,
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
    pub failures: Tally<KeyFailure>,
    pub warnings: Tally<RestoreWarning>,
    /// Why no further key was sent: a node is full, or has begun to evict.
    pub halt: Option<Trouble>,
    /// Only for [`Purpose::Measure`].
    pub demands: Demands,
}

/// Why a server gave no usable answer. It never holds the password.
#[derive(Clone, Debug)]
pub struct Trouble(pub String);
