//! Opens a dump in any of the forms that users have: a file or a pipe, plain or compressed.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::blob::{Blob, Version};
use super::compression::decompress::{self, AfterEnvelope, ReadFailure};
use super::compression::restart::{Restart, Restarts, SavedRestarts};
use super::compression::seekable_zstd::SeekTable;
use super::compression::unpacked::{Rewinder, Unpacked};
use super::compression::{ByteStream, Compression};
use super::guarded::GuardedFile;
use super::location::{Content, EntryKind, Location, StorageKind};
use super::marks::SavedMarks;
use super::page_file::PageFile;
use super::sniff;
use super::tail::Tail;
use crate::advice::Advice;
use crate::rdb::deferred::deferred_work;
use crate::rdb::element::Fields;
use crate::rdb::format::op;
use crate::rdb::record::AofRole;
use crate::rdb::source::ReadAt;
use crate::rdb::{Error, Fault, Format, Reader, Record, Result, Source, Walker};

/// The options for opening a file.
#[derive(Clone, Copy, Default)]
pub struct InputOptions {
    pub allows_newer: bool,
    pub uses_indexes: bool,
    /// Whether even a small dump gets an index in the cache, because it is one of many that are read together.
    pub indexes_any_size: bool,
    /// Whether a server may be appending to the file. If so, only the bytes that it has when it is opened are read.
    pub may_grow: bool,
}

/// How to treat commands that follow the dump, as they do in an AOF with an RDB preamble.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FollowingCommands {
    /// A read that reaches the commands fails, because they may have changed the dump's values.
    Unexpected,
    /// The user has asked for the dump without the commands.
    Ignored,
    /// The file is part of an AOF, and the AOF reader handles everything after the dump.
    Replayed,
}

/// The bytes of one file or pipe, decompressed and guarded against overwrites.
#[derive(Clone)]
pub struct Input {
    /// The uncompressed bytes.
    pub source: Source,
    pub(crate) compression: Compression,
    /// Whether to read an RDB version that is newer than rdbfs knows. That works until an unknown record comes up.
    pub(crate) allows_newer: bool,
    /// Whether the stream will be read again from its start. If so, [`Input::release`] must not discard any of it.
    is_kept: bool,
    /// The dump's resolved location, which is used to find its saved index. `None` if no index may be read or written.
    pub(crate) indexed_at: Option<Location>,
    /// See [`InputOptions::indexes_any_size`].
    pub(crate) indexes_any_size: bool,
    /// The path to show in errors. It is set if this is one of several files that the user has named together.
    pub(crate) path_in_errors: Option<Arc<Path>>,
    pub following_commands: FollowingCommands,
    /// Whether it has been found to be a tar archive.
    pub(crate) is_archive: bool,
    /// The file as it is on disk, unless the input is a pipe.
    file: Option<Arc<GuardedFile>>,
    /// The object behind `source` if the input is compressed or is a pipe. `None` for a plain file.
    unpacked: Option<Arc<Unpacked>>,
    /// The number of bytes of the file or pipe that `unpacked` has read so far.
    consumed: Arc<AtomicU64>,
    after_envelope: AfterEnvelope,
}

type ReadFrom = Box<dyn FnMut(&mut [u8], u64) -> io::Result<usize> + Send>;

/// Reads a file or pipe sequentially, and publishes its position in `consumed` for progress reports.
struct ProgressReader {
    from: ReadFrom,
    offset: u64,
    consumed: Arc<AtomicU64>,
}

impl ProgressReader {
    fn of_file(file: Arc<GuardedFile>, offset: u64, consumed: Arc<AtomicU64>) -> Self {
        Self { from: Box::new(move |buf, at| file.read_at(buf, at)), offset, consumed }
    }
}

impl Read for ProgressReader {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = match (self.from)(buf, self.offset) {
            Ok(count) => count,
            Err(error) if deferred_work(&error).is_some() => return Err(error),
            Err(error) => return Err(io::Error::new(error.kind(), ReadFailure(error))),
        };
        self.offset += count as u64;
        self.consumed.store(self.offset, Ordering::Relaxed);
        Ok(count)
    }
}

impl Input {
    pub fn open(location: &Location, opening: InputOptions) -> Result<Self> {
        match location.stat() {
            Ok(stat) if stat.kind == EntryKind::Directory => return Err(sniff::directory()),
            // It may be a prefix that cannot be listed, which opening would report as a missing object.
            Err(error) if location.storage_kind() == StorageKind::Remote => return Err(error.into()),
            _ => {}
        }
        let content = location.open()?;
        if let Some(error) = sniff::by_name(&location.path) {
            return Err(error);
        }
        let mut input = match content {
            Content::Blob(blob) => Self::of_blob(blob, opening.may_grow)?,
            Content::Pipe(pipe) => Self::of_pipe(pipe)?,
        };
        input.allows_newer = opening.allows_newer;
        if opening.uses_indexes {
            input.indexed_at = location.resolved().ok();
            // Without an index, even a small object takes long to search.
            input.indexes_any_size = opening.indexes_any_size || location.storage_kind() == StorageKind::Remote;
        }
        Ok(input)
    }

    /// Returns an input that shares no state with this one, and that treats growth of the file as a change. A pipe
    /// cannot be reopened, so it is only cloned.
    pub(crate) fn reopened(&self) -> Result<Self> {
        let Some(file) = &self.file else { return Ok(self.clone()) };
        Ok(Self {
            allows_newer: self.allows_newer,
            indexed_at: self.indexed_at.clone(),
            indexes_any_size: self.indexes_any_size,
            path_in_errors: self.path_in_errors.clone(),
            ..Self::of_blob(file.blob.clone(), false)?
        })
    }

    /// Opens a blob, and detects its compression. For `may_grow`, see [`InputOptions::may_grow`].
    pub fn of_blob(blob: Arc<dyn Blob>, may_grow: bool) -> Result<Self> {
        let file = GuardedFile::new(blob, may_grow)?;
        let mut start = [0; Compression::MAGIC_LEN];
        file.read_at(&mut start, 0)?;
        let compression = Compression::of(&start);
        let mut input = Self { compression, file: Some(file.clone()), ..Self::of(Source::new(file.clone())) };
        let has_restarts = match compression {
            Compression::None => return Ok(input),
            Compression::Gzip => true,
            Compression::Zstd => SeekTable::of(&*file.blob).is_some_and(|table| table.has_short_frames),
            Compression::Lz4 | Compression::Envelope(_) => false,
        };
        input.unpack_file(file, has_restarts);
        Ok(input)
    }

    fn unpack_file(&mut self, file: Arc<GuardedFile>, has_restarts: bool) {
        let compression = self.compression;
        let restarts = has_restarts.then(Restarts::default);
        let raw = ProgressReader::of_file(file.clone(), 0, self.consumed.clone());
        let resume = move |place: &Restart, window: &[u8]| {
            let start = place.packed.saturating_sub(place.boundary.is_some().into());
            decompress::resume(
                Box::new(ProgressReader::of_file(file.clone(), start, Arc::default())),
                compression,
                place,
                window,
            )
        };
        let rewinder = restarts.clone().map(|restarts| Rewinder::new(restarts, Box::new(resume)));
        self.unpack(Box::new(raw), restarts, rewinder);
    }

    /// Returns a copy of the input for one of several passes over it. A compressed file is decompressed again for each
    /// pass. A pipe can be read only once, so all of it is kept on disk.
    pub(crate) fn for_pass(&self) -> Self {
        let mut input = self.clone();
        match (&self.file, &self.unpacked) {
            (Some(file), Some(unpacked)) => input.unpack_file(file.clone(), unpacked.has_restarts()),
            _ => input.is_kept = true,
        }
        input
    }

    /// Returns a copy of the input for random access. A compressed file is decompressed into a temporary file, which
    /// makes each read cheap.
    pub(crate) fn for_many_seeks(&self) -> Self {
        let mut input = Self { is_kept: true, ..self.clone() };
        if let (Some(file), Some(_)) = (&self.file, &self.unpacked) {
            input.indexed_at = None;
            input.unpack_file(file.clone(), false);
        }
        input
    }

    /// Whether it is known to be read over a network.
    pub(crate) fn is_remote(&self) -> bool {
        self.indexed_at.as_ref().is_some_and(|location| location.storage_kind() == StorageKind::Remote)
    }

    /// Whether a saved index makes it possible to read any part of the input without reading all that precedes it.
    pub(crate) fn is_seekable(&self) -> bool {
        self.unpacked.as_ref().is_none_or(|unpacked| unpacked.has_restarts())
    }

    /// Declares that this pass will not read anything before `offset` again, so those bytes can be discarded.
    #[inline]
    pub(crate) fn release(&self, offset: u64) {
        if !self.is_kept {
            self.source.release(offset);
        }
    }

    fn of_pipe(mut file: Box<dyn Read + Send>) -> Result<Self> {
        let mut input = Self::of(Source::memory(Vec::new()));
        let mut pipe = ProgressReader {
            from: Box::new(move |buf, _| file.read(buf)),
            offset: 0,
            consumed: input.consumed.clone(),
        };
        let mut start = Vec::new();
        pipe.by_ref().take(Compression::MAGIC_LEN as u64).read_to_end(&mut start)?;
        input.compression = Compression::of(&start);
        input.unpack(Box::new(io::Cursor::new(start).chain(pipe)), None, None);
        Ok(input)
    }

    /// Sets `source` to the decompressed bytes of `raw`.
    fn unpack(&mut self, raw: ByteStream, restarts: Option<Restarts>, rewinder: Option<Rewinder>) {
        let unpacked =
            Unpacked::new(decompress::stream(raw, self.compression, self.after_envelope.clone(), restarts), rewinder);
        self.source = Source::new(unpacked.clone());
        self.unpacked = Some(unpacked);
    }

    pub fn of(source: Source) -> Self {
        Self {
            source,
            compression: Compression::None,
            allows_newer: false,
            is_kept: false,
            indexed_at: None,
            indexes_any_size: false,
            path_in_errors: None,
            following_commands: FollowingCommands::Unexpected,
            is_archive: false,
            file: None,
            unpacked: None,
            consumed: Arc::default(),
            after_envelope: Arc::default(),
        }
    }

    /// Adds the file's path to an error, if the input is one of several files.
    pub(crate) fn blame(&self, error: Error) -> Error {
        error.in_file(self.path_in_errors.clone())
    }

    /// Returns the bytes as they are stored, unless the input is a pipe. Reads of them are not guarded.
    pub(crate) fn blob(&self) -> Option<&dyn Blob> {
        self.file.as_ref().map(|file| &*file.blob)
    }

    /// Returns the current version of the stored bytes, unless the input is a pipe.
    pub(crate) fn version(&self) -> Option<Version> {
        self.blob()?.version().ok()
    }

    /// Returns the last bytes as they are stored, unless the input is a pipe or is shorter than that.
    pub(crate) fn last_bytes<const N: usize>(&self) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.blob()?.read_exact_at(&mut bytes, self.size()?.checked_sub(N as u64)?).ok()?;
        Some(bytes)
    }

    /// Returns the size on disk, unless the input is a pipe.
    pub(crate) fn size(&self) -> Option<u64> {
        self.file.as_ref().map(|file| file.len)
    }

    /// Returns the offset in the file or pipe that reading has reached. For compressed data, it counts compressed
    /// bytes.
    pub(crate) fn position(&self) -> u64 {
        self.plain().map_or(&*self.consumed, |file| &file.position).load(Ordering::Relaxed)
    }

    /// Returns the fraction of the file that has been read, given the offset that a reader has just reached in the
    /// uncompressed data. It is 0 for a pipe, whose size is unknown.
    pub(crate) fn fraction(&self, offset: u64) -> f64 {
        let position = if self.compression == Compression::None { offset } else { self.position() };
        self.size().map_or(0.0, |size| position as f64 / size.max(1) as f64)
    }

    /// Fails if the file's bytes have changed since it was opened.
    pub(crate) fn check(&self) -> Result<()> {
        self.source.read_at(&mut [0], 0)?;
        Ok(())
    }

    /// Checks the file like [`Input::check`], and returns the guard's generation number. If two calls return the same
    /// number, the bytes that were read directly from [`Input::blob`] between them are the original ones.
    pub(crate) fn generation(&self) -> Result<u64> {
        match self.plain() {
            Some(file) => Ok(file.generation()?),
            None => Ok(0),
        }
    }

    /// Whether the file on disk still holds the bytes that were read from it. After a `touch`, this reads them all
    /// again.
    pub(crate) fn is_file_intact(&self) -> io::Result<bool> {
        self.file.as_ref().map_or(Ok(false), |file| file.is_intact())
    }

    /// Whether a read has found a block whose CRC differs from the one in the saved index.
    pub(crate) fn has_crc_mismatch(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.has_crc_mismatch())
    }

    /// Call this after linking the file, or after renaming another file over it. Both change its ctime, which would
    /// otherwise look like a `touch` and cost a comparison.
    pub(crate) fn note_renamed(&self) {
        if let Some(file) = &self.file {
            file.note_renamed();
        }
    }

    fn plain(&self) -> Option<&GuardedFile> {
        match self.compression {
            Compression::None => self.file.as_deref(),
            _ => None,
        }
    }

    /// Reads the bytes of the file that have not been read yet. If there is a saved index, that also verifies them.
    pub(crate) fn see_all(&self) -> io::Result<()> {
        self.file.as_ref().map_or(Ok(()), |file| file.see_all())
    }

    /// Returns the CRC of the file up to the end of each block; see [`crate::rdb::crc::MarkedCrc`].
    pub(crate) fn marks(&self) -> io::Result<Vec<u64>> {
        self.file.as_ref().map_or(Ok(Vec::new()), |file| file.marks())
    }

    pub(crate) fn save_restarts(&self, file: &PageFile) -> io::Result<Option<SavedRestarts>> {
        self.unpacked.as_ref().map_or(Ok(None), |unpacked| unpacked.save_restarts(file))
    }

    /// Makes later reads use a saved index: its marks verify each block, and its restart points allow seeks in
    /// compressed data.
    pub(crate) fn rely_on(&self, marks: SavedMarks, restarts: Option<SavedRestarts>) {
        if let Some((unpacked, restarts)) = self.unpacked.as_ref().zip(restarts) {
            unpacked.rely_on(marks.file.clone(), restarts);
        }
        if let Some(file) = &self.file {
            file.rely_on(marks);
        }
    }

    /// Returns the first 512 uncompressed bytes, or as many of them as can be read.
    pub(crate) fn start(&self) -> Result<Vec<u8>> {
        let mut start = vec![0; 512];
        let mut len = 0;
        while len < start.len() {
            match self.source.read_at(&mut start[len..], len as u64) {
                Ok(read @ 1..) => len += read,
                Err(error) if len == 0 || deferred_work(&error).is_some() => return Err(error.into()),
                // Ignore an error after the first bytes: a later read gets it again, and reports it with its offset.
                _ => break,
            }
        }
        start.truncate(len);
        Ok(start)
    }

    /// Whether the input is neither a dump, nor JSONL, nor one of the files that [`sniff`] recognises. It is also true
    /// if the start cannot be read.
    pub(crate) fn is_of_no_known_kind(&self) -> bool {
        let is_known = |start: Vec<u8>| {
            Format::from_header(&start).is_ok() || start.starts_with(b"{") || sniff::by_content(&start).is_some()
        };
        !self.start().is_ok_and(is_known)
    }

    /// Returns `tail` if it has to be reported. Returns [`Tail::Nothing`] if the AOF reader handles those bytes, or if
    /// they are commands that the user has chosen to ignore.
    pub(crate) fn unseen(&self, tail: Tail) -> Tail {
        match (self.following_commands, tail) {
            (FollowingCommands::Replayed, _) => Tail::Nothing,
            (FollowingCommands::Ignored, Tail::Commands | Tail::CommandsElsewhere) => Tail::Nothing,
            _ => tail,
        }
    }

    /// Returns a walker that starts at the header and verifies the checksum.
    pub fn walker(&self) -> Result<Walker> {
        let walker = Walker::open(self.source.clone()).map_err(|error| {
            if matches!(error.fault(), Fault::Foreign(_))
                && let Ok(start) = self.start()
                && let Some(named) = sniff::by_content(&start)
            {
                return named;
            }
            error
        })?;
        if walker.format.is_known() || self.allows_newer {
            return Ok(walker);
        }
        let why = format!(
            "its format, {}, is too new: this rdbfs knows up to {}",
            walker.format,
            walker.format.nearest_known()
        );
        Err(Error::unsupported(why).advise(Advice::AllowNewer))
    }

    /// Returns the format and the aux fields at the start of the file. The fields make the format more precise than the
    /// header alone does.
    pub fn preface(&self) -> Result<(Format, Fields)> {
        let mut walker = self.walker()?;
        let mut fields = Vec::new();
        // Stop quietly at damage, or after an absurd number of fields. The full walk deals with both later.
        while fields.len() < 256
            && walker.reader.peek(1).is_ok_and(|ahead| ahead.first() == Some(&op::AUX))
            && let Ok(Record::Aux { name, value }) = walker.advance()
        {
            fields.push((name, value));
        }
        Ok((walker.format, fields))
    }

    pub fn format(&self) -> Result<Format> {
        self.preface().map(|preface| preface.0)
    }

    /// Returns the bytes that follow the frame of a Valkey envelope. They are known only once the frame has been read
    /// to its end.
    pub(crate) fn after_envelope(&self) -> Option<Source> {
        self.after_envelope.get().map(|(_, rest)| rest.clone())
    }

    /// Reads what follows the dump, once the walker has passed the end record. Reading to the end also makes a
    /// decompressor verify its own checksum.
    pub(crate) fn finish(&self, walker: &mut Walker) -> Result<Tail> {
        let mut tail = Tail::read(&mut Reader::new(self.source.clone(), walker.reader.offset()))?;
        self.source.reaches(u64::MAX)?;
        if let (Tail::Nothing, Some((at, rest))) = (tail, self.after_envelope.get()) {
            tail = Tail::read(&mut Reader::new(rest.clone(), 0))?.moved_by(*at);
        }
        if self.unseen(tail) == Tail::Commands {
            let advice = Advice::ReplayOrNot;
            return Err(Error::new(Fault::Partial("commands follow the dump, so its values may be stale".into()))
                .advise(advice));
        }
        Ok(if tail == Tail::Nothing && walker.aof == AofRole::Base { Tail::CommandsElsewhere } else { tail })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::rdb::deferred::without_waiting;
    use crate::source::compression::EnvelopeCodec;

    #[test]
    fn a_decompressor_goes_on_after_a_deferred_comparison() {
        let bytes: Vec<u8> =
            (0..100_000_u64).flat_map(|n| crate::rdb::crc::checksum(&n.to_le_bytes()).to_le_bytes()).collect();
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(&bytes).unwrap();
        let mut lz4 = lz4::EncoderBuilder::new().build(EnvelopeCodec::Lz4.envelope().to_vec()).unwrap();
        lz4.write_all(&bytes).unwrap();
        for packed in [gzip.finish().unwrap(), zstd::encode_all(&bytes[..], 1).unwrap(), lz4.finish().0] {
            for touched_at in [0, 300_000] {
                let mut file = tempfile::tempfile().unwrap();
                file.write_all(&packed).unwrap();
                let source = Input::of_blob(Arc::new(file.try_clone().unwrap()), false).unwrap().source;
                assert!(source.reaches(touched_at).unwrap());
                file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1)).unwrap();
                let mut read = vec![0; bytes.len()];
                without_waiting(|| {
                    let error = source.read_up_to(&mut read, 0).unwrap_err();
                    deferred_work(&error).unwrap().run();
                    source.read_up_to(&mut read, 0).unwrap();
                });
                assert!(read == bytes);
            }
        }
    }
}
