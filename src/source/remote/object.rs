//! One version of an object, read in ranges. Every range is tied to that version.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use object_store::client::HttpResponse;
use object_store::{GetOptions, GetRange, ObjectMeta};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::bucket::{Client, Place, Service};
use super::errors::StoreError;
use super::network::{runtime, wait_for};
use super::outages;
use super::pieces::{ObjectId, PIECES, Piece, Pieces};
use super::transport::header;
use crate::rdb::deferred::{self, Deferred};
use crate::rdb::source::ReadAt;
use crate::source::blob::{Blob, Version};
use crate::source::compression::Compression;

const PAGE: u64 = 4 << 10;
/// Enough for the header of a dump, or for the facts at the end of an index.
const FIRST_PLAIN: u64 = 128 << 10;
/// Enough for the first frame of seekable zstd.
const FIRST_PACKED: u64 = 256 << 10;
/// Enough for a key that lies across two blocks of a plain dump, so that it takes one request.
const SMALLEST_PLAIN: u64 = 128 << 10;
/// The same for two frames of seekable zstd, if the data compresses as usual.
const SMALLEST_PACKED: u64 = 448 << 10;
/// An index identifies a compressed dump by this much of its end.
const PACKED_END: u64 = 160 << 10;
const LARGEST_PIECE: u64 = 2 << 20;
/// A reader who has taken this much in a row gets the next pieces fetched side by side.
const LONG_STREAK: u64 = 512 << 10;
const FURTHEST_AHEAD: u64 = 16 << 20;
/// The threads of a scan read up to this far behind the one that is ahead.
const KEPT_BEHIND: u64 = 6 << 20;
/// A body that came whole is kept in memory if it is at most this long.
const SHORT_BODY: u64 = 1 << 20;

pub(super) struct Object {
    place: Place,
    meta: ObjectMeta,
    id: ObjectId,
    is_compressed: bool,
    smallest_piece: u64,
}

/// What the first request for an object has brought.
pub(super) enum Opened {
    Blob(Arc<dyn Blob>),
    /// The server gives no ranges, or does not say which version a range is of.
    Once(Box<dyn Read + Send>),
}

/// Returns the version of an object with this ETag. Stores differ in whether they quote it.
pub(super) fn version_of(tag: Option<&str>, len: u64, modified: i64) -> Version {
    let inode = xxh3_64(tag.unwrap_or_default().trim_matches('"').as_bytes());
    // An index distrusts a change time without nanoseconds, but here the tag shows every write.
    Version { len, inode, modified: (modified, 0), changed: (modified, 1), ..Version::default() }
}

pub(super) fn version_in(meta: &ObjectMeta) -> Version {
    version_of(meta.e_tag.as_deref(), meta.size, meta.last_modified.timestamp())
}

struct BodyReader {
    pieces: BoxStream<'static, Result<Bytes, StoreError>>,
    latest: Bytes,
}

impl Read for BodyReader {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        while self.latest.is_empty() {
            let Some(next) = wait_for(async { self.pieces.next().await.transpose() })? else { return Ok(0) };
            self.latest = next;
        }
        let count = buf.len().min(self.latest.len());
        buf[..count].copy_from_slice(&self.latest.split_to(count));
        Ok(count)
    }
}

fn read_once(response: HttpResponse) -> io::Result<Opened> {
    let len: Option<u64> = header(&response, "content-length").and_then(|len| len.parse().ok());
    let pieces =
        response.into_body().bytes_stream().map(|piece| piece.map_err(|error| StoreError::of_transport(&error)));
    let mut body = BodyReader { pieces: pieces.fuse().boxed(), latest: Bytes::new() };
    if len.is_none_or(|len| len > SHORT_BODY) {
        return Ok(Opened::Once(Box::new(body)));
    }
    let mut bytes = Vec::new();
    body.read_to_end(&mut bytes)?;
    Ok(Opened::Blob(Arc::new(bytes)))
}

async fn get(
    client: Client,
    place: &Place,
    options: GetOptions,
) -> object_store::Result<(ObjectMeta, Range<u64>, Bytes)> {
    let result = client.objects.get_opts(&place.key, options).await?;
    Ok((result.meta.clone(), result.range.clone(), result.bytes().await?))
}

/// Which end of an object is read first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Start,
    Last,
}

/// Learns an object's size and version with the request that also fetches its first piece. `name` is its URL.
pub(super) fn open(place: Place, name: &str, end: End) -> io::Result<Opened> {
    let looks_compressed = Compression::for_name(name.as_ref()) != Compression::None;
    let range = match (end, &place.bucket.service) {
        // Azure has no ranges from the end.
        (End::Last, Service::Azure { .. }) => GetRange::Bounded(0..PAGE),
        (End::Last, _) => GetRange::Suffix(FIRST_PLAIN),
        (End::Start, _) => GetRange::Bounded(0..if looks_compressed { FIRST_PACKED } else { FIRST_PLAIN }),
    };
    let options = GetOptions { range: Some(range), ..GetOptions::default() };
    let (first, seen) = runtime()?.block_on(place.bucket.attempt(None, |client| get(client, &place, options.clone())));
    let (meta, range, bytes) = match (first, seen.whole) {
        (_, Some(response)) => return read_once(response),
        // Only an empty object has no first byte.
        (Err(StoreError::Status(416, _)), _) => return Ok(Opened::Blob(Arc::new(Vec::new()))),
        (first, None) => first?,
    };
    if meta.e_tag.is_none() && meta.last_modified.timestamp() == 0 {
        let whole = wait_for(
            place.bucket.run(async |client| client.objects.get_opts(&place.key, GetOptions::default()).await),
        )?;
        let pieces = whole.into_stream().map(|piece| piece.map_err(|error| StoreError::of_transport(&error)));
        return Ok(Opened::Once(Box::new(BodyReader { pieces: pieces.fuse().boxed(), latest: Bytes::new() })));
    }
    let id = xxh3_128(format!("{name} {:?}", version_in(&meta)).as_bytes());
    let is_compressed = end == End::Start && Compression::of(&bytes) != Compression::None;
    let smallest_piece = match end {
        End::Start if is_compressed => SMALLEST_PACKED,
        End::Start => SMALLEST_PLAIN,
        End::Last => PAGE,
    };
    let mut pieces = PIECES.lock();
    let gap = pieces.gap_around(id, range.start);
    if !range.is_empty()
        && bytes.len() as u64 == range.end - range.start
        && gap.start <= range.start
        && range.end <= gap.end
    {
        let piece = pieces.add(id, range, 0);
        piece.is_wanted.store(true, Ordering::Relaxed);
        piece.fill(Ok(bytes));
    }
    Ok(Opened::Blob(Arc::new(Object { place, meta, id, is_compressed, smallest_piece })))
}

async fn fetch(place: &Place, opened: &ObjectMeta, range: Range<u64>) -> Result<Bytes, StoreError> {
    // A weak tag never satisfies `If-Match`, and a server may ignore the header. So the answer is compared as well.
    let if_match = opened.e_tag.clone().filter(|tag| !tag.starts_with("W/"));
    let options = GetOptions { range: Some(range.clone().into()), if_match, ..GetOptions::default() };
    match place.bucket.run(|client| get(client, place, options.clone())).await {
        Ok((meta, ..)) if version_in(&meta) != version_in(opened) => Err(StoreError::Replaced),
        Ok((_, _, bytes)) if bytes.len() as u64 == range.end - range.start => Ok(bytes),
        Ok(_) => Err(StoreError::Unreachable("a range came cut short".into())),
        Err(StoreError::Missing | StoreError::Status(416, _)) => Err(StoreError::Replaced),
        Err(error) => Err(error),
    }
}

impl Object {
    fn start_fetch(&self, pieces: &mut Pieces, range: Range<u64>, streak: u64) -> io::Result<Arc<Piece>> {
        let (runtime, place, meta) = (runtime()?, self.place.clone(), self.meta.clone());
        let piece = pieces.add(self.id, range, streak);
        let filled = piece.clone();
        runtime.spawn(async move { filled.fill(fetch(&place, &meta, filled.range.clone()).await) });
        Ok(piece)
    }

    /// Fetches a range that no piece has the start of. The more has been read in a row, the more it takes.
    fn fetch_missing(&self, pieces: &mut Pieces, wanted: Range<u64>) -> io::Result<Arc<Piece>> {
        let gap = pieces.gap_around(self.id, wanted.start);
        let mut start = wanted.start / PAGE * PAGE;
        if self.is_compressed {
            start = start.min(self.meta.size.saturating_sub(PACKED_END));
        }
        start = start.max(gap.start);
        let before = start.checked_sub(1).and_then(|offset| pieces.at(self.id, offset));
        let streak = before.map_or(0, |before| before.streak + before.len());
        let least = match streak {
            0 => self.smallest_piece,
            // A decompressor looks a little beyond its frames, which is no sign of a scan.
            SMALLEST_PACKED => FIRST_PLAIN,
            _ => streak,
        };
        let end = wanted.end.next_multiple_of(PAGE).max(start + least).min(wanted.start + LARGEST_PIECE);
        self.start_fetch(pieces, start..end.min(gap.end).min(self.meta.size), streak)
    }

    fn fetch_ahead(&self, pieces: &mut Pieces, from: &Piece) -> io::Result<()> {
        let (mut at, mut streak) = (from.range.end, from.streak + from.len());
        let limit = (at + (8 * streak).min(FURTHEST_AHEAD)).min(self.meta.size);
        while at < limit {
            let next = match pieces.at(self.id, at) {
                Some(next) => next,
                None if !pieces.may_fetch_ahead() => break,
                None => {
                    let end =
                        (at + streak.min(LARGEST_PIECE)).min(pieces.gap_around(self.id, at).end).min(self.meta.size);
                    self.start_fetch(pieces, at..end, streak)?
                }
            };
            (at, streak) = (next.range.end, streak + next.len());
        }
        Ok(())
    }

    /// Returns the piece that has, or will have, the start of a range.
    fn piece_for(&self, wanted: Range<u64>) -> io::Result<Arc<Piece>> {
        let pieces = &mut *PIECES.lock();
        let found = pieces.at(self.id, wanted.start);
        let piece = match found {
            Some(failed) if failed.has_failed_unheard() => {
                pieces.remove(self.id, failed.range.start);
                self.fetch_missing(pieces, wanted)?
            }
            Some(piece) => piece,
            None => self.fetch_missing(pieces, wanted)?,
        };
        pieces.note_use(self.id, piece.range.start);
        if !piece.is_wanted.swap(true, Ordering::Relaxed) && piece.streak >= LONG_STREAK {
            // A scan does not come back, so it must neither hold memory nor push out what others have read.
            let passed = piece.range.start.checked_sub(KEPT_BEHIND).and_then(|offset| pieces.at(self.id, offset));
            if let Some(passed) = passed.filter(|passed| passed.streak >= LONG_STREAK) {
                pieces.remove(self.id, passed.range.start);
            }
            self.fetch_ahead(pieces, &piece)?;
        }
        Ok(piece)
    }
}

impl ReadAt for Object {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let end = offset.saturating_add(buf.len() as u64).min(self.meta.size);
        let (mut at, mut failing_since) = (offset, None);
        while at < end {
            let piece = self.piece_for(at..end)?;
            if piece.bytes.get().is_none() && !deferred::may_wait() {
                return Err(Deferred::error(move || _ = piece.bytes.wait()));
            }
            let bytes = match piece.bytes.wait() {
                Ok(bytes) => bytes,
                Err(error) => {
                    PIECES.lock().remove(self.id, piece.range.start);
                    if !error.is_passing()
                        || !outages::should_retry(failing_since.get_or_insert_with(Instant::now).elapsed())
                    {
                        return Err(error.clone().into());
                    }
                    std::thread::sleep(Duration::from_secs(1));
                    continue;
                }
            };
            let count = (end.min(piece.range.end) - at) as usize;
            buf[(at - offset) as usize..][..count]
                .copy_from_slice(&bytes[(at - piece.range.start) as usize..][..count]);
            at += count as u64;
        }
        Ok((at - offset) as usize)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.meta.size)
    }
}

impl Blob for Object {
    /// This never changes, because a read of any other version fails.
    fn version(&self) -> io::Result<Version> {
        Ok(version_in(&self.meta))
    }

    /// A web server's tag is often only the size and the time in seconds.
    fn shows_every_write(&self) -> bool {
        !matches!(self.place.bucket.service, Service::Web(_))
    }

    fn expect_read(&self, offset: u64, len: u64) {
        let (pieces, end) = (&mut *PIECES.lock(), offset.saturating_add(len).min(self.meta.size));
        if offset < end && pieces.at(self.id, offset).is_none() {
            let _ = self.fetch_missing(pieces, offset..end);
        }
    }
}
