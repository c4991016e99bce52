//! Answers lookups in a collection from its value index in a saved index, so that the collection is never walked.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::{Block, CollectionIndex, IndexedCollection, Ranks};
use crate::index::cache::ByteLru;
use crate::index::saved::table::SavedTable;
use crate::index::saved::value_index::{SavedCollection, SavedRanks};
use crate::index::table::{NameHasher, Ordinal};
use crate::index::wait::{Answer, Blocked, Wait, blocking};
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Extra, Layout, Reader, Result, StoredValue};
use crate::source::page_file::PageFile;
use crate::sys::memory;
use crate::text::names::Ident;

pub(crate) struct SavedLookup {
    file: Arc<PageFile>,
    saved: SavedCollection,
    /// The complete index. It is loaded only when something needs the rank order or the end of the collection.
    whole: OnceLock<Result<Arc<CollectionIndex>>>,
}

impl IndexedCollection {
    /// Indexes a whole collection, and writes the result into a saved index.
    pub(crate) fn save(value: &StoredValue, file: &PageFile) -> Result<SavedCollection> {
        let collection = Self::open(value, Arc::new(Mutex::new(ByteLru::new(0))), None)?;
        let whole = blocking(|| collection.whole())?;
        Ok(SavedCollection {
            count: whole.count,
            last_expiry: whole.last_expiry,
            blocks: file.append_numbers(whole.blocks.iter().flat_map(|(offset, first)| [*offset, *first]))?,
            ranks: match &whole.ranks {
                Ranks::Same => SavedRanks::Same,
                Ranks::Reversed => SavedRanks::Reversed,
                Ranks::Table(ordinals) => SavedRanks::Table(file.append_value(ordinals)?),
            },
            seed: collection.hasher.seed,
            table: SavedTable::write(&collection.progress.lock().table, file)?,
        })
    }

    /// Runs a query on the saved value index. Returns `None` if there is none, or if it has turned out to be unusable.
    pub(crate) fn ask_saved<T>(&self, ask: impl FnOnce(&SavedLookup) -> Answer<T>) -> Option<Answer<T>> {
        let saved_lookup = self.saved_lookup.as_ref().filter(|saved_lookup| !saved_lookup.file.is_broken())?;
        Some(ask(saved_lookup)).filter(|answer| answer.is_ok() || !saved_lookup.file.is_broken())
    }
}

fn failed(error: io::Error) -> Blocked {
    crate::rdb::Error::from(error).into()
}

impl SavedLookup {
    pub(crate) fn new(file: Arc<PageFile>, saved: SavedCollection) -> Self {
        Self { file, saved, whole: OnceLock::new() }
    }

    pub(crate) fn block_at(
        &self,
        collection: &IndexedCollection,
        ordinal: Ordinal,
    ) -> Answer<Option<(Ordinal, Block)>> {
        if ordinal >= self.saved.count {
            return Ok(None);
        }
        let start = match self.whole.get() {
            Some(Ok(whole)) => whole.blocks[whole.block_of(ordinal)],
            _ => self.saved.block_of(&self.file, ordinal).map_err(failed)?,
        };
        Ok(Some((start.1, collection.block(start)?)))
    }

    pub(crate) fn find(
        &self,
        collection: &Arc<IndexedCollection>,
        ident: &Ident,
    ) -> Answer<Option<(Ordinal, Arc<Element<'static>>)>> {
        let hash = NameHasher { seed: self.saved.seed }.of_ident(0, ident);
        for ordinal in self.saved.table.candidates(&self.file, hash).map_err(failed)? {
            if let Some(element) = collection.element(ordinal)?.filter(|element| ident.matches(&element.name)) {
                return Ok(Some((ordinal, element)));
            }
        }
        Ok(None)
    }

    pub(crate) fn whole(&self, collection: &Arc<IndexedCollection>) -> Answer<Arc<CollectionIndex>> {
        if let Some(whole) = self.whole.get() {
            return Ok(whole.clone()?);
        }
        let collection = collection.clone();
        Err(Blocked::NotYet(Wait::new(move || {
            if let Some(saved_lookup) = &collection.saved_lookup {
                saved_lookup.whole.get_or_init(|| saved_lookup.load(&collection));
            }
        })))
    }

    fn load(&self, collection: &IndexedCollection) -> Result<Arc<CollectionIndex>> {
        let Self { file, saved, .. } = self;
        let numbers = file.numbers(saved.blocks, 0, saved.blocks.len / 8)?;
        let blocks: Vec<(u64, Ordinal)> =
            numbers.as_chunks().0.iter().map(|[offset, first]| (*offset, *first)).collect();
        let (ranks, ranks_size) = match saved.ranks {
            SavedRanks::Same => (Ranks::Same, 0),
            SavedRanks::Reversed => (Ranks::Reversed, 0),
            SavedRanks::Table(section) => {
                memory::check_available(section.len.saturating_mul(4))?;
                (Ranks::Table(file.value(section)?), 4 * section.len)
            }
        };
        let has_all_ranks = !matches!(&ranks, Ranks::Table(ordinals) if ordinals.len() as u64 != saved.count);
        let ([(_, 0), .., (end, _)], true) = (&blocks[..], has_all_ranks && blocks.is_sorted()) else {
            return Err(file.fault().into());
        };
        let extra = match collection.value.layout {
            Layout::Stream(level) => {
                Extra::Stream(StreamMeta::read(&mut Reader::new(collection.value.source.clone(), *end), level)?.into())
            }
            _ => collection.head.cursor.map_or(Extra::None, Extra::Cursor),
        };
        collection.weight.store(1024 + saved.blocks.len + ranks_size, Ordering::Relaxed);
        Ok(Arc::new(CollectionIndex { count: saved.count, extra, last_expiry: saved.last_expiry, blocks, ranks }))
    }
}
