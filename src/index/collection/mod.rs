//! The index of one collection: the offsets of its blocks, and a hash table from element names to ordinals. It is built
//! in steps, and only as far as a lookup needs.

mod saved_lookup;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::cache::{ByteLru, CacheKey};
use super::table::{HashTable, MAX_ENTRIES, NameHasher, Ordinal};
use super::wait::{Answer, Blocked, Wait};
use crate::rdb::blocks::{BlockBuffers, Blocks};
use crate::rdb::deferred::Deferred;
use crate::rdb::element::score_order;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Error, Extra, Kind, Layout, Name, Reader, Result, StoredValue};
use crate::sys::memory;
use crate::text::names::Ident;
pub(crate) use saved_lookup::SavedLookup;

pub(crate) type Block = Arc<[Arc<Element<'static>>]>;
pub(crate) type BlockCache = Arc<Mutex<ByteLru<CacheKey, Block>>>;

/// The number of elements in the first step. Steps then double up to `FULL_STEP`, which takes a few milliseconds.
const FIRST_STEP: u64 = 256;
const FULL_STEP: u64 = 128 << 10;
/// How long a lookup waits for a running step before it returns a [`Wait`]. A step that takes longer is the final sort,
/// or is waiting for the disk.
const PATIENCE: Duration = Duration::from_millis(10);

/// The complete index of a collection, which exists once every block has been read.
pub(crate) struct CollectionIndex {
    pub(crate) count: u64,
    pub(crate) extra: Extra,
    /// The latest expiry among the elements, if every element has one.
    pub(crate) last_expiry: Option<i64>,
    /// The offset and first ordinal of each block, followed by an entry for the end of the last block.
    blocks: Vec<(u64, Ordinal)>,
    ranks: Ranks,
}

/// How the stored order relates to the order of a listing.
enum Ranks {
    Same,
    /// Servers write large sorted sets from the highest score down.
    Reversed,
    Table(Vec<u32>),
}

impl CollectionIndex {
    pub(crate) fn ordinal_at(&self, rank: u64) -> Ordinal {
        match &self.ranks {
            Ranks::Same => rank,
            Ranks::Reversed => self.count - 1 - rank,
            Ranks::Table(ordinals) => ordinals[rank as usize].into(),
        }
    }

    pub(crate) fn block_count(&self) -> usize {
        self.blocks.len() - 1
    }

    /// Returns the number of the block that holds an ordinal. An ordinal past the end gives the last block.
    pub(crate) fn block_of(&self, ordinal: Ordinal) -> usize {
        block_of(&self.blocks[..self.block_count()], ordinal)
    }

    pub(crate) fn bytes_of(&self, blocks: Range<usize>) -> Range<u64> {
        self.blocks[blocks.start].0..self.blocks[blocks.end].0
    }

    pub(crate) fn first_of(&self, block: usize) -> Ordinal {
        self.blocks[block].1
    }
}

fn block_of(blocks: &[(u64, Ordinal)], ordinal: Ordinal) -> usize {
    blocks.partition_point(|block| block.1 <= ordinal).saturating_sub(1)
}

struct Progress {
    cursor: Blocks,
    reader: Reader,
    blocks: Vec<(u64, Ordinal)>,
    table: HashTable,
    last_expiry: Option<i64>,
    trend: Trend,
    outcome: Option<Result<Arc<CollectionIndex>>>,
}

/// Tracks whether the elements are stored in rank order, in reverse rank order, or in neither.
#[derive(Default)]
struct Trend {
    previous: Option<(f64, Option<u64>)>,
    previous_member: Vec<u8>,
    rises: bool,
    falls: bool,
}

impl Trend {
    #[inline]
    fn follow(&mut self, element: &Element<'_>) {
        let (score, member) = (element.value.score(), element.name.bytes());
        let index = if let Name::Index(index) = element.name { Some(index) } else { None };
        if let Some(before) = self.previous.replace((score, index)) {
            let order =
                score_order(before.0, score).then_with(|| (before.1, &self.previous_member[..]).cmp(&(index, member)));
            self.rises |= order.is_lt();
            self.falls |= order.is_gt();
        }
        member.clone_into(&mut self.previous_member);
    }
}

pub(crate) struct IndexedCollection {
    pub(crate) value: StoredValue,
    /// The block cursor in its state before the first block.
    pub(crate) head: Blocks,
    hasher: NameHasher,
    progress: Mutex<Progress>,
    weight: AtomicU64,
    cache: BlockCache,
    /// The collection's value index, if a saved index has one. While it is usable, `progress` does not advance.
    saved_lookup: Option<SavedLookup>,
}

impl IndexedCollection {
    pub(crate) fn open(value: &StoredValue, cache: BlockCache, saved_lookup: Option<SavedLookup>) -> Result<Arc<Self>> {
        let mut reader = value.reader();
        let head = Blocks::open(&mut reader, value.layout)?;
        let table = HashTable::default();
        let (cursor, last_expiry) = (head.clone(), Some(i64::MIN));
        let progress =
            Progress { cursor, reader, blocks: Vec::new(), table, last_expiry, trend: Trend::default(), outcome: None };
        let (hasher, weight) = (NameHasher::default(), AtomicU64::new(1024));
        let collection =
            Self { value: value.clone(), head, hasher, progress: Mutex::new(progress), weight, cache, saved_lookup };
        if collection.saved_lookup.is_some() {
            return Ok(Arc::new(collection));
        }
        collection.step(if value.is_long { FIRST_STEP } else { u64::MAX });
        if let Some(Err(error)) = &collection.progress.lock().outcome
            && Deferred::behind(error).is_some()
        {
            return Err(error.clone());
        }
        Ok(Arc::new(collection))
    }

    pub(crate) fn weight(&self) -> u64 {
        self.weight.load(Ordering::Relaxed)
    }

    fn step(&self, elements: u64) {
        let mut guard = self.progress.lock();
        let progress = &mut *guard;
        if progress.outcome.is_some() {
            return;
        }
        progress.outcome = self.read_blocks(progress, elements).transpose();
        let mut held = progress.reader.buffered() + 16 * progress.blocks.len() as u64;
        if let Some(outcome) = &progress.outcome {
            progress.reader = self.value.reader();
            held = outcome.as_ref().map_or(0, |whole| {
                16 * whole.blocks.len() as u64
                    + if matches!(whole.ranks, Ranks::Table(_)) { 4 * whole.count } else { 0 }
            });
        }
        self.weight.store(1024 + progress.table.bytes() + held, Ordering::Relaxed);
        // Hand the lock over, so that a waiting request runs before the next step.
        MutexGuard::unlock_fair(guard);
    }

    fn read_blocks(&self, progress: &mut Progress, elements: u64) -> Result<Option<Arc<CollectionIndex>>> {
        let Progress { cursor, reader, blocks, table, last_expiry, trend, .. } = progress;
        let (kind, expected) = (self.value.kind, self.head.remaining.min(MAX_ENTRIES) as usize);
        let (stop, mut scratch, mut hashes) =
            (cursor.seen.saturating_add(elements), BlockBuffers::default(), Vec::new());
        while cursor.remaining > 0 && cursor.seen < stop {
            let start = (reader.offset(), cursor.seen);
            let (mut next, known) = (cursor.clone(), hashes.len());
            let read = next.next(reader, &mut scratch, &mut |element| {
                if kind != Kind::List {
                    hashes.push(self.hasher.of_name(0, &element.name));
                }
                if matches!(kind, Kind::Zset | Kind::Array) {
                    trend.follow(element);
                }
                *last_expiry = last_expiry.zip(element.expires).map(|(last, this)| last.max(this));
                Ok(())
            });
            if let Err(error) = read.and(check_count(next.seen)) {
                table.extend(&hashes[..known], 0);
                return Err(error);
            }
            *cursor = next;
            blocks.push(start);
        }
        table.reserve(hashes.len(), expected)?;
        table.extend(&hashes, expected);
        if cursor.remaining > 0 {
            return Ok(None);
        }
        let end = (reader.offset(), cursor.seen);
        let extra = match self.value.layout {
            Layout::Stream(level) => Extra::Stream(StreamMeta::read(reader, level)?.into()),
            _ => cursor.cursor.map_or(Extra::None, Extra::Cursor),
        };
        let ranks = match (trend.rises, trend.falls) {
            (_, false) => Ranks::Same,
            (false, true) => Ranks::Reversed,
            (true, true) => Ranks::Table(self.sort(cursor.seen)?),
        };
        blocks.push(end);
        let (blocks, last_expiry) = (std::mem::take(blocks), last_expiry.filter(|_| cursor.seen > 0));
        Ok(Some(Arc::new(CollectionIndex { count: cursor.seen, extra, last_expiry, blocks, ranks })))
    }

    /// Returns the ordinals in rank order, for a collection that is stored unsorted. To save memory, it loads the names
    /// only of elements whose scores are tied.
    fn sort(&self, count: u64) -> Result<Vec<u32>> {
        // Each element needs a score and an ordinal in a vector that grows by doubling, and an entry in the result.
        memory::check_available(count * 40)?;
        let mut scores: Vec<(f64, u32)> = Vec::new();
        self.each(|element| scores.push((element.value.score(), scores.len() as u32)))?;
        scores.sort_unstable_by(|a, b| score_order(a.0, b.0));
        let ties = |a: &(f64, u32), b: &(f64, u32)| score_order(a.0, b.0).is_eq();
        let mut tied: Vec<u32> =
            scores.chunk_by(ties).filter(|run| run.len() > 1).flatten().map(|entry| entry.1).collect();
        tied.sort_unstable();
        let (mut names, mut ordinal) = (Vec::with_capacity(tied.len()), 0);
        self.each(|element| {
            if tied.get(names.len()) == Some(&ordinal) {
                names.push(element.name.detached());
            }
            ordinal += 1;
        })?;
        for run in scores.chunk_by_mut(ties).filter(|run| run.len() > 1) {
            run.sort_by_cached_key(|entry| tied.binary_search(&entry.1).ok().and_then(|at| names.get(at)));
        }
        Ok(scores.into_iter().map(|entry| entry.1).collect())
    }

    fn each(&self, mut visit: impl FnMut(&Element<'_>)) -> Result<()> {
        self.value.open(|value| {
            value.walk(&mut |element| {
                visit(element);
                Ok(())
            })
        })?;
        Ok(())
    }

    fn whole_of(self: &Arc<Self>, progress: &Progress) -> Answer<Arc<CollectionIndex>> {
        if let Some(outcome) = &progress.outcome {
            return Ok(outcome.clone()?);
        }
        let (collection, elements) = (self.clone(), progress.cursor.seen.clamp(FIRST_STEP, FULL_STEP));
        Err(Blocked::NotYet(Wait::new(move || collection.step(elements))))
    }

    fn progress(self: &Arc<Self>) -> Answer<MutexGuard<'_, Progress>> {
        self.progress.try_lock_for(PATIENCE).ok_or_else(|| {
            let collection = self.clone();
            Blocked::NotYet(Wait::new(move || drop(collection.progress.lock())))
        })
    }

    pub(crate) fn whole(self: &Arc<Self>) -> Answer<Arc<CollectionIndex>> {
        if let Some(answer) = self.ask_saved(|saved_lookup| saved_lookup.whole(self)) {
            return answer;
        }
        self.whole_of(&*self.progress()?)
    }

    /// Decodes a block, given its offset and first ordinal.
    fn block(&self, (offset, first): (u64, Ordinal)) -> Result<Block> {
        let place = (self.value.source.id(), offset);
        if let Some(block) = self.cache.lock().get(&place) {
            return Ok(block);
        }
        let (elements, _) = self.decode(offset, first)?;
        let weight = 128 + elements.iter().map(|element| element.weight()).sum::<u64>();
        let block: Block = elements.into();
        self.cache.lock().put(place, block.clone(), weight);
        Ok(block)
    }

    /// Decodes a block without using the cache. It also returns the cursor after the block.
    pub(crate) fn decode(&self, offset: u64, first: Ordinal) -> Result<(Vec<Arc<Element<'static>>>, Blocks)> {
        let remaining = if self.head.layout.is_plain() { self.head.remaining.saturating_sub(first) } else { 1 };
        let mut cursor = Blocks { remaining, seen: first, ..self.head.clone() };
        let mut elements = Vec::new();
        cursor.next(
            &mut Reader::new(self.value.source.clone(), offset),
            &mut BlockBuffers::default(),
            &mut |element| {
                elements.push(Arc::new(element.detached()));
                Ok(())
            },
        )?;
        Ok((elements, cursor))
    }

    /// Returns the block that holds an ordinal, together with the block's first ordinal. Returns `None` past the last
    /// element.
    pub(crate) fn block_at(self: &Arc<Self>, ordinal: Ordinal) -> Answer<Option<(Ordinal, Block)>> {
        if let Some(answer) = self.ask_saved(|saved_lookup| saved_lookup.block_at(self, ordinal)) {
            return answer;
        }
        let progress = self.progress()?;
        let start = match &progress.outcome {
            _ if ordinal >= progress.cursor.seen => return self.whole_of(&progress).map(|_| None),
            Some(Ok(whole)) => whole.blocks[whole.block_of(ordinal)],
            _ => progress.blocks[block_of(&progress.blocks, ordinal)],
        };
        drop(progress);
        Ok(Some((start.1, self.block(start)?)))
    }

    pub(crate) fn element(self: &Arc<Self>, ordinal: Ordinal) -> Answer<Option<Arc<Element<'static>>>> {
        Ok(self.block_at(ordinal)?.and_then(|(first, block)| block.get((ordinal - first) as usize).cloned()))
    }

    pub(crate) fn find(self: &Arc<Self>, ident: &Ident) -> Answer<Option<(Ordinal, Arc<Element<'static>>)>> {
        if let Ident::Whole(Name::Position(position)) = ident {
            let Some(ordinal) = position.index() else { return Ok(None) };
            return Ok(self.element(ordinal)?.map(|element| (ordinal, element)));
        }
        if let Some(answer) = self.ask_saved(|saved_lookup| saved_lookup.find(self, ident)) {
            return answer;
        }
        let (candidates, whole) = {
            let progress = self.progress()?;
            (progress.table.candidates(self.hasher.of_ident(0, ident)).collect::<Vec<_>>(), self.whole_of(&progress))
        };
        for ordinal in candidates {
            if let Some(element) = self.element(ordinal)?.filter(|element| ident.matches(&element.name)) {
                return Ok(Some((ordinal, element)));
            }
        }
        whole.map(|_| None)
    }
}

fn check_count(count: u64) -> Result<()> {
    if count <= MAX_ENTRIES {
        return Ok(());
    }
    Err(Error::unsupported(format!("a collection has more than the limit of {MAX_ENTRIES} elements")))
}
