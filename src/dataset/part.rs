//! One of the dumps that hold a dataset's keys.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::select::{ExactName, Selector};
use super::shards::Shard;
use crate::aof::replay::mask::Mask;
use crate::aof::replay::replayed::Replayed;
use crate::gaps::{Gaps, Note};
use crate::index::keys::ScanSummary;
use crate::index::saved::SavedIndex;
use crate::index::slots::SlotSample;
use crate::index::{Snapshot, blocking};
use crate::rdb::Result;
use crate::source::input::Input;
use crate::source::tail::Tail;

#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) input: Input,
    /// The number of the server whose data it is.
    pub(crate) node: usize,
    pub(crate) shard: Option<Shard>,
    /// What a replay hides of it, if it is the base of an AOF.
    pub(crate) mask: Option<Arc<Mask>>,
    /// Whether a replay has made it or read it. It can then be read any number of times, in any order.
    pub(crate) is_replayed: bool,
    /// Its index, once that has been looked for.
    index: Arc<OnceLock<Option<Arc<Snapshot>>>>,
}

/// What is known of a part once it has been read to its end.
#[derive(Clone, Default)]
pub(crate) struct PartEnd {
    pub(crate) tail: Tail,
    /// This is filled in only for a shard.
    pub(crate) slots: SlotSample,
}

impl Part {
    pub(crate) fn of_dump(input: Input, node: usize, shard: Option<Shard>) -> Self {
        Self { input, node, shard, mask: None, is_replayed: false, index: Arc::default() }
    }

    /// The changed keys come first, because their format also holds all that the base has.
    pub(crate) fn of_replay(replayed: &Replayed, node: usize, shard: Option<&Shard>) -> Vec<Self> {
        let part = |input: &Input| Self { is_replayed: true, ..Self::of_dump(input.clone(), node, shard.cloned()) };
        let mut parts = vec![part(&replayed.changed)];
        if let Some(base) = &replayed.base {
            let index = Arc::new(OnceLock::from(Some(base.clone())));
            parts.push(Self { mask: Some(replayed.mask.clone()), index, ..part(&base.input) });
        }
        parts
    }

    pub(crate) fn for_pass(&self) -> Self {
        if self.is_replayed { self.clone() } else { Self { input: self.input.for_pass(), ..self.clone() } }
    }

    pub(crate) fn notes(&self) -> Gaps {
        let mut notes = Gaps::default();
        if let Some(path) = SavedIndex::rejected(&self.input) {
            notes.note(Note::RejectedIndex(path));
        }
        if self.input.allows_newer
            && let Ok(format) = self.input.format()
            && !format.is_known()
        {
            notes.note(Note::NewerFormat(format));
        }
        notes.about(self.shard_path())
    }

    pub(crate) fn shard_path(&self) -> Option<&Arc<Path>> {
        self.shard.as_ref().map(|shard| &shard.path)
    }

    /// Returns a complete index of the part, if there is one that needs no scan of a stored file.
    pub(crate) fn index(&self) -> Result<Option<Arc<Snapshot>>> {
        if self.index.get().is_none() {
            let opened = if self.is_replayed {
                Some(Snapshot::open(self.input.clone())?)
            } else {
                let saved = SavedIndex::search(&self.input).found;
                saved.map(|saved| Snapshot::from_saved(self.input.clone(), &saved)).transpose()?
            };
            let _ = self.index.set(opened);
        }
        let Some(Some(snapshot)) = self.index.get() else { return Ok(None) };
        blocking(|| snapshot.ending())?;
        Ok(Some(snapshot.clone()))
    }

    /// Returns the index, if [`Self::index`] or a replay has opened one already.
    pub(crate) fn opened_index(&self) -> Option<Arc<Snapshot>> {
        self.index.get()?.clone()
    }

    pub(crate) fn end_in(&self, ending: &ScanSummary) -> PartEnd {
        PartEnd { tail: self.input.unseen(ending.tail), slots: ending.slots.clone() }
    }

    /// Returns the db in which the dataset shows the keys of a stored db, unless they have been flushed.
    pub(crate) fn shown_db(&self, stored: u32) -> Option<u32> {
        self.mask.as_ref().map_or(Some(stored), |mask| mask.dbs.shown(stored))
    }

    pub(crate) fn hides(&self, offset: u64) -> bool {
        self.mask.as_ref().is_some_and(|mask| mask.hides(offset))
    }

    /// Looks up the keys that a selector names one by one. Returns `None` if a walk is needed, or would be quicker.
    pub(crate) fn look_up(&self, selector: &Selector) -> Result<Option<Lookups>> {
        /// A lookup reads and verifies a block of 64 KiB, which takes as long as a walk over about this much.
        const COST: u64 = 128 << 10;
        const ALWAYS_QUICK: u64 = 256;
        let most = ALWAYS_QUICK + self.input.size().unwrap_or(0) / COST;
        selector.exact_names(most as usize).map_or(Ok(None), |names| self.look_up_names(&names))
    }

    pub(super) fn look_up_names(&self, names: &[ExactName]) -> Result<Option<Lookups>> {
        let Some(snapshot) = self.index()? else { return Ok(None) };
        let stored_dbs: Vec<u32> = snapshot.index().catalog.dbs.keys().copied().collect();
        let mut places = Vec::new();
        for stored_db in stored_dbs {
            let Some(db) = self.shown_db(stored_db) else { continue };
            for name in names.iter().filter(|name| name.db.is_none_or(|wanted| wanted == db)) {
                let offsets = snapshot.candidates(stored_db, &name.ident)?;
                places.extend(offsets.into_iter().filter(|offset| !self.hides(*offset)).map(|offset| (offset, db)));
            }
        }
        places.sort_unstable();
        places.dedup();
        // Unpacking up to a key would keep everything before it on disk, which a walk does not.
        if !self.is_replayed && !self.input.is_seekable() && !places.is_empty() {
            return Ok(None);
        }
        let end = self.end_in(&*blocking(|| snapshot.ending())?);
        Ok(Some(Lookups { snapshot, places, end }))
    }
}

/// Where an index says that some keys are.
pub(crate) struct Lookups {
    pub(crate) snapshot: Arc<Snapshot>,
    /// The offset and the db of each key, in the order of the file. Now and then one has another name than was asked for.
    pub(crate) places: Vec<(u64, u32)>,
    pub(crate) end: PartEnd,
}
