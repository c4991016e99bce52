//! What more than one shard has: keys, which none should share, and libraries, which all should.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::{Piece, RunKeys, RunOutput};
use crate::dataset::Dataset;
use crate::dataset::select::Scope;
use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::duplicates::Duplicates;
use crate::rdb::{KeyHead, Record, Result, Walker};
use crate::tally::Examples;
use crate::text::function::{library_name, library_path};
use crate::text::names::key_path;
use crate::text::script::ScriptId;

/// The hashes of the names in a run.
pub(crate) struct NameHashes {
    hasher: RandomState,
    pub(crate) hashes: Vec<u64>,
}

fn hash(hasher: &RandomState, key: &KeyHead) -> u64 {
    hasher.hash_one((key.db, &key.name[..]))
}

impl NameHashes {
    pub(crate) fn new(hasher: RandomState) -> Self {
        Self { hasher, hashes: Vec::new() }
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &KeyHead) {
        self.hashes.push(hash(&self.hasher, key));
    }
}

#[derive(Default)]
pub(crate) struct Overlaps {
    names: Duplicates,
    /// Digests of the libraries, scripts and modules' records so far.
    records: HashSet<ScriptId>,
    libraries: HashSet<String>,
    differing_libraries: Examples,
}

/// Makes one more pass, in which `visit` gets whatever `pick` takes of each key in the scope and the number of its shard.
fn each_key<T: Send>(
    dataset: &Dataset,
    scope: Scope<'_>,
    pick: impl Fn(&mut Walker, usize) -> Result<Option<T>> + Sync,
    mut visit: impl FnMut(T) + Send,
) -> Result<()> {
    let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, picked: &mut Vec<T>| {
        let shard = keys.node_number();
        keys.each(|walker| {
            if scope.may_take(walker.key.db, &walker.key.name) {
                picked.extend(pick(walker, shard)?);
            }
            Ok(())
        })
    };
    dataset.rescan(scope, work, |piece| {
        if let Piece::Found(picked) = piece {
            picked.into_iter().for_each(&mut visit);
        }
        Ok(())
    })
}

impl Overlaps {
    pub(crate) fn hasher(&self) -> RandomState {
        self.names.hasher()
    }

    pub(crate) fn add_names(&mut self, hashes: &[u64]) {
        self.names.add_hashes(hashes);
    }

    /// False for a record that an earlier shard had too.
    pub(crate) fn is_new(&mut self, record: &Record) -> Result<bool> {
        Ok(match record {
            Record::Script { code } => self.records.insert(ScriptId::of(code)),
            Record::ModuleAux(aux) => {
                self.records.insert(ScriptId::of(&[&aux.id.to_le_bytes(), &*aux.items.load()?].concat()))
            }
            Record::Function { code } => {
                let (is_new, path) =
                    (self.records.insert(ScriptId::of(code)), library_path(&library_name(code).unwrap_or_default()));
                if is_new && !self.libraries.insert(path.clone()) {
                    self.differing_libraries.add(|| Some(path));
                }
                is_new
            }
            _ => true,
        })
    }

    /// Call this after the last key.
    pub(crate) fn gaps(mut self, dataset: &Dataset, scope: Scope<'_>) -> Result<Gaps> {
        let mut gaps = Gaps::default();
        let hasher = self.hasher();
        if self.differing_libraries.count > 0 {
            gaps.note(Note::DifferingLibraries(self.differing_libraries));
        }
        let hash_name = |walker: &mut Walker, _| Ok(Some(hash(&hasher, &walker.key)));
        let Some(suspects) = self.names.suspects(|add| each_key(dataset, scope, hash_name, add))? else {
            return Ok(gaps);
        };
        // A replica's dump doubles every key, so a second hash stands for the name.
        let second_hasher = RandomState::default();
        let copy_of_suspect = |walker: &mut Walker, shard: usize| {
            if !suspects.contains((walker.key.db, &walker.key.name[..])) {
                return Ok(None);
            }
            let is_taken = scope.selector.accepts_current(walker)? != scope.is_inverted;
            let key = &walker.key;
            Ok(Some(([hash(&hasher, key), hash(&second_hasher, key)], key_path(key.db, &key.name), shard, is_taken)))
        };
        let name_of = |number: usize| dataset.nodes[number].shard.as_ref().map_or("", |shard| &*shard.name);
        let (mut first_copies, mut doubled) = (HashMap::<[u64; 2], (usize, bool)>::new(), Examples::default());
        each_key(dataset, scope, copy_of_suspect, |(hashes, path, shard, is_taken)| {
            let (first, is_first_taken) = *first_copies.entry(hashes).or_insert((shard, is_taken));
            if first != shard && (is_taken || is_first_taken) {
                doubled.add(|| Some(format!("{path}: {} and {}", name_of(first), name_of(shard))));
            }
        })?;
        if doubled.count > 0 {
            gaps.add(Gap::DoubledKeys(doubled));
        }
        Ok(gaps)
    }
}
