//! Several snapshots, asked as one. Each has an equal share of the ordinals, so they can be scanned side by side.
//! A snapshot knows nothing of the mask over it, which is applied here.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::{ControlFlow, Range};
use std::sync::{Arc, OnceLock};

use super::Dataset;
use super::part::{Part, PartEnd};
use super::select::{Scope, Selector};
use super::shards::Shard;
use crate::aof::replay::mask::Mask;
use crate::gaps::{About, Gaps, Note};
use crate::index::keys::{KeyCounts, KeyEntry, MarkerRole};
use crate::index::values::ValueCache;
use crate::index::{Answer, Blocked, Ordinal, Snapshot, StoredKey, blocking};
use crate::rdb::{Error, Fault, Kind, Result, Source, Walker, quoted};
use crate::source::input::Input;
use crate::tally::Examples;
use crate::text::function::{library_name, library_path};
use crate::text::names::Ident;
use crate::text::script::ScriptId;

const ORDINALS: u64 = 1 << 32;

/// A record that is no key: the number of its snapshot, and where it lies there.
pub(crate) type RecordPlace = (usize, Range<u64>);

pub(crate) struct Union {
    pub(crate) dataset: Dataset,
    /// Never empty.
    parts: Vec<Arc<Snapshot>>,
    /// How many ordinals each has.
    share: u64,
    scripts: OnceLock<Vec<(ScriptId, RecordPlace)>>,
}

impl From<Arc<Snapshot>> for Union {
    fn from(snapshot: Arc<Snapshot>) -> Self {
        Self::new(Dataset::of_dump(snapshot.input.clone()), vec![snapshot])
    }
}

fn blamed(part: &Snapshot, blocked: Blocked) -> Blocked {
    match blocked {
        Blocked::Failed(error) => Blocked::Failed(part.input.blame(error)),
        not_yet => not_yet,
    }
}

impl Union {
    fn new(dataset: Dataset, parts: Vec<Arc<Snapshot>>) -> Self {
        Self { dataset, share: ORDINALS / parts.len() as u64, parts, scripts: OnceLock::new() }
    }

    /// Starts to index every part. With `trusts_saved`, a saved index stands in for a scan.
    pub(crate) fn open(dataset: Dataset, trusts_saved: bool) -> Result<Self> {
        let open =
            |input: &Input| if trusts_saved { Snapshot::open(input.clone()) } else { Snapshot::scan(input.clone()) };
        let mut parts = Vec::new();
        for part in &dataset.parts {
            parts.push(match part.opened_index().filter(|_| trusts_saved || part.is_replayed) {
                Some(snapshot) => snapshot,
                None => open(&part.input).map_err(|error| part.input.blame(error))?,
            });
        }
        for replayed in dataset.replays().filter(|replayed| replayed.unknown_count > 0) {
            parts.push(open(&replayed.unknown)?);
        }
        Ok(Self::new(dataset, parts))
    }

    /// The same for a command that will look up the selected keys in any order.
    pub(crate) fn for_lookups(dataset: &Dataset, selector: &Selector, trusts_saved: bool) -> Result<Self> {
        let mut dataset = dataset.clone();
        for part in &mut dataset.parts {
            // A compressed file is unpacked to disk, unless only a few keys of it are needed.
            let needs_few_keys = trusts_saved && part.look_up(selector)?.is_some();
            if !part.is_replayed && !needs_few_keys {
                *part = Part::of_dump(part.input.for_many_seeks(), part.node, part.shard.clone());
            }
        }
        Self::open(dataset, trusts_saved)
    }

    /// Reads whatever a saved index has stood in for, and so verifies the checksums.
    pub(crate) fn verify(&self) -> Result<()> {
        for part in &self.parts {
            part.verify().map_err(|error| part.input.blame(error))?;
        }
        Ok(())
    }

    /// Returns what the keys of the union lack, as far as the scans have come. It does not look for keys that two shards
    /// have; [`Self::doubled_keys`] does.
    pub(crate) fn gaps(&self) -> Result<Gaps> {
        let (mut ends, mut notes) = (Vec::new(), Gaps::default());
        for (part, snapshot) in self.dataset.parts.iter().zip(&self.parts) {
            let ending = snapshot.ending().ok();
            if ending.as_ref().is_some_and(|ending| ending.has_member_expiries) {
                notes.notes.push(About { file: part.shard_path().cloned(), what: Note::HiddenMemberExpiries });
            }
            ends.push(ending.map(|ending| part.end_in(&ending)));
        }
        let mut gaps = self.dataset.gaps_in(Scope::data(&Selector::default()), &ends)?;
        gaps.merge(notes);
        let (mut codes, mut differing) = (HashMap::new(), Examples::default());
        for place in self.libraries().unwrap_or_default().into_iter().filter(|_| self.dataset.nodes.len() > 1) {
            let code = self.code_at(&place)?;
            let path = library_path(&library_name(&code).unwrap_or_default());
            if *codes.entry(path.clone()).or_insert_with(|| code.clone()) != code && !differing.first.contains(&path) {
                differing.add(|| Some(path));
            }
        }
        if differing.count > 0 {
            gaps.note(Note::DifferingLibraries(differing));
        }
        Ok(gaps)
    }

    /// Returns a gap if two shards have the same key. This may read them all again, so call it once the scans have ended.
    pub(crate) fn doubled_keys(&self) -> Result<Gaps> {
        let end_of = |(part, snapshot): (&Part, &Arc<Snapshot>)| Some(part.end_in(&*snapshot.ending().ok()?));
        let ends: Vec<Option<PartEnd>> = self.dataset.parts.iter().zip(&self.parts).map(end_of).collect();
        self.dataset.doubled_keys(Scope::keys(&Selector::default()), &ends)
    }

    /// Whether a lookup may refuse a key that a listing shows, because two shards have it or its value is unknown.
    pub(crate) fn may_refuse_keys(&self) -> bool {
        self.dataset.nodes.len() > 1 || self.parts.len() > self.dataset.parts.len()
    }

    fn mask(&self, number: usize) -> Option<&Mask> {
        self.dataset.parts.get(number)?.mask.as_deref()
    }

    /// What a snapshot calls a db; `None` if it has no part in it.
    fn stored_db(&self, number: usize, db: u32) -> Option<u32> {
        self.mask(number).map_or(Some(db), |mask| mask.dbs.stored(db))
    }

    /// `None` for a key that is hidden.
    fn shown(&self, number: usize, key: StoredKey) -> Option<StoredKey> {
        let Some(mask) = self.mask(number) else { return Some(key) };
        let db = mask.dbs.shown(key.db).filter(|_| !mask.hides(key.start))?;
        Some(StoredKey { db, ..key })
    }

    pub(crate) fn parts(&self) -> &[Arc<Snapshot>] {
        &self.parts
    }

    /// The number of an ordinal's snapshot, and the ordinal within that.
    #[inline]
    pub(crate) fn split(&self, ordinal: Ordinal) -> (usize, Ordinal) {
        let number = (ordinal / self.share).min(self.parts.len() as u64 - 1);
        (number as usize, ordinal - number * self.share)
    }

    /// Divides the ordinals of all keys into this many shares of about the same size.
    pub(crate) fn shares(&self, count: usize) -> Vec<Vec<Range<Ordinal>>> {
        let mut shares = vec![Vec::new(); count];
        for (part, number) in self.parts.iter().zip(0..) {
            let boundary = |share: usize| number * self.share + part.index().key_count() * share as u64 / count as u64;
            for (at, share) in shares.iter_mut().enumerate() {
                share.push(boundary(at)..boundary(at + 1));
            }
        }
        shares
    }

    pub(crate) fn part_of(&self, ordinal: Ordinal) -> &Arc<Snapshot> {
        &self.parts[self.split(ordinal).0]
    }

    pub(crate) fn part_with(&self, source: &Source) -> Option<&Arc<Snapshot>> {
        self.parts.iter().find(|part| part.input.source.id() == source.id())
    }

    #[inline]
    fn join(&self, number: usize, within: Ordinal) -> Result<Ordinal> {
        if within >= self.share {
            let why = format!("a shard among {} has more than the limit of {} keys", self.parts.len(), self.share);
            return Err(Error::unsupported(why));
        }
        Ok(number as u64 * self.share + within)
    }

    /// Makes a cache of decoded values. It finds the elements of large values through the saved indexes.
    pub(crate) fn values(&self, limit: u64) -> ValueCache {
        ValueCache::new(limit).with_value_indexes(self.parts.iter().filter_map(|part| part.value_indexes()).collect())
    }

    /// Succeeds once every file is indexed and sound. It fails only when all the scans have ended.
    pub(crate) fn ending(&self) -> Answer<()> {
        let mut damage = None;
        for part in &self.parts {
            match part.ending() {
                Ok(_) => {}
                Err(not_yet @ Blocked::NotYet(_)) => return Err(not_yet),
                Err(failed) => drop(damage.get_or_insert(blamed(part, failed))),
            }
        }
        damage.map_or(Ok(()), Err)
    }

    pub(crate) fn damage(&self) -> Option<Error> {
        self.parts.iter().find_map(|part| Some(part.input.blame(part.damage()?)))
    }

    pub(crate) fn progress(&self) -> f64 {
        self.parts.iter().map(|part| part.progress()).sum::<f64>() / self.parts.len() as f64
    }

    /// As far as the scans have come.
    pub(crate) fn dbs(&self) -> BTreeSet<u32> {
        let mut dbs = BTreeSet::new();
        for (number, part) in self.parts.iter().enumerate() {
            let stored = &part.index().catalog.dbs;
            match self.mask(number) {
                Some(mask) => dbs.extend(mask.counts(stored).keys()),
                None => dbs.extend(stored.keys()),
            }
        }
        dbs
    }

    /// As far as the scans have come.
    pub(crate) fn key_count(&self, db: u32) -> u64 {
        let mut keys = 0;
        for (number, part) in self.parts.iter().enumerate() {
            let Some(db) = self.stored_db(number, db) else { continue };
            let keys_in = |dbs: &BTreeMap<u32, KeyCounts>| dbs.get(&db).map_or(0, |counts| counts.keys);
            let hidden = self.mask(number).map_or(0, |mask| keys_in(&mask.hidden_counts));
            keys += keys_in(&part.index().catalog.dbs).saturating_sub(hidden);
        }
        keys
    }

    pub(crate) fn key(&self, ordinal: Ordinal) -> Result<Option<StoredKey>> {
        let (number, within) = self.split(ordinal);
        Ok(self.parts[number].key(within)?.and_then(|key| self.shown(number, key)))
    }

    /// A walker that has just come to a key of this db.
    pub(crate) fn walker_at(&self, ordinal: Ordinal, db: u32) -> Result<Option<Walker>> {
        let (number, within) = self.split(ordinal);
        let mut walker = self.parts[number].walker_at(within)?;
        if let Some(walker) = &mut walker {
            walker.key.db = db;
        }
        Ok(walker)
    }

    pub(crate) fn extent(&self, ordinal: Ordinal) -> Result<Option<Range<u64>>> {
        let (number, within) = self.split(ordinal);
        self.parts[number].extent(within)
    }

    /// The key in each snapshot that has it. Damage to one does not keep the keys of the others from being found.
    pub(crate) fn find_all(&self, db: u32, ident: &Ident) -> Answer<Vec<(Ordinal, StoredKey)>> {
        let (mut found, mut damage) = (Vec::new(), None);
        for (number, part) in self.parts.iter().enumerate() {
            let Some(stored_db) = self.stored_db(number, db) else { continue };
            match part.find(stored_db, ident) {
                Ok(Some((within, key))) => {
                    let ordinal = self.join(number, within)?;
                    found.extend(self.shown(number, key).map(|key| (ordinal, key)));
                }
                Ok(None) => {}
                Err(not_yet @ Blocked::NotYet(_)) => return Err(not_yet),
                Err(failed) => drop(damage.get_or_insert(blamed(part, failed))),
            }
        }
        damage.filter(|_| found.is_empty()).map_or(Ok(found), Err)
    }

    /// Fails for a key that two shards have.
    pub(crate) fn find(&self, db: u32, ident: &Ident) -> Answer<Option<(Ordinal, StoredKey)>> {
        let mut found = self.find_all(db, ident)?;
        if let [(first, key), (second, _), ..] = &found[..] {
            let [first, second] =
                [first, second].map(|ordinal| self.shard_of(*ordinal).map_or("", |shard| &shard.name));
            let why = format!("the key {} is in two shards, {first} and {second}", quoted(&key.name));
            return Err(Error::damaged(why).advise("read it from one of them").into());
        }
        Ok(found.pop())
    }

    /// Returns the shard that a key is in, if it is in one.
    pub(crate) fn shard_of(&self, ordinal: Ordinal) -> Option<&Shard> {
        self.dataset.parts.get(self.split(ordinal).0)?.shard.as_ref()
    }

    /// Visits the keys that a selector may accept, db by db. It looks them up if the selector names only a few.
    pub(crate) fn each_candidate(
        &self,
        selector: &Selector,
        wanted: impl Fn(Ordinal) -> bool,
        mut visit: impl FnMut(Ordinal, &mut Walker) -> Result<()>,
    ) -> Result<()> {
        let keys: u64 = self.parts.iter().map(|part| part.index().key_count()).sum();
        let names = selector.exact_names(256 + keys as usize / 1024);
        for db in self.dbs() {
            let Some(names) = &names else {
                let mut go_on = |ordinal, _, walker: &mut Walker| Ok(ControlFlow::Continue(visit(ordinal, walker)?));
                let _ended = blocking(|| self.each_key(db, 0, |ordinal, _| wanted(ordinal), &mut go_on))?;
                continue;
            };
            let mut ordinals = BTreeSet::new();
            for name in names {
                ordinals.extend(self.ordinals_of(db, &name.ident)?);
            }
            for ordinal in ordinals.into_iter().filter(|ordinal| wanted(*ordinal)) {
                if let Some(mut walker) = self.walker_at(ordinal, db)? {
                    visit(ordinal, &mut walker)?;
                }
            }
        }
        Ok(())
    }

    /// Leaves out a key that is unknown.
    fn ordinals_of(&self, db: u32, ident: &Ident) -> Result<Vec<Ordinal>> {
        match blocking(|| self.find_all(db, ident)) {
            Err(error) if matches!(error.fault(), Fault::Unknown(_)) => Ok(Vec::new()),
            found => Ok(found?.into_iter().map(|(ordinal, _)| ordinal).collect()),
        }
    }

    /// As [`Snapshot::each_key`]. Damage comes after the keys of all the snapshots.
    pub(crate) fn each_key(
        &self,
        db: u32,
        from: Ordinal,
        wanted: impl Fn(Ordinal, KeyEntry) -> bool,
        mut visit: impl FnMut(Ordinal, Kind, &mut Walker) -> Answer<ControlFlow<()>>,
    ) -> Answer<ControlFlow<()>> {
        for (number, part) in self.parts.iter().enumerate().skip(self.split(from).0) {
            let Some(stored_db) = self.stored_db(number, db) else { continue };
            let (first, mask) = (number as u64 * self.share, self.mask(number));
            let mut is_visitors_error = false;
            let listed = part.each_key(
                stored_db,
                from.saturating_sub(first),
                |within, entry| mask.is_none_or(|mask| !mask.hides(entry.offset())) && wanted(first + within, entry),
                |within, kind, walker| {
                    walker.key.db = db;
                    let visited = visit(self.join(number, within)?, kind, walker);
                    is_visitors_error = visited.is_err();
                    visited
                },
            );
            match listed {
                Ok(ControlFlow::Continue(())) => {}
                Err(Blocked::Failed(_)) if part.damage().is_some() && !is_visitors_error => {}
                stopped => return stopped.map_err(|blocked| blamed(part, blocked)),
            }
        }
        self.damage().map_or(Ok(ControlFlow::Continue(())), |damage| Err(damage.into()))
    }

    /// As [`Snapshot::each_small_string`], within the snapshot of the first ordinal.
    pub(crate) fn each_small_string(
        &self,
        ordinals: Range<Ordinal>,
        limit: u64,
        visit: &mut dyn FnMut(Ordinal, Option<&[u8]>),
    ) {
        let (number, start) = self.split(ordinals.start);
        let first = ordinals.start - start;
        let within = start..(ordinals.end - first).min(self.share);
        self.parts[number].each_small_string(within, limit, &mut |ordinal, string| visit(first + ordinal, string));
    }

    fn markers<T>(&self, pick: impl Fn(MarkerRole) -> Option<T>) -> Vec<(T, RecordPlace)> {
        let mut picked = Vec::new();
        for (number, part) in self.parts.iter().enumerate() {
            for marker in &part.index().catalog.markers {
                picked.extend(pick(marker.role).map(|what| (what, (number, marker.range.clone()))));
            }
        }
        picked
    }

    /// The code of a library or a script.
    pub(crate) fn code_at(&self, (number, range): &RecordPlace) -> Result<Vec<u8>> {
        self.parts[*number].code_at(range.start)
    }

    /// Those of every snapshot, so each may be there several times.
    pub(crate) fn libraries(&self) -> Answer<Vec<RecordPlace>> {
        self.ending()?;
        let places =
            self.markers(|role| (role == MarkerRole::Function).then_some(())).into_iter().map(|((), place)| place);
        Ok(places.filter(|(number, _)| self.mask(*number).is_none_or(|mask| !mask.hides_libraries)).collect())
    }

    /// Each once.
    pub(crate) fn scripts(&self) -> Answer<&[(ScriptId, RecordPlace)]> {
        self.ending()?;
        Ok(self.scripts.get_or_init(|| {
            let mut scripts = self.markers(|role| if let MarkerRole::Script(id) = role { Some(id) } else { None });
            let mut seen = HashSet::new();
            scripts.retain(|(id, _)| seen.insert(*id));
            scripts
        }))
    }
}
