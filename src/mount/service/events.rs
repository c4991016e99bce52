//! The messages that a mount's threads send to its supervisor, and the answers to a request for a save.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use crate::failure;
use crate::output::atomic::SaveError;

pub(crate) enum MountEvent {
    Save(SaveRequest),
    /// The number of unsaved edits has reached that of a save point.
    Edited,
    Bug,
    Signal(i32),
    /// The kernel has unmounted the filesystem.
    Detached,
    /// An `unmount` command has started. The supervisor drops the sender once it has taken note.
    UnmountBegan(UnmountMode, Sender<()>),
    UnmountEnded(UnmountMode),
    /// A command wants to be told how the mount ended, as soon as that is known.
    AwaitEnd(Sender<failure::Result<()>>),
    /// Every queued invalidation has reached the kernel.
    Drained,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnmountMode {
    Saving,
    Discarding,
}

pub(crate) struct SaveRequest {
    pub(crate) purpose: SavePurpose,
    pub(crate) force: bool,
    /// The ID of the thread that asked for the save, or 0 if there is none.
    pub(crate) asker: u32,
    pub(crate) done: Box<dyn FnOnce(Saved) + Send>,
}

impl SaveRequest {
    pub(crate) fn new(purpose: SavePurpose, asker: u32, done: impl FnOnce(Saved) + Send + 'static) -> Self {
        Self { purpose, force: false, asker, done: Box::new(done) }
    }
}

#[derive(PartialEq, Eq)]
pub(crate) enum SavePurpose {
    Save,
    /// A save that `umount` has triggered. It is skipped if the edits are being discarded.
    BeforeUmount,
    /// A save to this path, which leaves the mount's own file as it is.
    Copy(PathBuf),
}

/// The result of a save. `Ok(false)` means that there was nothing to write.
pub(crate) type Saved = Result<bool, FailedSave>;

#[derive(Clone)]
pub(crate) struct FailedSave {
    pub(crate) error: SaveError,
    pub(crate) outlook: Outlook,
}

impl FailedSave {
    pub(crate) fn mount_has_ended() -> Self {
        Self { error: SaveError::Refused("the mount is ending".into()), outlook: Outlook::MayWorkLater }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outlook {
    MayWorkLater,
    /// The original dump can no longer be read, and every kind of save needs its bytes.
    OriginalUnreadable,
    AfterBug,
}
