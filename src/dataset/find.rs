//! Finding one key, by the index if there is one and otherwise by a walk that stops early.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::part::{Part, PartEnd};
use super::select::{ExactName, Scope, Selector};
use super::walk::walk;
use super::{Dataset, side_by_side};
use crate::gaps::{Gap, Gaps, Note};
use crate::index::Snapshot;
use crate::rdb::record::AofRole;
use crate::rdb::{Fault, Format, Reader, Record, Result, Walker};
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::tally::Examples;
use crate::text::names::{Ident, key_path};

/// After its key, a walk reads the rest of a file of up to this size, to verify the checksum. That takes some
/// hundredths of a second.
const READ_ON: u64 = 64 << 20;

/// A key that has been found.
pub struct KeyRef {
    pub(crate) db: u32,
    pub(crate) name: Vec<u8>,
    input: Input,
    offset: u64,
    format: Format,
    /// The index of the key's file, if the key was found through one.
    pub index: Option<Arc<Snapshot>>,
}

impl KeyRef {
    fn under(walker: &Walker, db: u32, input: &Input, index: Option<&Arc<Snapshot>>) -> Self {
        let (name, offset) = (walker.key.name.clone(), walker.key.start);
        Self { db, name, input: input.clone(), offset, format: walker.format, index: index.cloned() }
    }

    /// Hands `work` a walker that has just come to the key. An error gets the names of the key and of its file.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&mut Walker) -> Result<T>) -> Result<T> {
        let mut walker = Walker::resume(Reader::new(self.input.source.clone(), self.offset), self.format, self.db);
        let read = Snapshot::read_head(&mut walker, self.db, self.offset).and_then(|()| work(&mut walker));
        read.map_err(|error| self.input.blame(error.in_key(&self.name)))
    }
}

/// What one part has of the wanted keys.
struct PartSearch {
    key: Option<KeyRef>,
    /// This is `Ok(None)` if the walk has stopped at the key.
    end: Result<Option<PartEnd>>,
    is_base: bool,
}

impl Dataset {
    /// Returns the first key that the selector accepts, in the lowest db that has one. There is no key if two shards have
    /// it, or if it may be one that a replay could not compute; the gaps then say so.
    pub fn find(&self, selector: &Selector) -> Result<(Option<KeyRef>, Gaps)> {
        let mut searches = self.search(selector);
        let Some(first) = first_key(&searches).map(|key| (key.db, key.name.clone())) else {
            let ends: Result<Vec<Option<PartEnd>>> = searches.into_iter().map(|search| search.end).collect();
            return Ok((None, self.gaps_in(Scope::keys(selector), &ends?)?));
        };
        let named = ExactName { db: Some(first.0), ident: Ident::of_bytes(&first.1) };
        let only_it = Selector { named: Some(named), ..Selector::default() };
        // Another shard may have the same key after its own first match, or with a value that the selector passes over.
        if self.nodes.len() > 1 && (selector.named.is_none() || selector.looks_beyond_names()) {
            searches = self.search(&only_it);
        }
        let (mut holders, mut ends, mut doubts) = (Vec::new(), Vec::new(), Gaps::default());
        for (part, PartSearch { key, end, is_base }) in self.parts.iter().zip(searches) {
            let key = key.filter(|key| (key.db, &key.name) == (first.0, &first.1));
            let mut about_part = Gaps::default();
            match &end {
                Err(error) if matches!(error.fault(), Fault::Partial(_)) => return Err(error.clone()),
                Err(error) if key.is_some() && matches!(error.fault(), Fault::Damaged(_) | Fault::Truncated) => {
                    about_part.add(Gap::Unverified(error.clone()));
                }
                Err(error) => about_part.note(Note::Unreadable(error.clone())),
                Ok(None) if is_base => about_part = part.input.unseen(Tail::CommandsElsewhere).gaps(),
                Ok(_) => {}
            }
            doubts.merge(about_part);
            ends.push(end.unwrap_or_default());
            holders.extend(key.map(|key| (part, key)));
        }
        let mut gaps = self.gaps_in(Scope::keys(&only_it), &ends)?;
        // A key that was found is not in a shard that is missing.
        let _irrelevant = gaps.take(|gap| matches!(gap, Gap::MissingSlots { .. }));
        gaps.merge(doubts);
        if holders.len() > 1 {
            let names: Vec<&str> = holders.iter().filter_map(|(part, _)| Some(&*part.shard.as_ref()?.name)).collect();
            let example = format!("{}: {}", key_path(first.0, &first.1), names.join(" and "));
            gaps.add(Gap::DoubledKeys(Examples { count: 1, first: vec![example] }));
            return Ok((None, gaps));
        }
        if self.has_unknown_key_before(selector, first.0)? {
            return Ok((None, self.gaps_in(Scope::keys(selector), &ends)?));
        }
        Ok((holders.pop().map(|(_, key)| key), gaps))
    }

    fn has_unknown_key_before(&self, selector: &Selector, db: u32) -> Result<bool> {
        let mut has_one = false;
        self.each_unknown_key(|other_db, name| {
            has_one |= other_db < db && selector.accepts_name(other_db, name);
            Ok(())
        })?;
        Ok(has_one)
    }

    fn search(&self, selector: &Selector) -> Vec<PartSearch> {
        // A single dump is read once, so a pipe need not be kept.
        let parts = if self.nodes.len() > 1 { self.for_pass().parts } else { self.parts.clone() };
        side_by_side(&parts, |part| {
            let mut search = PartSearch { key: None, end: Ok(None), is_base: false };
            search.end = search.run(part, selector).map_err(|error| part.input.blame(error));
            search
        })
    }
}

fn first_key(searches: &[PartSearch]) -> Option<&KeyRef> {
    searches.iter().filter_map(|search| search.key.as_ref()).min_by_key(|key| key.db)
}

impl PartSearch {
    fn run(&mut self, part: &Part, selector: &Selector) -> Result<Option<PartEnd>> {
        if let Some(mut lookups) = part.look_up(selector)? {
            lookups.places.sort_by_key(|(_, db)| *db);
            let mut walker = lookups.snapshot.walker();
            for (offset, db) in lookups.places {
                Snapshot::read_head(&mut walker, db, offset)?;
                if selector.accepts_current(&mut walker).map_err(|error| error.in_key(&walker.key.name))? {
                    self.key = Some(KeyRef::under(&walker, db, &lookups.snapshot.input, Some(&lookups.snapshot)));
                    break;
                }
            }
            return Ok(Some(lookups.end));
        }
        self.walk(part, selector)
    }

    fn walk(&mut self, part: &Part, selector: &Selector) -> Result<Option<PartEnd>> {
        let is_small = part.input.size().is_none_or(|size| size <= READ_ON);
        // A pattern has to see every key, for its hint that it matched none.
        let name = match selector.named.as_ref().map(|named| &named.ident) {
            Some(Ident::Whole(name)) if selector.patterns.is_empty() => Some(name.bytes()),
            _ => None,
        };
        walk(part, name, |walker, record| {
            if self.key.is_none() {
                part.input.release(walker.start);
            }
            // A server saves its dbs in order, but a replay does not.
            let is_open = |db: &u32| self.key.as_ref().is_none_or(|key| part.is_replayed && *db < key.db);
            if matches!(record, Record::Key)
                && !part.hides(walker.start)
                && let Some(db) = part.shown_db(walker.key.db).filter(is_open)
            {
                let stored_db = std::mem::replace(&mut walker.key.db, db);
                if selector.accepts_current(walker)? {
                    self.key = Some(KeyRef::under(walker, db, &part.input, None));
                    self.is_base = walker.aof == AofRole::Base;
                }
                walker.key.db = stored_db;
            }
            let reads_on = self.key.is_none() || part.is_replayed || (is_small && walker.start <= READ_ON);
            Ok(if reads_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })
    }
}
