//! Why a request to a store has failed, in one sentence. The errors of `object_store` quote the whole URL, with its
//! secrets, so their text is never shown.

use std::error::Error;
use std::io;

use object_store::client::{HttpError, HttpErrorKind};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("there is no such object")]
    Missing,
    #[error("there is no such bucket")]
    MissingBucket,
    #[error("access is denied ({0}); check the credentials, and whether they or the URL have expired")]
    Denied(String),
    #[error("it is in an archive tier, and has to be restored in the store first")]
    Archived,
    #[error("it was replaced or removed while it was open")]
    Replaced,
    #[error("something else has written it meanwhile, so it was not overwritten")]
    Overtaken,
    #[error("the bucket is in another region; set AWS_REGION")]
    WrongRegion,
    #[error("no credentials were found ({0})")]
    NoCredentials(String),
    #[error("no answer came in time")]
    Stalled,
    #[error("the connection failed ({0})")]
    Unreachable(String),
    #[error("the store answers with the status {0} ({1})")]
    Status(u16, String),
    #[error("{0}")]
    Other(String),
}

impl From<StoreError> for io::Error {
    fn from(error: StoreError) -> Self {
        let is_missing = matches!(error, StoreError::Missing | StoreError::MissingBucket);
        Self::new(if is_missing { io::ErrorKind::NotFound } else { io::ErrorKind::Other }, error)
    }
}

impl StoreError {
    pub(crate) fn behind(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    /// Whether the network or the store is at fault, so that the same request may work later.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(self, Self::Stalled | Self::Unreachable(_) | Self::Status(..) | Self::NoCredentials(_))
    }

    /// `code` is the store's own name for the error, or the usual words for the status.
    pub(super) fn of_status(status: u16, code: &str) -> Self {
        match (status, code) {
            (_, "InvalidObjectState" | "BlobArchived" | "BlobBeingRehydrated") => Self::Archived,
            (_, "NoSuchBucket" | "ContainerNotFound") => Self::MissingBucket,
            (_, "PermanentRedirect" | "AuthorizationHeaderMalformed") => Self::WrongRegion,
            (404 | 410, _) => Self::Missing,
            (401 | 403, _) | (_, "ExpiredToken") => Self::Denied(code.into()),
            (412, _) | (_, "BlobAlreadyExists" | "ConditionalRequestConflict") => Self::Replaced,
            _ => Self::Status(status, code.into()),
        }
    }

    /// Describes a failure for which the store has sent no status.
    pub(super) fn of_transport(error: &(dyn Error + 'static)) -> Self {
        let causes: Vec<&(dyn Error + 'static)> =
            std::iter::successors(Some(error), |cause| (*cause).source()).collect();
        let deepest = causes.last().map(ToString::to_string).unwrap_or_default();
        // Even the deepest cause may quote a URL.
        let words: Vec<&str> = deepest.split(' ').filter(|word| !word.contains("://")).collect();
        match causes.iter().find_map(|cause| cause.downcast_ref::<HttpError>()).map(HttpError::kind) {
            Some(HttpErrorKind::Timeout) => Self::Stalled,
            Some(_) => Self::Unreachable(words.join(" ")),
            None => Self::Other(words.join(" ")),
        }
    }
}
