//! The file format of a saved index: sections of bytes, stored in pages that each have a checksum.
//!
//! Every page is verified when it is read, so the file needs no fsync, and it is safe even if it is truncated, changed
//! or mixed with another index. A page's checksum is seeded with the file's random ID and the page's number, so a page
//! from elsewhere fails too. The first fault marks the whole file as unusable.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::blob::Blob;
use super::remote::StoreError;
use crate::rdb::crc;
use crate::rdb::deferred::deferred_work;
use crate::sys::random;

const PAGE: usize = 4096;
const PAYLOAD: usize = PAGE - 8;
const PAGES_PER_WRITE: usize = 64;
/// The digit is the version of the format. Raise it with any change to what is saved, or to how a scan interprets a
/// dump.
const MAGIC: [u8; 16] = *b"RDBFS-INDEX 2\n\0\0";

/// A run of bytes in the file. Each section starts on a new page.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Section {
    pub(crate) first_page: u64,
    pub(crate) len: u64,
}

/// The content of the last page. One request to an object store then gets it together with the sections before it.
#[derive(Serialize, Deserialize)]
struct IndexHeader {
    magic: [u8; 16],
    id: u64,
    pages: u64,
    root: Section,
}

pub(crate) struct PageFile {
    blob: Arc<dyn Blob>,
    pub(crate) id: u64,
    /// The number of pages that the file has so far.
    pages: Mutex<u64>,
    page_limit: u64,
    is_broken: AtomicBool,
}

fn unusable() -> io::Error {
    io::Error::other("the saved index is damaged")
}

impl PageFile {
    pub(crate) fn create(file: File, size_limit: u64) -> Self {
        let page_limit = size_limit / PAGE as u64;
        Self { blob: Arc::new(file), id: random(), pages: Mutex::new(0), page_limit, is_broken: AtomicBool::new(false) }
    }

    /// Returns the file and its root section, which is the one that was passed to [`Self::finish`].
    pub(crate) fn open(blob: Arc<dyn Blob>) -> io::Result<(Self, Section)> {
        let mut page = [0; PAGE];
        let last = (blob.version()?.len / PAGE as u64).checked_sub(1).ok_or_else(unusable)?;
        blob.read_exact_at(&mut page, last * PAGE as u64)?;
        let IndexHeader { magic, id, pages, root } = postcard::from_bytes(&page).map_err(|_| unusable())?;
        if magic != MAGIC || Some(blob.version()?.len) != pages.checked_mul(PAGE as u64) {
            return Err(unusable());
        }
        let opened = Self { blob, id, pages: Mutex::new(pages), page_limit: pages, is_broken: AtomicBool::new(false) };
        opened.verify(last, &page)?;
        Ok((opened, root))
    }

    pub(crate) fn finish(&self, root: Section) -> io::Result<()> {
        let last = *self.pages.lock();
        let header = IndexHeader { magic: MAGIC, id: self.id, pages: last + 1, root };
        let mut page = [0; PAGE];
        postcard::to_slice(&header, &mut page).map_err(io::Error::other)?;
        self.seal(last, &mut page);
        self.on_disk()?.write_all_at(&page, last * PAGE as u64)
    }

    /// Returns the file on disk. An index that is being written always has one.
    pub(crate) fn on_disk(&self) -> io::Result<&File> {
        self.blob.local_file().ok_or_else(|| io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn is_broken(&self) -> bool {
        self.is_broken.load(Ordering::Relaxed)
    }

    /// Marks the file as unusable, and returns the error that says so.
    pub(crate) fn fault(&self) -> io::Error {
        self.is_broken.store(true, Ordering::Relaxed);
        unusable()
    }

    fn checksum(&self, number: u64, page: &[u8]) -> [u8; 8] {
        crc::continued(self.id.wrapping_add(number), &page[..PAYLOAD]).to_le_bytes()
    }

    fn seal(&self, number: u64, page: &mut [u8]) {
        let checksum = self.checksum(number, page);
        page[PAYLOAD..].copy_from_slice(&checksum);
    }

    fn verify(&self, number: u64, page: &[u8]) -> io::Result<()> {
        if page[PAYLOAD..] == self.checksum(number, page) { Ok(()) } else { Err(self.fault()) }
    }

    /// Announces a short [`Self::read`]. See [`Blob::expect_read`].
    pub(crate) fn expect_read(&self, section: Section, offset: u64, len: u64) {
        let first = section.first_page.saturating_add(offset / PAYLOAD as u64);
        let pages = (offset % PAYLOAD as u64 + len).div_ceil(PAYLOAD as u64);
        self.blob.expect_read(first.saturating_mul(PAGE as u64), pages * PAGE as u64);
    }

    /// Reads `len` bytes of a section.
    pub(crate) fn read(&self, section: Section, offset: u64, len: u64) -> io::Result<Vec<u8>> {
        let room = self.page_limit.saturating_sub(section.first_page).saturating_mul(PAYLOAD as u64);
        if offset.saturating_add(len) > section.len.min(room) {
            return Err(self.fault());
        }
        let first = section.first_page + offset / PAYLOAD as u64;
        let skipped = offset as usize % PAYLOAD;
        let size = (skipped + len as usize).div_ceil(PAYLOAD) * PAGE;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(size)?;
        bytes.resize(size, 0);
        self.blob.read_exact_at(&mut bytes, first * PAGE as u64).map_err(|error| {
            // Scanning the whole dump is no way around a network that is slow or down.
            let is_passing =
                deferred_work(&error).is_some() || StoreError::behind(&error).is_some_and(StoreError::is_passing);
            if is_passing { error } else { self.fault() }
        })?;
        for page in 0..size / PAGE {
            self.verify(first + page as u64, &bytes[page * PAGE..][..PAGE])?;
            bytes.copy_within(page * PAGE..page * PAGE + PAYLOAD, page * PAYLOAD);
        }
        bytes.truncate(skipped + len as usize);
        bytes.drain(..skipped);
        Ok(bytes)
    }

    /// Reads some of the numbers that [`Self::append_numbers`] wrote.
    pub(crate) fn numbers(&self, section: Section, first: u64, count: u64) -> io::Result<Vec<u64>> {
        let bytes = self.read(section, first.saturating_mul(8), count.saturating_mul(8))?;
        Ok(bytes.as_chunks().0.iter().map(|number| u64::from_le_bytes(*number)).collect())
    }

    pub(crate) fn value<T: DeserializeOwned>(&self, section: Section) -> io::Result<T> {
        postcard::from_bytes(&self.read(section, 0, section.len)?).map_err(|_| self.fault())
    }

    pub(crate) fn append(&self, write: impl FnOnce(&mut SectionWriter<'_>) -> io::Result<()>) -> io::Result<Section> {
        let pages = self.pages.lock();
        let section = Section { first_page: *pages, len: 0 };
        let mut writer = SectionWriter { file: self, pages, section, pending: Vec::new() };
        write(&mut writer)?;
        writer.write_pages(writer.pending.len().div_ceil(PAYLOAD))?;
        Ok(writer.section)
    }

    pub(crate) fn append_numbers(&self, numbers: impl IntoIterator<Item = u64>) -> io::Result<Section> {
        self.append(|out| numbers.into_iter().try_for_each(|number| out.write_all(&number.to_le_bytes())))
    }

    pub(crate) fn append_value(&self, value: &impl Serialize) -> io::Result<Section> {
        self.append(|out| out.write_all(&postcard::to_allocvec(value).map_err(io::Error::other)?))
    }
}

pub(crate) struct SectionWriter<'f> {
    file: &'f PageFile,
    pages: MutexGuard<'f, u64>,
    section: Section,
    pending: Vec<u8>,
}

impl SectionWriter<'_> {
    fn write_pages(&mut self, count: usize) -> io::Result<()> {
        if *self.pages + count as u64 > self.file.page_limit {
            return Err(io::Error::new(io::ErrorKind::StorageFull, "the index is larger than the cache may be"));
        }
        let mut pages = vec![0; count * PAGE];
        for (number, (page, payload)) in (*self.pages..).zip(pages.chunks_mut(PAGE).zip(self.pending.chunks(PAYLOAD))) {
            page[..payload.len()].copy_from_slice(payload);
            self.file.seal(number, page);
        }
        self.file.on_disk()?.write_all_at(&pages, *self.pages * PAGE as u64)?;
        *self.pages += count as u64;
        self.pending.drain(..self.pending.len().min(count * PAYLOAD));
        Ok(())
    }
}

impl Write for SectionWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.extend_from_slice(bytes);
        self.section.len += bytes.len() as u64;
        if self.pending.len() >= PAGES_PER_WRITE * PAYLOAD {
            self.write_pages(self.pending.len() / PAYLOAD)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written() -> (File, Vec<u8>) {
        let bytes: Vec<u8> = (0..300_000_u32).map(|n| (n % 251) as u8).collect();
        let pages = PageFile::create(tempfile::tempfile().unwrap(), u64::MAX);
        pages.append_numbers([1, 2]).unwrap();
        pages.finish(pages.append(|out| out.write_all(&bytes)).unwrap()).unwrap();
        (pages.on_disk().unwrap().try_clone().unwrap(), bytes)
    }

    #[test]
    fn any_range_reads_back() {
        let (file, bytes) = written();
        let (pages, root) = PageFile::open(Arc::new(file)).unwrap();
        for (offset, len) in [(0, 0), (0, 300_000), (4087, 2), (4088, 4088), (299_999, 1), (300_000, 0)] {
            assert_eq!(pages.read(root, offset as u64, len as u64).unwrap(), bytes[offset..offset + len]);
        }
        assert!(pages.read(root, 299_999, 2).is_err());
    }

    #[test]
    fn a_page_of_zeros_or_from_another_place_or_file_is_noticed() {
        let page = |file: &File, number: u64| {
            let mut page = [0; PAGE];
            file.read_exact_at(&mut page, number * PAGE as u64).unwrap();
            page
        };
        for case in 0..3 {
            let (file, _) = written();
            let wrong = [[0; PAGE], page(&file, 3), page(&written().0, 2)][case];
            file.write_all_at(&wrong, 2 * PAGE as u64).unwrap();
            let (pages, root) = PageFile::open(Arc::new(file)).unwrap();
            assert!(pages.read(root, 0, 10).is_ok() && !pages.is_broken());
            assert!(pages.read(root, 5000, 10).is_err() && pages.is_broken());
        }
    }
}
