//! The fuser adapter, the daemon's life, its control socket and the mount helpers. It knows nothing of the format.
//!
//! Each part imports only the parts above it in this table.
//!
//! | Part | Job |
//! |---|---|
//! | [`options`], [`table`], [`helpers`] | mount options, the kernel's mount table, and the helpers of mount(8) |
//! | [`setup`], [`edit_failure`] | opening and locking a dump for editing; the exit code of a refused edit |
//! | [`recovery`] | finding the journals that mounts have left, and `rdbfs recover` |
//! | [`offline`] | editing and saving a dump that is not mounted |
//! | [`control`] | the protocols between commands and a mount: requests, the status, and waiting for the last save |
//! | [`service`] | what a mount's threads share: the tree, the journal, and their events for the supervisor |
//! | [`fuse`] | attaching the mount, and answering the kernel's requests |
//! | [`daemon`] | the mount's process: starting it, answering commands, saving, and shutting down |
//!
//! `docs/architecture.md` lists the threads and the order of the locks.

pub(crate) mod control;
pub(crate) mod daemon;
pub(crate) mod edit_failure;
pub(crate) mod fuse;
pub(crate) mod helpers;
mod history;
pub(crate) mod offline;
pub(crate) mod options;
pub(crate) mod recovery;
pub(crate) mod service;
pub(crate) mod setup;
pub mod table;
