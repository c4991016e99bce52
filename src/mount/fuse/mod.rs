//! The kernel's side of a mount: attaching it, and answering its requests.

pub mod adapter;
pub mod ahead;
pub mod flushing;
pub mod kernel;
pub mod parking;
pub mod replies;
pub mod walkers;
