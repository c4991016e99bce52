//! The errors of the tree's calls, and the one table that maps their causes to errnos.

use std::fmt;

use crate::advice::Advice;
use crate::index::{Blocked, Wait};
use crate::output::atomic::SaveError;
use crate::rdb::{self, Fault};
use crate::text::scalar::size_text;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub enum Error {
    /// The call has to wait. Run the wait without holding the tree's lock, and then make the same call again.
    NotYet(Wait),
    Refused(Refusal),
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub cause: Cause,
    /// The path that the refusal is about, below the mount point.
    pub(crate) path: Option<String>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Cause {
    #[error("there is no such file")]
    NotFound,
    #[error("the name is taken")]
    Exists,
    #[error("it is a directory")]
    IsDirectory,
    #[error("it is not a directory")]
    NotDirectory,
    #[error("the directory is not empty")]
    NotEmpty,
    #[error("the name is too long")]
    NameTooLong,
    /// The inode no longer exists. Its errno, `ESTALE`, makes the kernel look the path up again.
    #[error("the file is gone")]
    Gone,
    #[error("the file is not open for writing")]
    NotOpen,
    #[error("there is no such attribute")]
    NoAttribute,
    #[error("rdbfs has no such attribute")]
    ForeignAttribute,
    #[error("the attribute does not fit the buffer")]
    SmallBuffer,
    #[error("the attribute is longer than the kernel allows")]
    LongAttribute,
    #[error("a signal came")]
    Interrupted,
    /// Tells the kernel not to send this kind of request again.
    #[error("the call is not needed")]
    NotNeeded,

    #[error("the mount is read-only: {0}")]
    ReadOnlyMount(String),
    #[error("this view is read-only")]
    ReadOnlyView,
    #[error(
        "the edits fill the overlay's {}; a save frees what was replaced or removed, and for more, unmount and mount \
         again, or {}",
        size_text(*.0),
        Advice::RaiseMaxOverlay
    )]
    OverlayFull(u64),
    #[error("a value cannot be larger than 2 GiB")]
    TooLarge,
    #[error("a file was replaced or reverted while it was being written")]
    ReplacedWhileOpen,
    #[error("there is no such key to expire")]
    NoKeyToExpire,
    #[error("the dump had no such path at mount, and has none now")]
    NothingToRevert,
    #[error("something else has changed it while it was being edited")]
    ChangedMeanwhile,
    #[error("this edit was dropped, because a write to the same file by another process failed")]
    OtherWriteFailed,
    #[error("it was left empty, and this kind of file must have content")]
    LeftEmpty,
    #[error(
        "it is gone: it was removed to be replaced, and its new content was refused; `rdbfs revert` brings it back"
    )]
    ReplacementRefused,
    /// A file in `.decoded` cannot be read, for this reason.
    #[error("{0}")]
    Undecodable(String),
    /// A file in `.decoded` cannot be written, for this reason.
    #[error("{0}")]
    NotEncodable(String),
    /// The call asks for something that a filesystem can do and a dump cannot.
    #[error("{0}")]
    NotPermitted(&'static str),
    /// A mount cannot make this change, but the command in the advice can.
    #[error("{0}; {1}")]
    NotInMount(&'static str, Advice),
    /// A name or content is not valid in its directory.
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Data(rdb::Error),
    #[error("{0}")]
    Save(SaveError),
    #[error("rdbfs met a bug, which the log describes")]
    Bug,
}

impl Cause {
    pub fn errno(&self) -> i32 {
        match self {
            Self::NotFound | Self::NoKeyToExpire | Self::NothingToRevert => libc::ENOENT,
            Self::Exists => libc::EEXIST,
            Self::IsDirectory => libc::EISDIR,
            Self::NotDirectory => libc::ENOTDIR,
            Self::NotEmpty => libc::ENOTEMPTY,
            Self::NameTooLong => libc::ENAMETOOLONG,
            Self::Gone | Self::ReplacedWhileOpen | Self::ChangedMeanwhile | Self::Save(SaveError::Refused(_)) => {
                libc::ESTALE
            }
            Self::NotOpen => libc::EBADF,
            Self::NoAttribute => libc::ENODATA,
            Self::ForeignAttribute => libc::ENOTSUP,
            Self::SmallBuffer => libc::ERANGE,
            Self::LongAttribute => libc::E2BIG,
            Self::Interrupted => libc::EINTR,
            Self::NotNeeded => libc::ENOSYS,
            Self::ReadOnlyMount(_) => libc::EROFS,
            Self::ReadOnlyView | Self::NotEncodable(_) => libc::EACCES,
            Self::OverlayFull(_) => libc::ENOSPC,
            Self::TooLarge => libc::EFBIG,
            Self::NotPermitted(_) | Self::NotInMount(..) => libc::EPERM,
            Self::Invalid(_) | Self::LeftEmpty | Self::ReplacementRefused => libc::EINVAL,
            Self::Data(error) => match error.fault() {
                Fault::Invalid(_) | Fault::Unfit(_) => libc::EINVAL,
                _ if error.is_out_of_memory() => libc::ENOMEM,
                _ => libc::EIO,
            },
            Self::Save(SaveError::Failed { error, .. }) => {
                error.io().and_then(std::io::Error::raw_os_error).unwrap_or(libc::EIO)
            }
            Self::Undecodable(_) | Self::OtherWriteFailed | Self::Bug => libc::EIO,
        }
    }

    /// Whether the errno is explanation enough, so that the refusal is not worth a line in the log.
    pub(crate) fn is_routine(&self) -> bool {
        use Cause::*;
        matches!(self, NotFound | Exists | IsDirectory | NotDirectory | NotEmpty | NameTooLong | Gone | NotOpen)
            || matches!(self, NoAttribute | ForeignAttribute | SmallBuffer | LongAttribute | Interrupted | NotNeeded)
    }
}

impl Refusal {
    pub(crate) fn at(path: String, cause: Cause) -> Self {
        Self { cause, path: Some(path) }
    }

    /// The refusal as text for the log. A parser's message may quote user data, so it is replaced by its errno.
    pub(crate) fn without_values(&self) -> String {
        let may_quote = match &self.cause {
            Cause::Data(error) => error.io().is_none(),
            cause => matches!(cause, Cause::Invalid(_) | Cause::Undecodable(_) | Cause::NotEncodable(_)),
        };
        if !may_quote {
            return self.to_string();
        }
        let why = nix::errno::Errno::from_raw(self.cause.errno()).desc();
        format!("{}: {why}; `rdbfs status` has the reason", self.path.as_deref().unwrap_or("a call"))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{path}: {}", self.cause),
            None => write!(f, "{}", self.cause),
        }
    }
}

impl Error {
    pub(crate) fn invalid(why: impl Into<String>) -> Self {
        Cause::Invalid(why.into()).into()
    }

    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::NotYet(_) => None,
            Self::Refused(refusal) => Some(refusal),
        }
    }

    /// Adds the path that the refusal is about, unless it already has one.
    #[must_use]
    pub(crate) fn at(mut self, path: impl FnOnce() -> String) -> Self {
        if let Self::Refused(refusal) = &mut self
            && refusal.path.is_none()
            && !refusal.cause.is_routine()
        {
            refusal.path = Some(path()).filter(|path| !path.is_empty());
        }
        self
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self::Refused(Refusal { cause, path: None })
    }
}

impl From<Blocked> for Error {
    fn from(miss: Blocked) -> Self {
        match miss {
            Blocked::NotYet(wait) => Self::NotYet(wait),
            Blocked::Failed(error) => Cause::Data(error).into(),
        }
    }
}

impl From<rdb::Error> for Error {
    fn from(error: rdb::Error) -> Self {
        Blocked::from(error).into()
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        rdb::Error::from(error).into()
    }
}
