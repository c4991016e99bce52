//! The messages that a mount's threads send to its supervisor, and the answers to a request for a save.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use crate::failure;
use crate::output::atomic::SaveError;

pub enum Event {
    Save(Job),
    /// There are as many unsaved edits as a save point asks for.
    Edited,
    Bug,
    Signal(i32),
    /// The kernel has let go of the filesystem.
    Detached,
    /// An `unmount` command is under way. The sender is dropped once that is in force.
    UnmountBegan(Unmount, Sender<()>),
    UnmountEnded(Unmount),
    /// Asks how the mount ended, once that is known.
    AwaitEnd(Sender<failure::Result<()>>),
    /// The kernel has been told of every stale name.
    Drained,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unmount {
    Saving,
    Discarding,
}

pub struct Job {
    pub purpose: Purpose,
    pub force: bool,
    /// The thread that asked, or 0.
    pub asker: u32,
    pub done: Box<dyn FnOnce(Saved) + Send>,
}

impl Job {
    pub fn new(purpose: Purpose, asker: u32, done: impl FnOnce(Saved) + Send + 'static) -> Self {
        Self { purpose, force: false, asker, done: Box::new(done) }
    }
}

#[derive(PartialEq, Eq)]
pub enum Purpose {
    Save,
    /// Not wanted if the edits are being discarded.
    BeforeUmount,
    /// Write there, and leave the mount's own file as it is.
    Copy(PathBuf),
}

/// Whether a file was written.
pub type Saved = Result<bool, FailedSave>;

#[derive(Clone)]
pub struct FailedSave {
    pub error: SaveError,
    pub outlook: Outlook,
}

impl FailedSave {
    pub fn mount_has_ended() -> Self {
        Self { error: SaveError::Refused("the mount is ending".into()), outlook: Outlook::MayWorkLater }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outlook {
    MayWorkLater,
    /// No save of any kind can work without the original's bytes.
    OriginalUnreadable,
    AfterBug,
}
