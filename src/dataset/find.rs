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
    /// See [`Selector::rank_of`].
    rank: usize,
    input: Input,
    offset: u64,
    format: Format,
    /// The index of the key's file, if the key was found through one.
    pub index: Option<Arc<Snapshot>>,
}

impl KeyRef {
    fn under(walker: &Walker, (rank, db): (usize, u32), input: &Input, index: Option<&Arc<Snapshot>>) -> Self {
        let (name, offset) = (walker.key.name.clone(), walker.key.start);
        Self { db, name, rank, input: input.clone(), offset, format: walker.format, index: index.cloned() }
    }

    fn order(&self) -> (usize, u32) {
        (self.rank, self.db)
    }

    /// Whether the walk has let go of the key's bytes. It reads on in search of a better name, and would otherwise keep
    /// the rest of a compressed file on disk. Only a pipe cannot be read again.
    fn is_released(&self) -> bool {
        self.rank > 0 && !self.input.is_seekable() && self.input.size().is_some()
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
    /// Returns the first key that the selector accepts, in the lowest db that has one. A name that Java has serialised
    /// counts only if no key has the plain one. There is no key if two shards have it,
    /// or if it may be one that a replay could not compute; the gaps then say so.
    pub fn find(&self, selector: &Selector) -> Result<(Option<KeyRef>, Gaps)> {
        // A single dump is read once, so a pipe need not be kept.
        let mut searches = if self.nodes.len() > 1 { self.for_pass().search(selector) } else { self.search(selector) };
        let Some(found) = first_key(&searches) else {
            let ends: Result<Vec<Option<PartEnd>>> = searches.into_iter().map(|search| search.end).collect();
            return Ok((None, self.gaps_in(Scope::keys(selector), &ends?)?));
        };
        let (first, rank, is_released) = ((found.db, found.name.clone()), found.rank, found.is_released());
        let exact = ExactName { db: Some(first.0), ident: Ident::of_bytes(&first.1) };
        let only_it = Selector { one_key: vec![exact], ..Selector::default() };
        // Another shard may have the same key after its own first match, or with a value that the selector passes over.
        if is_released || (self.nodes.len() > 1 && (selector.one_key.is_empty() || selector.looks_beyond_names())) {
            searches = self.for_pass().search(&only_it);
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
        if self.has_unknown_key_before(selector, (rank, first.0))? {
            return Ok((None, self.gaps_in(Scope::keys(selector), &ends)?));
        }
        Ok((holders.pop().map(|(_, key)| key), gaps))
    }

    fn has_unknown_key_before(&self, selector: &Selector, order: (usize, u32)) -> Result<bool> {
        let mut has_one = false;
        self.each_unknown_key(|db, name| {
            has_one |= (selector.rank_of(db, name), db) < order && selector.accepts_name(db, name);
            Ok(())
        })?;
        Ok(has_one)
    }

    fn search(&self, selector: &Selector) -> Vec<PartSearch> {
        side_by_side(&self.parts, |part| {
            let mut search = PartSearch { key: None, end: Ok(None), is_base: false };
            search.end = search.run(part, selector).map_err(|error| part.input.blame(error));
            search
        })
    }
}

fn first_key(searches: &[PartSearch]) -> Option<&KeyRef> {
    searches.iter().filter_map(|search| search.key.as_ref()).min_by_key(|key| key.order())
}

impl PartSearch {
    fn run(&mut self, part: &Part, selector: &Selector) -> Result<Option<PartEnd>> {
        // The names are looked up one by one, because in an object store each costs a request.
        let mut rank = 0;
        loop {
            let lookups = match selector.one_key.get(rank..=rank) {
                Some(name) => part.look_up_names(name)?,
                None => part.look_up(selector)?,
            };
            let Some(mut lookups) = lookups else { return self.walk(part, selector) };
            lookups.places.sort_by_key(|(_, db)| *db);
            let (snapshot, mut walker) = (&lookups.snapshot, lookups.snapshot.walker());
            for (offset, db) in lookups.places {
                Snapshot::read_head(&mut walker, db, offset)?;
                if selector.rank_of(db, &walker.key.name) == rank
                    && selector.accepts_current(&mut walker).map_err(|error| error.in_key(&walker.key.name))?
                {
                    self.key = Some(KeyRef::under(&walker, (rank, db), &snapshot.input, Some(snapshot)));
                    break;
                }
            }
            rank += 1;
            if self.key.is_some() || rank >= selector.one_key.len() {
                return Ok(Some(lookups.end));
            }
        }
    }

    fn walk(&mut self, part: &Part, selector: &Selector) -> Result<Option<PartEnd>> {
        let is_small = part.input.size().is_none_or(|size| size <= READ_ON);
        let names: Option<Vec<&[u8]>> = selector.one_key.iter().map(|name| name.ident.whole()).collect();
        // A pattern has to see every key, for its hint that it matched none.
        let names = names.filter(|names| !names.is_empty() && selector.patterns.is_empty());
        walk(part, names.as_deref(), |walker, record| {
            if self.key.as_ref().is_none_or(KeyRef::is_released) {
                part.input.release(walker.start);
            }
            if matches!(record, Record::Key)
                && !part.hides(walker.start)
                && let Some(db) = part.shown_db(walker.key.db)
                && let order = (selector.rank_of(db, &walker.key.name), db)
                && self.key.as_ref().is_none_or(|key| order < key.order())
            {
                let stored_db = std::mem::replace(&mut walker.key.db, db);
                if selector.accepts_current(walker)? {
                    self.key = Some(KeyRef::under(walker, order, &part.input, None));
                    self.is_base = walker.aof == AofRole::Base;
                }
                walker.key.db = stored_db;
            }
            // A server saves its dbs in order, but a replay does not.
            let may_find_better = self.key.as_ref().is_none_or(|key| key.rank > 0) || part.is_replayed;
            let reads_on = may_find_better || (is_small && walker.start <= READ_ON);
            Ok(if reads_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })
    }
}
