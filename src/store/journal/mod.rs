//! The journal: each committed edit, appended to a private file, so that no crash costs one.
//!
//! It holds everything since the mount, addressed by name, and notes which edits each save included. So one file serves
//! to bring the original, or the latest save, up to date. A rescue file is a journal that its mount has left behind.
//! `docs/formats.md` gives the format; every version that a release has written must stay readable.

mod apply;
mod encode;
mod format;
mod frames;
mod gap;
mod queue;
mod read;
mod reconcile;
mod recorder;
mod replay;
mod version1;

pub use format::{APPLIED, GAP, Header, KEPT, LIVE, Original, PARTIAL, SETTLED, is_journal};
pub use gap::GapMarker;
pub use queue::Journal;
pub use read::{Checkpoint, JournalFile};
pub use reconcile::Touched;
pub use recorder::Synced;
