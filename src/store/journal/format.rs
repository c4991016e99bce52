//! The journal's file format, which its writer and its readers share.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::output::disk::Stamp;
use crate::rdb::backlen::Backlen;
use crate::rdb::format::HEADER_LEN;
use crate::rdb::{Dialect, Element, Format, Kind, Meta, Name, Position, Reader, Result, StreamId, Writer, crc};
use crate::source::input::Input;

pub(crate) const MAGIC: &[u8] = b"RDBFS-RESCUE";
pub(crate) const VERSION: u8 = 2;
/// The offset of the byte that marks a journal as incomplete. It is set in place, which works even on a full disk.
pub(crate) const INCOMPLETE_AT: u64 = MAGIC.len() as u64 + 1;
pub(crate) const FIRST_FRAME: u64 = INCOMPLETE_AT + 1;

pub(crate) const LIVE: &str = "journal";

pub(crate) const KEPT: &str = "rescue";

/// The extension of a recovered journal with an edit that could not be applied to the dump.
pub(crate) const APPLIED: &str = "applied";

/// The extension of a fully recovered journal, which is kept only until the earlier journals have been recovered.
pub(crate) const SETTLED: &str = "settled";

/// The extension of a [`super::GapMarker`].
pub(crate) const GAP: &str = "gap";

/// The extension of a journal while it is being rewritten.
pub(crate) const PARTIAL: &str = "partial";

/// The types of record. The type is a record's first byte.
pub(crate) mod record {
    pub(crate) const HEADER: u8 = 1;
    pub(crate) const ORIGINAL: u8 = 2;
    pub(crate) const EDITS: u8 = 3;
    pub(crate) const SEALED: u8 = 4;
    pub(crate) const SAVED: u8 = 5;
}

/// The types of change in an `EDITS` record.
pub(crate) mod change {
    pub(crate) const GONE: u8 = 1;
    pub(crate) const KEY: u8 = 2;
    pub(crate) const FUNCTIONS: u8 = 3;
    /// The key's edit is lost, because it needed bytes of the dump that could no longer be read.
    pub(crate) const LOST: u8 = 4;
}

pub(crate) mod body {
    pub(crate) const SAME: u8 = 0;
    /// The key has its value from the original dump, which every file that the journal applies to still has.
    pub(crate) const ORIGINAL: u8 = 1;
    pub(crate) const TEXT: u8 = 2;
    pub(crate) const ENCODED: u8 = 3;
    pub(crate) const EMPTY: u8 = 4;
}

pub(crate) mod text {
    pub(crate) const WHOLE: u8 = 0;
    /// A new size follows, and then ranges to write over the string's previous version in the journal.
    pub(crate) const PATCHED: u8 = 1;
}

/// The bits in an element's flags.
pub mod element {
    pub(crate) const IS_STORED: u8 = 1;
    pub(crate) const IS_THERE: u8 = 2;
    pub(crate) const IS_AS_STORED: u8 = 4;
}

pub(crate) mod extra {
    pub(crate) const SAME: u8 = 0;
    pub(crate) const NONE: u8 = 1;
    pub(crate) const STREAM: u8 = 2;
    /// The stream has new counters, and keeps the groups from its previous version in the journal.
    pub(crate) const STREAM_COUNTERS: u8 = 3;
    pub(crate) const STREAM_AS_STORED: u8 = 4;
    pub(crate) const CURSOR: u8 = 5;
}

pub(crate) fn is_journal(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    path.is_file() && File::open(path).is_ok_and(|file| file.read_exact_at(&mut start, 0).is_ok()) && start == MAGIC
}

/// What identifies the original dump until the scan has computed its checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Original {
    pub stamp: Stamp,
    /// The file's last bytes, which are the checksum of the dump or of its compression format.
    pub last_bytes: [u8; 8],
}

impl Original {
    pub(crate) fn of(input: &Input) -> Option<Self> {
        Some(Self { stamp: input.version()?.into(), last_bytes: input.last_bytes()? })
    }

    /// Whether `found`, an intact dump with this checksum, is the original.
    pub(crate) fn is(&self, found: &Self, checksum: u64) -> bool {
        let ends_in_checksum = u64::from_le_bytes(self.last_bytes) == checksum;
        self.last_bytes == found.last_bytes && (ends_in_checksum || self.stamp == found.stamp)
    }
}

#[derive(Clone, Debug)]
pub struct JournalHeader {
    pub dump: PathBuf,
    /// Where the mount saves to, which is the dump unless `--output` was given.
    pub output: PathBuf,
    pub mount_point: PathBuf,
    /// Whether the mount had `--backup`.
    pub backup: bool,
    pub format: Format,
    pub original: Original,
}

pub(crate) fn read_path(reader: &mut Reader) -> Result<PathBuf> {
    Ok(OsString::from_vec(reader.owned_string()?).into())
}

pub(crate) fn read_format(reader: &mut Reader) -> Result<Format> {
    let mut format = Format::from_header(reader.take(HEADER_LEN as u64)?)?;
    if reader.byte()? == 1 {
        format.dialect = Dialect::Dragonfly;
    }
    format.backlen = match reader.byte()? {
        1 => Some(Backlen::Long),
        2 => Some(Backlen::Short),
        _ => None,
    };
    Ok(format)
}

pub(crate) fn write_stamp(out: &mut Writer<'_>, stamp: Stamp) -> Result<()> {
    for number in [stamp.device as i64, stamp.inode as i64, stamp.len as i64, stamp.modified.0, stamp.modified.1] {
        out.i64_le(number)?;
    }
    Ok(())
}

pub(crate) fn read_stamp(reader: &mut Reader) -> Result<Stamp> {
    Ok(Stamp {
        device: reader.i64_le()? as u64,
        inode: reader.i64_le()? as u64,
        len: reader.i64_le()? as u64,
        modified: (reader.i64_le()?, reader.i64_le()?),
    })
}

impl JournalHeader {
    pub(crate) fn write(&self, out: &mut Writer<'_>) -> Result<()> {
        for path in [&self.dump, &self.output, &self.mount_point] {
            out.plain_string(path.as_os_str().as_bytes())?;
        }
        out.byte(self.backup.into())?;
        out.header()?;
        out.byte(u8::from(self.format.dialect == Dialect::Dragonfly))?;
        out.byte(match self.format.backlen {
            None => 0,
            Some(Backlen::Long) => 1,
            Some(Backlen::Short) => 2,
        })?;
        write_stamp(out, self.original.stamp)?;
        out.raw(&self.original.last_bytes)
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            dump: read_path(reader)?,
            output: read_path(reader)?,
            mount_point: read_path(reader)?,
            backup: reader.byte()? == 1,
            format: read_format(reader)?,
            original: Original { stamp: read_stamp(reader)?, last_bytes: reader.array()? },
        })
    }
}

/// A db and a key's name.
pub(crate) type DbAndName = (u32, Vec<u8>);

pub(crate) fn write_place(out: &mut Writer<'_>, db: u32, name: &[u8]) -> Result<()> {
    out.length(db.into())?;
    out.plain_string(name)
}

pub(crate) fn read_place(reader: &mut Reader) -> Result<DbAndName> {
    Ok((reader.length()? as u32, reader.owned_string()?))
}

pub(crate) fn write_meta(out: &mut Writer<'_>, meta: &Meta) -> Result<()> {
    out.list(meta.expires.as_slice(), |out, ms| out.i64_le(*ms))?;
    out.list(meta.idle.as_slice(), |out, idle| out.length(*idle))?;
    out.list(meta.freq.as_slice(), |out, freq| out.byte(*freq))?;
    out.plain_string(&meta.foreign)?;
    out.plain_string(&meta.key_meta)
}

pub(crate) fn read_meta(reader: &mut Reader) -> Result<Meta> {
    Ok(Meta {
        expires: reader.list(Reader::i64_le)?.pop(),
        idle: reader.list(Reader::length)?.pop(),
        freq: reader.list(Reader::byte)?.pop(),
        foreign: reader.owned_string()?,
        key_meta: reader.owned_string()?,
    })
}

pub(crate) fn write_name(out: &mut Writer<'_>, name: &Name<'_>) -> Result<()> {
    match name {
        Name::Bytes(bytes) => out.plain_string(bytes),
        Name::Position(position) => out.raw(&position.0.to_le_bytes()),
        Name::Id(id) => out.raw(&id.raw()),
        Name::Index(index) => out.length(*index),
    }
}

pub(crate) fn read_name(reader: &mut Reader, kind: Kind) -> Result<Name<'static>> {
    Ok(match kind {
        Kind::List => Name::Position(Position(i128::from_le_bytes(reader.array()?))),
        Kind::Stream => Name::Id(StreamId::from_raw(reader.array()?)),
        Kind::Array => Name::Index(reader.length()?),
        _ => Name::Bytes(reader.owned_string()?.into()),
    })
}

/// A hash of a list item. It shows whether an edit by index still hits the right item in a list that may have shifted.
pub(crate) fn item_digest(item: &Element<'_>) -> u64 {
    let text = item.value.text();
    text.size().rotate_left(32) ^ text.held().map_or(0, crc::checksum)
}
