//! Restart points: the places from which compressed data can be decompressed without reading what precedes them.
//!
//! The start of a zstd frame or of a gzip member is one. So is the boundary between two deflate blocks inside a member,
//! provided that its window is kept: the last 32 KiB of output, to which the next block may refer.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::source::page_file::{PageFile, Section};
use crate::source::scratch::Scratch;

/// The least distance between restart points inside a gzip member, in uncompressed bytes. Decompressing this much takes a few milliseconds.
pub(crate) const SPACING: u64 = 2 << 20;
/// The same for frames, which need no window. It is short, so that a key in an object store costs one small request.
pub(crate) const FRAME_SPACING: u64 = 256 << 10;
const MAX_WINDOW: usize = 32 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Restart {
    pub(crate) unpacked: u64,
    pub(crate) packed: u64,
    /// The extra state that a restart inside a gzip member needs. `None` at the start of a frame or member.
    pub(crate) boundary: Option<BlockBoundary>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct BlockBoundary {
    /// The number of bits of the byte before `packed` that belong to the next deflate block.
    pub(crate) bits: u8,
    /// The range of the window among the stored windows, each of which is compressed with zstd.
    window: Range<u64>,
}

/// The restart points as a saved index stores them.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedRestarts {
    pub(crate) unpacked_len: u64,
    places: Vec<Restart>,
    windows: Section,
}

fn last_up_to(places: &[Restart], offset: u64) -> Restart {
    places[..places.partition_point(|place| place.unpacked <= offset)].last().cloned().unwrap_or_default()
}

impl SavedRestarts {
    pub(crate) fn before(&self, offset: u64) -> Restart {
        last_up_to(&self.places, offset)
    }

    pub(crate) fn window(&self, file: &PageFile, boundary: &BlockBoundary) -> io::Result<Vec<u8>> {
        let packed =
            file.read(self.windows, boundary.window.start, boundary.window.end.saturating_sub(boundary.window.start))?;
        zstd::bulk::decompress(&packed, MAX_WINDOW).map_err(|_| file.fault())
    }
}

/// The restart points that the first pass has found so far. Clones share the same list.
#[derive(Clone, Default)]
pub(crate) struct Restarts(Arc<Mutex<RestartList>>);

#[derive(Default)]
struct RestartList {
    places: Vec<Restart>,
    windows: Option<Arc<Scratch>>,
}

impl Restarts {
    pub(crate) fn is_due(&self, unpacked: u64, spacing: u64) -> bool {
        unpacked >= self.0.lock().places.last().map_or(0, |last| last.unpacked) + spacing
    }

    pub(crate) fn add_frame(&self, unpacked: u64, packed: u64) {
        self.0.lock().places.push(Restart { unpacked, packed, boundary: None });
    }

    pub(crate) fn add_boundary(&self, unpacked: u64, packed: u64, bits: u8, window: &[u8]) -> io::Result<()> {
        let window = zstd::bulk::compress(window, 1)?;
        let list = &mut *self.0.lock();
        let file = match &mut list.windows {
            Some(file) => file,
            none => none.insert(Scratch::open()?),
        };
        let start = file.append(&window)?;
        let kept = start..start + window.len() as u64;
        list.places.push(Restart { unpacked, packed, boundary: Some(BlockBoundary { bits, window: kept }) });
        Ok(())
    }

    pub(crate) fn before(&self, offset: u64) -> Restart {
        last_up_to(&self.0.lock().places, offset)
    }

    fn packed_window(&self, boundary: &BlockBoundary) -> io::Result<Vec<u8>> {
        let mut packed = vec![0; (boundary.window.end - boundary.window.start) as usize];
        self.0
            .lock()
            .windows
            .as_ref()
            .ok_or(io::ErrorKind::NotFound)?
            .read_exact_at(&mut packed, boundary.window.start)?;
        Ok(packed)
    }

    pub(crate) fn window(&self, boundary: &BlockBoundary) -> io::Result<Vec<u8>> {
        zstd::bulk::decompress(&self.packed_window(boundary)?, MAX_WINDOW)
    }

    pub(crate) fn save(&self, file: &PageFile, unpacked_len: u64) -> io::Result<SavedRestarts> {
        let mut places = self.0.lock().places.clone();
        let windows = file.append(|out| {
            let mut end = 0;
            for boundary in places.iter_mut().filter_map(|place| place.boundary.as_mut()) {
                let window = self.packed_window(boundary)?;
                out.write_all(&window)?;
                boundary.window = end..end + window.len() as u64;
                end = boundary.window.end;
            }
            Ok(())
        })?;
        Ok(SavedRestarts { unpacked_len, places, windows })
    }
}
