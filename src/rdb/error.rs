//! What can go wrong with a dump, and where.

use std::fmt::{self, Write};
use std::io;
use std::path::Path;
use std::sync::Arc;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug)]
pub enum Fault {
    Io(Arc<io::Error>),
    /// The file is not an RDB file. The text says what it is instead.
    Foreign(String),
    /// A version, type or opcode that rdbfs cannot walk.
    Unsupported(String),
    Truncated,
    Damaged(String),
    /// The data is valid, but the format being written cannot hold it.
    Unfit(String),
    /// Text that a person supplied and that does not parse.
    Invalid(String),
    /// An AOF has changed this key in a way that rdbfs cannot replay.
    Unknown(String),
    /// The dump is valid, but its file holds more data than the dump.
    Partial(String),
}

/// An error and its place. It is boxed so that the `Result`s of the scan's inner loop stay in registers.
#[derive(Clone, Debug)]
pub struct Error(Box<ErrorDetail>);

#[derive(Clone, Debug)]
struct ErrorDetail {
    fault: Fault,
    /// The file with the error, when the input is a directory.
    file: Option<Arc<Path>>,
    offset: Option<u64>,
    line: Option<u64>,
    key: Option<String>,
    /// Advice for the user, if the layer that found the error knows best what to do.
    advice: Option<String>,
}

impl Error {
    #[cold]
    pub(crate) fn new(fault: Fault) -> Self {
        Self(Box::new(ErrorDetail { fault, file: None, offset: None, line: None, key: None, advice: None }))
    }

    #[cold]
    pub(crate) fn damaged(why: impl Into<String>) -> Self {
        Self::new(Fault::Damaged(why.into()))
    }

    #[cold]
    pub(crate) fn unsupported(what: impl Into<String>) -> Self {
        Self::new(Fault::Unsupported(what.into()))
    }

    #[cold]
    pub(crate) fn unfit(what: impl Into<String>) -> Self {
        Self::new(Fault::Unfit(what.into()))
    }

    #[cold]
    pub(crate) fn invalid(why: impl Into<String>) -> Self {
        Self::new(Fault::Invalid(why.into()))
    }

    /// Adds the byte offset, unless a more exact one is already there.
    #[must_use]
    pub(crate) fn at(mut self, offset: u64) -> Self {
        if matches!(self.0.fault, Fault::Truncated | Fault::Damaged(_) | Fault::Unsupported(_)) {
            self.0.offset.get_or_insert(offset);
        }
        self
    }

    /// Places the error on a line of text input, where a byte offset would mislead.
    #[must_use]
    pub(crate) fn on_line(mut self, line: u64) -> Self {
        self.0.offset = None;
        self.0.line.get_or_insert(line);
        self
    }

    #[must_use]
    pub(crate) fn in_key(mut self, key: &[u8]) -> Self {
        if !matches!(self.0.fault, Fault::Io(_)) {
            self.0.key.get_or_insert_with(|| quoted(key));
        }
        self
    }

    #[must_use]
    pub(crate) fn in_file(mut self, file: Option<Arc<Path>>) -> Self {
        self.0.file = file;
        self
    }

    /// Removes the file's name, for a caller whose own message names the file.
    pub(crate) fn take_file(&mut self) -> Option<Arc<Path>> {
        self.0.file.take()
    }

    /// Turns damage in bytes that a person supplied into invalid input.
    #[must_use]
    pub(crate) fn into_invalid(mut self) -> Self {
        if matches!(self.0.fault, Fault::Truncated | Fault::Damaged(_)) {
            self.0.fault = Fault::Invalid(self.0.fault.to_string());
            self.0.offset = None;
        }
        self
    }

    #[must_use]
    pub(crate) fn advise(mut self, advice: impl fmt::Display) -> Self {
        self.0.advice = Some(advice.to_string());
        self
    }

    pub(crate) fn has_advice(&self) -> bool {
        self.0.advice.is_some()
    }

    pub(crate) fn is_out_of_memory(&self) -> bool {
        self.io().is_some_and(|error| error.kind() == std::io::ErrorKind::OutOfMemory)
    }

    pub fn fault(&self) -> &Fault {
        &self.0.fault
    }

    pub(crate) fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    pub(crate) fn io(&self) -> Option<&io::Error> {
        match &self.0.fault {
            Fault::Io(error) => Some(error),
            _ => None,
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // Decompressors report corrupt input with this kind.
            io::ErrorKind::InvalidData => Self::damaged(error.to_string()),
            _ => Self::new(Fault::Io(Arc::new(error))),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "{error}"),
            Self::Truncated => f.write_str("the data is truncated: it ends in the middle of a record"),
            Self::Foreign(text)
            | Self::Unsupported(text)
            | Self::Damaged(text)
            | Self::Unfit(text)
            | Self::Partial(text)
            | Self::Invalid(text) => f.write_str(text),
            Self::Unknown(cause) => write!(f, "the key is unknown, as {cause}"),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ErrorDetail { fault, file, offset, line, key, advice } = &*self.0;
        let place: Vec<String> = [
            file.as_ref().map(|file| file.display().to_string()),
            line.map(|line| format!("line {line}")),
            offset.map(|offset| format!("byte {offset}")),
            key.as_ref().map(|key| format!("key {key}")),
        ]
        .into_iter()
        .flatten()
        .collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        match advice {
            Some(advice) => write!(f, "{fault}; {advice}"),
            None => write!(f, "{fault}"),
        }
    }
}

impl std::error::Error for Error {}

/// Quotes, escapes and shortens bytes from a dump, so that they cannot control a terminal or split a log line.
pub fn quoted(bytes: &[u8]) -> String {
    const SHOWN: usize = 120;
    let mut out = String::from('"');
    for chunk in bytes[..bytes.len().min(SHOWN)].utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\'' => out.push(c),
                _ => out.extend(c.escape_debug()),
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(out, "\\x{byte:02x}");
        }
    }
    out.push_str(if bytes.len() > SHOWN { "…\"" } else { "\"" });
    out
}
