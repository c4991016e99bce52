//! The `RESTORE` command for a key, which sets the value, the expiry and the metadata in one step.

use std::io::Write;
use std::ops::Range;

use crate::rdb::crc::Crc;
use crate::rdb::{Format, Meta, Reader, Result, Source, ValueReader};
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp::{self, push_count, push_word};

/// A longer value is streamed from its source, and not copied into memory.
const HELD: u64 = 1 << 20;
/// The bytes that a payload has besides its value: the type byte, the version and the checksum.
const AROUND_VALUE: u64 = 11;

pub(crate) struct KeyCommand {
    /// The whole command, or the part of it that precedes a long value.
    start: Vec<u8>,
    long: Option<LongValue>,
}

struct LongValue {
    source: Source,
    range: Range<u64>,
    /// The rest of the command.
    after: Vec<u8>,
}

/// The name and metadata under which a value is restored.
pub(crate) struct Placing<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) meta: &'a Meta,
    pub(crate) replaces: bool,
}

pub(crate) fn payload_size(meta: &Meta, value: &mut ValueReader<'_>) -> Result<u64> {
    Ok(meta.key_meta.len() as u64 + value.end()? - value.at + AROUND_VALUE)
}

impl KeyCommand {
    pub(crate) fn exists(name: &[u8]) -> Self {
        Self { start: resp::command("EXISTS").arg(name).packed(), long: None }
    }

    pub(crate) fn memory_usage(name: &[u8]) -> Self {
        Self { start: resp::command("MEMORY").arg("USAGE").arg(name).packed(), long: None }
    }

    pub(crate) fn restore(
        Placing { name, meta, replaces }: Placing<'_>,
        value: &mut ValueReader<'_>,
        format: Format,
    ) -> Result<Self> {
        let size = payload_size(meta, value)?;
        // `RESTORE` takes either `FREQ` or `IDLETIME`, and a dump has only one of them too.
        let usage: Option<(&[u8], u64)> = match (meta.freq, meta.idle) {
            (Some(freq), _) => Some((b"FREQ", freq.into())),
            (None, idle) => idle.map(|idle| (&b"IDLETIME"[..], idle)),
        };
        let mut out = Vec::with_capacity(name.len() + size.min(HELD) as usize + 128);
        push_count(&mut out, b'*', 5 + u64::from(replaces) + if usage.is_some() { 2 } else { 0 });
        push_word(&mut out, b"RESTORE");
        push_word(&mut out, name);
        push_word(&mut out, itoa::Buffer::new().format(meta.expires.unwrap_or(0)).as_bytes());
        push_count(&mut out, b'$', size);

        let payload_at = out.len();
        out.extend_from_slice(&meta.key_meta);
        out.push(value.layout.byte());
        let mut crc = Crc::default();
        let mut before_long = None;
        if size <= HELD {
            value.copy(&mut |piece| Ok(out.write_all(piece)?))?;
        } else {
            crc.update(&out[payload_at..]);
            value.copy(&mut |piece| {
                crc.update(piece);
                Ok(())
            })?;
            before_long = Some(std::mem::take(&mut out));
        }
        out.extend_from_slice(&format.version.to_le_bytes());
        crc.update(&out[if before_long.is_some() { 0 } else { payload_at }..]);
        out.extend_from_slice(&crc.value().to_le_bytes());
        out.extend_from_slice(b"\r\n");

        push_word(&mut out, b"ABSTTL");
        if replaces {
            push_word(&mut out, b"REPLACE");
        }
        if let Some((word, number)) = usage {
            push_word(&mut out, word);
            push_word(&mut out, itoa::Buffer::new().format(number).as_bytes());
        }
        let Some(start) = before_long else { return Ok(Self { start: out, long: None }) };
        let (range, source) = (value.at..value.end()?, value.reader.source().clone());
        Ok(Self { start, long: Some(LongValue { source, range, after: out }) })
    }

    pub(crate) fn size(&self) -> u64 {
        self.start.len() as u64 + self.long.as_ref().map_or(0, |long| long.range.end - long.range.start)
    }

    /// Appends the command to `unsent`. If its value is long, this sends `unsent` and the value at once, and leaves
    /// only the end of the command.
    pub(crate) fn queue(
        &self,
        unsent: &mut Vec<u8>,
        link: &mut NodeConnection<'_>,
    ) -> std::result::Result<(), NodeError> {
        unsent.extend_from_slice(&self.start);
        let Some(LongValue { source, range, after }) = &self.long else { return Ok(()) };
        link.allow_for(self.size())?;
        link.send(&std::mem::take(unsent))?;
        let mut reader = Reader::new(source.clone(), range.start);
        while reader.offset() < range.end {
            let piece =
                reader.take(HELD.min(range.end - reader.offset())).map_err(|error| NodeError(error.to_string()))?;
            link.send(piece)?;
        }
        unsent.extend_from_slice(after);
        Ok(())
    }
}
