//! Why a command failed, and its exit code.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::advice::Advice;
use crate::rdb::{Error, Fault};
use crate::sys::filesystem::is_object_url;

/// The exit codes. Scripts rely on them, so never change one.
pub(crate) mod code {
    pub(crate) const DONE: u8 = 0;
    pub(crate) const NO_MATCH: u8 = 1;
    pub(crate) const USAGE: u8 = 2;
    pub(crate) const IO: u8 = 3;
    pub(crate) const NOT_RDB: u8 = 4;
    pub(crate) const DAMAGED: u8 = 5;
    pub(crate) const REFUSED: u8 = 6;
    /// The code that a shell gives for Ctrl-C.
    pub(crate) const INTERRUPTED: u8 = 130;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) code: u8,
    /// The message is empty if there is nothing to say, as after a closed pipe.
    pub(crate) message: String,
}

pub(crate) const HIDDEN_PASSWORD: &str = "***";

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub(crate) fn new(code: u8, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(code::USAGE, message)
    }

    pub(crate) fn io(message: impl Into<String>) -> Self {
        Self::new(code::IO, message)
    }

    pub(crate) fn refused(message: impl Into<String>) -> Self {
        Self::new(code::REFUSED, message)
    }

    #[must_use]
    pub(crate) fn advise(self, advice: impl fmt::Display) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }

    /// Turns an error in reading the dump at `path` into a failure, with advice on what to do about it.
    pub(crate) fn reading(path: &Path, mut error: Error) -> Self {
        let file = error.take_file();
        let path = file.as_deref().unwrap_or(path);
        let name = input_name(path);
        let salvage = || Advice::SalvageDump(path.into());
        let failure = Self::new(code_of(&error), format!("{name}: {error}"));
        match error.fault() {
            Fault::Io(error) => match error.kind() {
                std::io::ErrorKind::BrokenPipe => Self::new(code::DONE, ""),
                std::io::ErrorKind::NotFound => failure.advise("check the path"),
                std::io::ErrorKind::PermissionDenied => failure.advise("run as a user who may read it"),
                _ => failure,
            },
            Fault::Truncated | Fault::Damaged(_) => {
                let failure = Self { message: format!("{name} is damaged: {error}"), ..failure };
                if error.has_advice() { failure } else { failure.advise(salvage()) }
            }
            Fault::Unsupported(_) if error.has_advice() => failure,
            Fault::Unsupported(_) if error.offset().is_some() => failure.advise(salvage()),
            Fault::Unsupported(_) => failure.advise("look for a newer rdbfs"),
            Fault::Foreign(_) if !error.has_advice() => {
                failure.advise("give a snapshot that a server's SAVE wrote, usually dump.rdb")
            }
            _ => failure,
        }
    }
}

pub(crate) fn code_of(error: &Error) -> u8 {
    match error.fault() {
        Fault::Io(_) => code::IO,
        Fault::Foreign(_) | Fault::Unsupported(_) => code::NOT_RDB,
        Fault::Truncated | Fault::Damaged(_) | Fault::Invalid(_) => code::DAMAGED,
        Fault::Unfit(_) | Fault::Unknown(_) | Fault::Partial(_) => code::REFUSED,
    }
}

/// This conversion is for errors in writing output. Errors in reading input go through [`Failure::reading`].
impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::BrokenPipe {
            Self::new(code::DONE, "")
        } else {
            Self::io(error.to_string())
        }
    }
}

pub(crate) fn input_name(path: &Path) -> String {
    match path.display().to_string() {
        name if name == "-" => "standard input".into(),
        name if is_object_url(path) => name,
        // It may be a mistyped URL.
        name if name.contains("://") || (name.contains('?') && !path.exists()) => hide_passwords(&name),
        name => name,
    }
}

/// Quotes a path so that it can be pasted into a shell.
pub(crate) fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-+:@%=,".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Returns a command-line argument with anything that may be a password hidden, even if it is a malformed URL.
pub(crate) fn hide_passwords(argument: &str) -> String {
    let start = argument.find("://").map_or(0, |at| at + 3);
    let mut shown: String = argument.into();
    if let Some(at) = shown.find('?').filter(|at| shown[*at..].contains('=') || is_object_url(Path::new(argument))) {
        shown.replace_range(at + 1.., HIDDEN_PASSWORD);
    }
    if let Some(at) = shown.find("pass=") {
        shown.replace_range(at + "pass=".len().., HIDDEN_PASSWORD);
    }
    if let Some(at) = shown.rfind('@').filter(|at| *at > start && shown[..*at].contains(':')) {
        shown.replace_range(start..at, HIDDEN_PASSWORD);
    }
    shown
}
