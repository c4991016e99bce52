//! The kernel's side of a mount: attaching it, and answering its requests.

pub(crate) mod adapter;
pub(crate) mod ahead;
pub(crate) mod flushing;
pub(crate) mod history_adapter;
pub(crate) mod kernel;
pub(crate) mod parking;
pub(crate) mod polling;
mod readers;
mod replies;
pub(crate) mod walkers;
