//! What a restore is asked to do.

use std::time::Duration;

use crate::server::rate_limiter::Rate;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LoadMode {
    Restore,
    /// A dry run, which lists what would become of each key.
    List,
    /// A pass that finds out how much memory the keys need, allowing for those that the server has already.
    Measure,
}

#[derive(Clone, Copy)]
pub(crate) struct RestoreOptions {
    pub(crate) replaces: bool,
    pub(crate) mode: LoadMode,
    pub(crate) ignores_maxmemory: bool,
    pub(crate) rate: Option<Rate>,
    /// How long to wait for a reply, and how long to keep retrying a node that fails.
    pub(crate) patience: Duration,
}
