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

pub mod control;
pub mod daemon;
pub mod edit_failure;
pub mod fuse;
pub mod helpers;
pub mod offline;
pub mod options;
pub mod recovery;
pub mod setup;
pub mod table;
