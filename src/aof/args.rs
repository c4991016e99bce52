//! Parsing a command's arguments, and the reasons why a command may not be applied.

use smallvec::SmallVec;

use super::c_text::{self, before_zero};
use crate::rdb::format::MAX_DB;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, StreamId};

/// The reason why a command was not applied.
pub(crate) enum CommandError {
    /// A server would answer with this error, and change nothing.
    Refused(&'static str),
    /// rdbfs cannot compute the result. The text says why, and is printed after the command's name.
    Unknown(&'static str),
    /// The base could not be read, which ends the replay.
    Failed(Error),
}

pub(crate) type CommandResult<T = ()> = Result<T, CommandError>;

/// The result for arguments that rdbfs cannot parse. A server logs only commands that it has understood, so these make
/// the key unknown and never count as a syntax error.
pub(crate) const UNKNOWN_ARGUMENTS: CommandError = CommandError::Unknown("has arguments that rdbfs does not know");

impl From<Error> for CommandError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(crate) type Keyword = SmallVec<[u8; 24]>;

/// Returns a word in upper case, to be compared with the names of commands and options. As in a server, the word ends at
/// a zero byte. It is also cut to 24 bytes, which is longer than any name that rdbfs compares it with.
#[inline]
pub(crate) fn keyword(word: &[u8]) -> Keyword {
    let mut upper = Keyword::from_slice(before_zero(&word[..word.len().min(24)]));
    upper.make_ascii_uppercase();
    upper
}

pub(crate) fn integer(word: &[u8]) -> CommandResult<i64> {
    canonical_integer(word).ok_or(UNKNOWN_ARGUMENTS)
}

pub(crate) fn unsigned(word: &[u8]) -> CommandResult<u64> {
    std::str::from_utf8(word).ok().and_then(|digits| digits.parse().ok()).ok_or(UNKNOWN_ARGUMENTS)
}

pub(crate) fn double(word: &[u8]) -> CommandResult<f64> {
    c_text::double(word).ok_or(UNKNOWN_ARGUMENTS)
}

/// Parses an array index, or one half of a stream ID.
pub(crate) fn index(word: &[u8]) -> CommandResult<u64> {
    c_text::lenient_unsigned(word).ok_or(UNKNOWN_ARGUMENTS)
}

pub(crate) fn stream_id(word: &[u8]) -> CommandResult<StreamId> {
    let word = before_zero(word);
    match memchr::memchr(b'-', word) {
        Some(dash) => Ok(StreamId { ms: index(&word[..dash])?, seq: index(&word[dash + 1..])? }),
        None => Ok(StreamId { ms: index(word)?, seq: 0 }),
    }
}

/// Returns the positions from `start` to `stop`, both included, in a sequence of `len` items. As in `LTRIM`, a negative
/// index counts from the end.
pub(crate) fn places(start: i64, stop: i64, len: usize) -> std::ops::Range<usize> {
    let from_start = |index: i64| if index < 0 { index + len as i64 } else { index };
    let end = from_start(stop).saturating_add(1).clamp(0, len as i64);
    from_start(start).clamp(0, end) as usize..end as usize
}

/// The arguments of a command that have not been parsed yet.
#[derive(Clone, Copy)]
pub(crate) struct Args<'a>(pub(crate) &'a [&'a [u8]]);

impl<'a> Args<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn word(&mut self) -> CommandResult<&'a [u8]> {
        self.0.split_off_first().copied().ok_or(UNKNOWN_ARGUMENTS)
    }

    /// Takes the next word, and returns it in upper case.
    pub(crate) fn keyword(&mut self) -> Option<Keyword> {
        self.word().ok().map(keyword)
    }

    /// Takes the next word if it equals `wanted` in any letter case, and returns whether it did.
    pub(crate) fn flag(&mut self, wanted: &str) -> bool {
        let is_next = self.0.first().is_some_and(|word| before_zero(word).eq_ignore_ascii_case(wanted.as_bytes()));
        if is_next {
            self.0 = &self.0[1..];
        }
        is_next
    }

    pub(crate) fn integer(&mut self) -> CommandResult<i64> {
        integer(self.word()?)
    }

    pub(crate) fn unsigned(&mut self) -> CommandResult<u64> {
        unsigned(self.word()?)
    }

    pub(crate) fn count(&mut self) -> CommandResult<usize> {
        usize::try_from(self.unsigned()?).or(Err(UNKNOWN_ARGUMENTS))
    }

    pub(crate) fn double(&mut self) -> CommandResult<f64> {
        double(self.word()?)
    }

    pub(crate) fn stream_id(&mut self) -> CommandResult<StreamId> {
        stream_id(self.word()?)
    }

    pub(crate) fn db(&mut self) -> CommandResult<u32> {
        u32::try_from(self.unsigned()?).ok().filter(|db| *db <= MAX_DB).ok_or(UNKNOWN_ARGUMENTS)
    }

    /// Takes a count, as in `FIELDS 2 a b`, and then that many groups of `width` words.
    pub(crate) fn counted(&mut self, width: usize) -> CommandResult<&'a [&'a [u8]]> {
        let len = self.count()?.saturating_mul(width);
        self.0.split_off(..len).filter(|words| !words.is_empty()).ok_or(UNKNOWN_ARGUMENTS)
    }

    /// Returns the remaining words, of which there must be exactly `N`.
    pub(crate) fn exactly<const N: usize>(self) -> CommandResult<[&'a [u8]; N]> {
        self.0.try_into().or(Err(UNKNOWN_ARGUMENTS))
    }

    /// Returns the remaining words, of which there must be at least one.
    pub(crate) fn rest(self) -> CommandResult<&'a [&'a [u8]]> {
        if self.is_empty() { Err(UNKNOWN_ARGUMENTS) } else { Ok(self.0) }
    }

    pub(crate) fn pairs(self) -> CommandResult<&'a [[&'a [u8]; 2]]> {
        match self.rest()?.as_chunks() {
            (pairs, []) => Ok(pairs),
            _ => Err(UNKNOWN_ARGUMENTS),
        }
    }

    pub(crate) fn end(self) -> CommandResult {
        if self.is_empty() { Ok(()) } else { Err(UNKNOWN_ARGUMENTS) }
    }
}
