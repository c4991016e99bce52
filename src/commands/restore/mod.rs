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
mod pace;
mod pieces;
mod probe;
mod rehearsal;
mod room;
mod topology;

pub use access::{Access, Secrets, TlsFiles, Trouble};
pub use loader::{Library, Loader, Outcome};
pub use options::{Options, Purpose};
pub use pace::Rate;
pub use probe::{Facts, probe};
pub use rehearsal::Rehearsal;
pub use room::Demands;
