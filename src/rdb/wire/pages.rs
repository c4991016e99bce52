//! A string that is edited in memory. It is held in pages that its versions share, so a small edit of a large value
//! copies one page, and no allocation is larger than a page.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fmt, io};

use super::allocation::LARGE_STRING;
use super::source::ReadAt;

/// The size of a page. A string of one page is then as quick to handle as one in a reader's buffer.
pub(crate) const PAGE: u64 = LARGE_STRING;

/// Counts the bytes in all pages that are alive. A page that several versions share counts once.
#[derive(Clone, Debug, Default)]
pub struct Meter(Arc<AtomicU64>);

impl Meter {
    pub(crate) fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

struct Page {
    bytes: Vec<u8>,
    meter: Meter,
}

impl Page {
    fn copy_of(bytes: &[u8], meter: &Meter) -> io::Result<Self> {
        let mut page = Self { bytes: Vec::new(), meter: meter.clone() };
        page.resize(bytes.len())?;
        page.bytes.copy_from_slice(bytes);
        Ok(page)
    }

    fn resize(&mut self, len: usize) -> io::Result<()> {
        let old = self.bytes.len();
        if self.bytes.try_reserve_exact(len.saturating_sub(old)).is_err() {
            return Err(io::Error::from_raw_os_error(libc::ENOMEM));
        }
        self.bytes.resize(len, 0);
        self.bytes.shrink_to_fit();
        self.meter.0.fetch_add(len as u64, Ordering::Relaxed);
        self.meter.0.fetch_sub(old as u64, Ordering::Relaxed);
        Ok(())
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        self.meter.0.fetch_sub(self.bytes.len() as u64, Ordering::Relaxed);
    }
}

/// A string in pages. All but the last are full, and none is empty. A method that fails leaves the string unchanged.
#[derive(Clone)]
pub struct Pages {
    pages: Vec<Arc<Page>>,
    meter: Meter,
}

impl Pages {
    pub fn new(meter: &Meter) -> Self {
        Self { pages: Vec::new(), meter: meter.clone() }
    }

    pub(crate) fn size(&self) -> u64 {
        match self.pages.last() {
            Some(last) => (self.pages.len() as u64 - 1) * PAGE + last.bytes.len() as u64,
            None => 0,
        }
    }

    /// The bytes, if they lie in one piece.
    pub(crate) fn contiguous(&self) -> Option<&[u8]> {
        match &self.pages[..] {
            [] => Some(b""),
            [only] => Some(&only.bytes),
            _ => None,
        }
    }

    pub(crate) fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        self.pages.iter().map(|page| &page.bytes[..])
    }

    /// The bytes from `offset` to the end of their page.
    pub(crate) fn piece_at(&self, offset: u64) -> &[u8] {
        let page = self.pages.get((offset / PAGE) as usize);
        page.and_then(|page| page.bytes.get((offset % PAGE) as usize..)).unwrap_or_default()
    }

    /// The most memory that writing `range` can take.
    pub(crate) fn cost_of(self: &Arc<Self>, range: Range<u64>) -> u64 {
        let size = self.size();
        let touched = self.pages.iter().take(range.end.div_ceil(PAGE) as usize);
        let mut cost = range.end.saturating_sub(size);
        for page in touched.skip((range.start.min(size) / PAGE) as usize) {
            if Arc::strong_count(self) > 1 || Arc::strong_count(page) > 1 {
                cost += page.bytes.len() as u64;
            }
        }
        cost
    }

    /// Returns a page for writing, after copying it if another version shares it.
    fn own(&mut self, number: usize) -> io::Result<&mut Page> {
        let page = &mut self.pages[number];
        if Arc::get_mut(page).is_none() {
            *page = Arc::new(Page::copy_of(&page.bytes, &self.meter)?);
        }
        Arc::get_mut(page).ok_or_else(|| io::Error::other("a new page is shared"))
    }

    fn zeros(&self, len: u64) -> io::Result<Arc<Page>> {
        let mut page = Page::copy_of(b"", &self.meter)?;
        page.resize(len as usize)?;
        Ok(Arc::new(page))
    }

    /// Truncates the string, or extends it with zeros.
    pub(crate) fn resize(&mut self, size: u64) -> io::Result<()> {
        let count = size.div_ceil(PAGE) as usize;
        let len_of = |number: usize| (size - number as u64 * PAGE).min(PAGE);
        let mut added: Vec<Arc<Page>> = Vec::new();
        for number in self.pages.len()..count {
            // All the full pages of a hole share one page of zeros, so making a hole takes no time.
            match added.last() {
                Some(full) if len_of(number) == PAGE => added.push(full.clone()),
                _ => added.push(self.zeros(len_of(number))?),
            }
        }
        if let Some(last) = self.pages.len().min(count).checked_sub(1)
            && self.pages[last].bytes.len() as u64 != len_of(last)
        {
            self.own(last)?.resize(len_of(last) as usize)?;
        }
        self.pages.truncate(count);
        self.pages.append(&mut added);
        Ok(())
    }

    pub fn write(&mut self, mut offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        let (size, end) = (self.size(), offset + bytes.len() as u64);
        if end > size {
            self.resize(end)?;
        }
        for number in offset / PAGE..end.div_ceil(PAGE) {
            if let Err(error) = self.own(number as usize) {
                // The page at the old end is no longer shared, so truncating allocates nothing.
                self.resize(size)?;
                return Err(error);
            }
        }
        while !bytes.is_empty() {
            let room = &mut self.own((offset / PAGE) as usize)?.bytes[(offset % PAGE) as usize..];
            let (now, later) = bytes.split_at(bytes.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            offset += now.len() as u64;
            bytes = later;
        }
        Ok(())
    }

    /// The ranges in which this string differs from `older`. Resizing `older` and writing these ranges gives this
    /// string. Each range lies within one page.
    pub(crate) fn differences(&self, older: &Self) -> impl Iterator<Item = Range<u64>> {
        self.pages.iter().enumerate().filter_map(move |(number, page)| {
            let old = older.pages.get(number);
            if old.is_some_and(|old| Arc::ptr_eq(old, page)) {
                return None;
            }
            let (old, new) = (old.map_or(&[][..], |old| &old.bytes), &page.bytes[..]);
            let start = matching_len(old.chunks(BLOCK), new.chunks(BLOCK));
            let mut end = new.len();
            if let Some(old_rest) = old.get(start..end) {
                end -= matching_len(old_rest.rchunks(BLOCK), new[start..].rchunks(BLOCK));
            }
            let base = number as u64 * PAGE;
            (start < end).then_some(base + start as u64..base + end as u64)
        })
    }

    pub(crate) fn has_at(&self, mut offset: u64, mut bytes: &[u8]) -> bool {
        while !bytes.is_empty() {
            let piece = self.piece_at(offset);
            let len = piece.len().min(bytes.len());
            if len == 0 || piece[..len] != bytes[..len] {
                return false;
            }
            offset += len as u64;
            bytes = &bytes[len..];
        }
        true
    }
}

/// The granularity of [`Pages::differences`], in bytes.
const BLOCK: usize = 256;

fn matching_len<'a>(old: impl Iterator<Item = &'a [u8]>, new: impl Iterator<Item = &'a [u8]>) -> usize {
    old.zip(new).take_while(|(old, new)| old == new).map(|(old, _)| old.len()).sum()
}

impl ReadAt for Pages {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let piece = self.piece_at(offset);
        let count = piece.len().min(buf.len());
        buf[..count].copy_from_slice(&piece[..count]);
        Ok(count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.size())
    }
}

impl fmt::Debug for Pages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pages({} bytes)", self.size())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_of(pages: &Pages) -> Vec<u8> {
        pages.pieces().flatten().copied().collect()
    }

    #[test]
    fn edits_follow_a_vector_and_leave_older_versions_alone() {
        let meter = Meter::default();
        let (mut pages, mut plain) = (Pages::new(&meter), Vec::new());
        let places = [0, 1, PAGE - 1, PAGE, PAGE + 1, 4 * PAGE, 2 * PAGE + 700, 5];
        for (round, at) in places.iter().cycle().step_by(3).take(60).enumerate() {
            let (older, older_plain) = (pages.clone(), plain.clone());
            if round % 5 == 4 {
                pages.resize(*at).unwrap();
                plain.resize(*at as usize, 0);
            } else {
                let bytes = vec![round as u8; [1, 300, PAGE as usize + 2][round % 3]];
                let range = *at as usize..*at as usize + bytes.len();
                pages.write(*at, &bytes).unwrap();
                plain.resize(plain.len().max(range.end), 0);
                plain[range].copy_from_slice(&bytes);
            }
            assert!(bytes_of(&pages) == plain && bytes_of(&older) == older_plain, "round {round}");
            let mut patched = older_plain;
            patched.resize(plain.len(), 0);
            for range in pages.differences(&older) {
                let range = range.start as usize..range.end as usize;
                patched[range.clone()].copy_from_slice(&plain[range]);
            }
            assert!(patched == plain, "round {round}");
        }
        drop(pages);
        assert_eq!(meter.bytes(), 0);
    }

    #[test]
    fn an_append_to_a_shared_string_takes_one_page() {
        let meter = Meter::default();
        let older = Pages::of(&vec![7; 10 * PAGE as usize + 100].into(), &meter).unwrap();
        let mut newer = older.clone();
        assert_eq!(newer.cost_of(older.size()..older.size() + 5), 105);
        Arc::make_mut(&mut newer).write(older.size(), b"12345").unwrap();
        assert_eq!(meter.bytes(), older.size() + 105);
        assert_eq!(newer.differences(&older).map(|range| range.end - range.start).sum::<u64>(), 105);
    }
}
