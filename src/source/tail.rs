//! Classifies the bytes that follow a dump's end record. A server ignores them, so the user would not otherwise learn
//! that they are there.

use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::format::HEADER_LEN;
use crate::rdb::{Reader, Result};

/// The number of hex digits in the end mark that `redis-cli --rdb -` writes after the dump.
const TRANSFER_MARK_LEN: usize = 40;

/// What follows a dump. Offsets are in the uncompressed data, except that bytes after a Valkey envelope have their
/// offsets in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Tail {
    /// Nothing follows, or only padding or the mark that ends a transfer.
    #[default]
    Nothing,
    /// The commands of an AOF follow.
    Commands,
    /// The dump is the base of an AOF, whose commands are in other files.
    CommandsElsewhere,
    Dump {
        at: u64,
    },
    Unknown {
        at: u64,
        len: u64,
    },
}

/// Whether the bytes are the start of a dump, plain or compressed.
pub(crate) fn starts_any_dump(bytes: &[u8]) -> bool {
    super::compression::Compression::of(bytes) != super::compression::Compression::None || find_header(bytes) == Some(0)
}

pub(crate) fn holds_dump(bytes: &[u8]) -> bool {
    starts_any_dump(bytes) || find_header(bytes).is_some()
}

fn find_header(bytes: &[u8]) -> Option<usize> {
    [&b"REDIS00"[..], b"VALKEY0", b"VCS\x01\x01\0\x01", b"VCS\x01\x02\0\x01"]
        .into_iter()
        .filter_map(|magic| memmem::find(bytes, magic))
        .min()
}

/// Skips zeros and white space.
fn skip_padding(reader: &mut Reader) -> Result<()> {
    loop {
        let count = reader.peek(1)?.iter().take_while(|byte| **byte == 0 || byte.is_ascii_whitespace()).count();
        if count == 0 {
            return Ok(());
        }
        reader.skip(count as u64)?;
    }
}

impl Tail {
    /// Classifies the rest of the input. The reader has to be just past the dump's checksum.
    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        if matches!(reader.peek(1)?.first(), Some(b'*' | b'#')) {
            return Ok(Self::Commands);
        }
        let mark = reader.peek(TRANSFER_MARK_LEN)?.get(..TRANSFER_MARK_LEN);
        if mark.is_some_and(|mark| mark.iter().all(u8::is_ascii_hexdigit)) {
            reader.skip(TRANSFER_MARK_LEN as u64)?;
        }
        skip_padding(reader)?;
        let start = reader.offset();
        if starts_any_dump(reader.peek(HEADER_LEN)?) {
            return Ok(Self::Dump { at: start });
        }
        loop {
            let at = reader.offset();
            let ahead = reader.peek(2 * HEADER_LEN)?;
            if let Some(found) = find_header(ahead) {
                return Ok(Self::Dump { at: at + found as u64 });
            }
            let count = ahead.len();
            if count < 2 * HEADER_LEN {
                let len = at + count as u64 - start;
                return Ok(if len == 0 { Self::Nothing } else { Self::Unknown { at: start, len } });
            }
            // Overlap the reads, because a header may straddle two of them.
            reader.skip((count - HEADER_LEN) as u64)?;
        }
    }

    #[must_use]
    pub(crate) fn moved_by(self, distance: u64) -> Self {
        match self {
            Self::Dump { at } => Self::Dump { at: at + distance },
            Self::Unknown { at, len } => Self::Unknown { at: at + distance, len },
            other => other,
        }
    }

    pub(crate) fn gaps(self) -> Gaps {
        let mut gaps = Gaps::default();
        match self {
            Self::Nothing => {}
            Self::Commands => gaps.add(Gap::UnreadCommands),
            Self::CommandsElsewhere => gaps.note(Note::LoneBase),
            Self::Dump { at } => gaps.add(Gap::SecondDump(at)),
            Self::Unknown { at, len } => gaps.note(Note::TrailingBytes(at..at + len)),
        }
        gaps
    }
}

pub(crate) fn second_dump(at: u64) -> String {
    format!("a second dump follows the first at byte {at}")
}
