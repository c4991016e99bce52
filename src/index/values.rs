//! Decodes values on demand, and keeps the results in caches whose size in bytes is bounded.

use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::{ByteLru, CacheKey};
use super::collection::{BlockCache, IndexedCollection, SavedLookup};
use super::large::{Seeker, SharedBytes};
use super::saved::value_index::{ValueIndex, ValueIndexes};
use super::wait::Answer;
use crate::rdb::{Error, Fault, Result, Source, StoredValue, Text};
use crate::source::page_file::PageFile;

pub struct ValueCache {
    collections: Mutex<ByteLru<CacheKey, Arc<IndexedCollection>>>,
    blocks: BlockCache,
    seekers: Mutex<ByteLru<CacheKey, Arc<Seeker>>>,
    /// The value indexes from saved indexes, each with the ID of the source that it describes.
    value_indexes: Vec<(u64, ValueIndexes)>,
}

impl ValueCache {
    pub(crate) const DEFAULT_LIMIT: u64 = 128 << 20;

    pub fn new(limit: u64) -> Self {
        Self {
            collections: Mutex::new(ByteLru::new(limit / 8 * 5)),
            blocks: Arc::new(Mutex::new(ByteLru::new(limit / 8))),
            seekers: Mutex::new(ByteLru::new(limit / 8)),
            value_indexes: Vec::new(),
        }
    }

    pub(crate) fn with_value_indexes(self, value_indexes: Vec<(u64, ValueIndexes)>) -> Self {
        Self { value_indexes, ..self }
    }

    fn value_index(&self, (source, offset): CacheKey) -> Result<Option<(Arc<PageFile>, ValueIndex)>> {
        let Some((_, value_indexes)) = self.value_indexes.iter().find(|(id, _)| *id == source) else { return Ok(None) };
        Ok(value_indexes.at(offset)?.map(|index| (value_indexes.file.clone(), index)))
    }

    /// Whether a saved index has a value index for this value, so that an element can be found without walking the
    /// value.
    pub(crate) fn has_value_index(&self, value: &StoredValue) -> bool {
        self.value_index((value.source.id(), value.at)).is_ok_and(|index| index.is_some())
    }

    /// Returns the index of a collection. The index grows only as far as lookups need.
    pub(crate) fn collection(&self, value: &StoredValue) -> Result<Arc<IndexedCollection>> {
        let key = (value.source.id(), value.at);
        let known = self.collections.lock().get(&key);
        let collection = match known {
            Some(collection) => collection,
            None => match self.value_index(key)? {
                Some((file, ValueIndex::Collection(saved))) => {
                    IndexedCollection::open(value, self.blocks.clone(), Some(SavedLookup::new(file, saved)))?
                }
                _ => IndexedCollection::open(value, self.blocks.clone(), None)?,
            },
        };
        self.collections.lock().put(key, collection.clone(), collection.weight());
        Ok(collection)
    }

    /// Reads `len` bytes of a string from `offset` on, or fewer if the string ends first.
    pub fn read(&self, text: &Text<'static>, offset: u64, len: u64) -> Answer<SharedBytes> {
        let range = offset.min(text.size())..offset.saturating_add(len).min(text.size());
        let within = range.start as usize..range.end as usize;
        match text {
            Text::Borrowed(bytes) => Ok(bytes[within].to_vec().into()),
            Text::Shared(bytes) => Ok(SharedBytes { bytes: bytes.clone(), range: within }),
            Text::Paged(pages) => {
                let mut bytes = vec![0; within.len()];
                Source::new(pages.clone()).read_up_to(&mut bytes, range.start).map_err(Error::from)?;
                Ok(bytes.into())
            }
            Text::Large(large) if large.packed.is_none() => {
                let mut bytes = vec![0; within.len()];
                if large.source.read_up_to(&mut bytes, large.at + range.start).map_err(Error::from)? < bytes.len() {
                    return Err(Error::new(Fault::Truncated).at(large.at).into());
                }
                Ok(bytes.into())
            }
            Text::Large(large) => {
                let key = (large.source.id(), large.at);
                let mut seekers = self.seekers.lock();
                let seeker = match seekers.get(&key) {
                    Some(seeker) => seeker,
                    None => match self.value_index(key)? {
                        Some((file, ValueIndex::Checkpoints(section))) => {
                            Seeker::new(large.clone(), Some((file, section)))
                        }
                        _ => Seeker::new(large.clone(), None),
                    },
                };
                seekers.put(key, seeker.clone(), seeker.weight());
                drop(seekers);
                seeker.read(range)
            }
        }
    }

    pub(crate) fn cached_bytes(&self) -> u64 {
        self.collections.lock().weight() + self.blocks.lock().weight() + self.seekers.lock().weight()
    }
}
