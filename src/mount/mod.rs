//! The fuser adapter, the daemon's life, its control socket and the mount helpers. It knows nothing of the format.
//!
//! | File | Job |
//! |---|---|
//! | [`daemon`] | starts a mount and its threads |
//! | `supervisor` | owns its life from then on, and has `saver` save |
//! | `service` | what its threads share, and their one way to the tree |
//! | `adapter`, `parking` | the kernel's requests, and those of them that must wait |
//! | `flushing` | which close commits a file |
//! | `server`, [`control`] | the commands' requests |
//! | [`handover`] | making commands wait for the save that follows an unmount |
//! | [`offline`], [`recover`] | editing and saving a dump that is not mounted |
//!
//! `docs/architecture.md` lists the threads and the order of the locks.

mod adapter;
mod ahead;
mod closes;
pub mod control;
pub mod daemon;
mod edit_failure;
mod flushing;
pub mod handover;
pub mod helpers;
pub mod journals;
pub mod kernel;
pub mod limits;
mod notify;
pub mod offline;
pub mod options;
pub mod overwrite_hazards;
mod parking;
mod pool;
pub mod process;
pub mod recover;
mod replies;
mod saver;
mod server;
mod service;
pub mod setup;
mod state;
mod status;
mod supervisor;
pub mod table;
mod unseen;
mod walkers;
