//! The journal, a private file to which each committed edit is appended, so that a crash loses none.
//!
//! It holds every edit since the mount, addressed by name, and records which edits each save included. So the same
//! journal can update either the original dump or the latest save. A rescue file is a journal that its mount left
//! behind. `docs/formats.md` gives the format. Every version that a release has written must stay readable.

mod apply;
mod encode;
mod format;
mod frames;
mod gap;
mod queue;
mod read;
mod reconcile;
mod replay;
mod version1;
mod writer;

pub(crate) use format::APPLIED;
pub(crate) use format::GAP;
pub(crate) use format::KEPT;
pub(crate) use format::LIVE;
pub(crate) use format::PARTIAL;
pub(crate) use format::SETTLED;
pub(crate) use format::is_journal;
pub use format::{JournalHeader, Original};
pub(crate) use gap::GapMarker;
pub use queue::Journal;
pub(crate) use read::Checkpoint;
pub use read::JournalFile;
pub use reconcile::Touched;
pub(crate) use writer::Synced;
