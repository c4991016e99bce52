//! Refusals, each with its errno and, where an errno cannot explain itself, a sentence.

use crate::rdb::{self, Fault};
use crate::snapshot::{Miss, Wait};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub enum Error {
    /// Run the wait with no lock held, then ask again.
    NotYet(Wait),
    Refused {
        errno: i32,
        why: Option<String>,
    },
}

impl Error {
    pub fn plain(errno: i32) -> Self {
        Self::Refused { errno, why: None }
    }

    pub fn refused(errno: i32, why: impl Into<String>) -> Self {
        Self::Refused { errno, why: Some(why.into()) }
    }

    pub fn invalid(why: impl Into<String>) -> Self {
        Self::refused(libc::EINVAL, why)
    }

    pub fn stale() -> Self {
        Self::plain(libc::ESTALE)
    }

    pub fn errno(&self) -> i32 {
        match self {
            Self::NotYet(_) => libc::EAGAIN,
            Self::Refused { errno, .. } => *errno,
        }
    }

    pub fn why(&self) -> Option<&str> {
        match self {
            Self::NotYet(_) => None,
            Self::Refused { why, .. } => why.as_deref(),
        }
    }

    /// Starts the sentence with the path that it is about.
    #[must_use]
    pub fn at(self, path: impl FnOnce() -> String) -> Self {
        match self {
            Self::Refused { errno, why: Some(why) } => Self::refused(errno, format!("{}: {why}", path())),
            other => other,
        }
    }
}

impl From<rdb::Error> for Error {
    fn from(error: rdb::Error) -> Self {
        let errno = if matches!(error.fault(), Fault::Invalid(_) | Fault::Unfit(_)) { libc::EINVAL } else { libc::EIO };
        Self::refused(errno, error.to_string())
    }
}

impl From<Miss> for Error {
    fn from(miss: Miss) -> Self {
        match miss {
            Miss::NotYet(wait) => Self::NotYet(wait),
            Miss::Failed(error) => error.into(),
        }
    }
}
