//! What more than one shard has: keys, which none should share, and libraries, which all should.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::{Keys, Output, Piece, pass};
use crate::dataset::inputs::Inputs;
use crate::dataset::tally::Tally;
use crate::rdb::duplicates::Duplicates;
use crate::rdb::{KeyHead, Record, Result};
use crate::text::function::{library_name, library_path};
use crate::text::names::key_path;
use crate::text::script::ScriptId;

pub const DOUBLED: &str = "these keys are in more than one shard";

/// The hashes of the names in a run.
pub struct Names {
    hasher: RandomState,
    pub hashes: Vec<u64>,
}

fn hash(hasher: &RandomState, key: &KeyHead) -> u64 {
    hasher.hash_one((key.db, &key.name[..]))
}

impl Names {
    pub fn new(hasher: RandomState) -> Self {
        Self { hasher, hashes: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, key: &KeyHead) {
        self.hashes.push(hash(&self.hasher, key));
    }
}

#[derive(Default)]
pub struct Overlaps {
    names: Duplicates,
    /// Digests of the libraries, scripts and modules' records so far.
    records: HashSet<ScriptId>,
    libraries: HashSet<String>,
    remarks: Tally,
}

/// One more pass, in which `visit` gets whatever `pick` takes of each key and the number of its shard.
fn each_key<T: Send>(
    inputs: &Inputs,
    pick: impl Fn(&KeyHead, usize) -> Option<T> + Sync,
    mut visit: impl FnMut(T) + Send,
) -> Result<()> {
    let work = |keys: Keys<'_>, _: &mut Output<'_>, picked: &mut Vec<T>| {
        let shard = keys.input_number();
        keys.each(|walker| {
            picked.extend(pick(&walker.key, shard));
            Ok(())
        })
    };
    pass(&inputs.for_pass(), work, |piece| {
        if let Piece::Found(picked) = piece {
            picked.into_iter().for_each(&mut visit);
        }
        Ok(())
    })?;
    Ok(())
}

impl Overlaps {
    pub fn hasher(&self) -> RandomState {
        self.names.hasher()
    }

    pub fn add_names(&mut self, hashes: &[u64]) {
        self.names.add_hashes(hashes);
    }

    /// False for a record that an earlier shard had too.
    pub fn is_new(&mut self, record: &Record) -> Result<bool> {
        Ok(match record {
            Record::Script { code } => self.records.insert(ScriptId::of(code)),
            Record::ModuleAux(aux) => {
                self.records.insert(ScriptId::of(&[&aux.id.to_le_bytes(), &*aux.items.load()?].concat()))
            }
            Record::Function { code } => {
                let (is_new, path) =
                    (self.records.insert(ScriptId::of(code)), library_path(&library_name(code).unwrap_or_default()));
                if is_new && !self.libraries.insert(path.clone()) {
                    self.remarks.add("these libraries differ between shards", || Some(path));
                }
                is_new
            }
            _ => true,
        })
    }

    /// Call this after the last key.
    pub fn remarks(mut self, inputs: &Inputs) -> Result<Tally> {
        let hasher = self.hasher();
        let suspects = self.names.suspects(|add| each_key(inputs, |key, _| Some(hash(&hasher, key)), add))?;
        let Some(suspects) = suspects else { return Ok(self.remarks) };
        // A replica's dump doubles every key, so a second hash stands for the name.
        let second_hasher = RandomState::default();
        let mut first_shards: HashMap<[u64; 2], usize> = HashMap::new();
        let name_of = |number: usize| inputs.all()[number].shard.as_ref().map_or("", |shard| &*shard.name);
        let suspect = |key: &KeyHead, shard: usize| {
            let hashes = || [hash(&hasher, key), hash(&second_hasher, key)];
            suspects.contains((key.db, &key.name[..])).then(|| (hashes(), key_path(key.db, &key.name), shard))
        };
        each_key(inputs, suspect, |(hashes, path, shard)| {
            let first = *first_shards.entry(hashes).or_insert(shard);
            if first != shard {
                self.remarks.add(DOUBLED, || Some(format!("{path}: {} and {}", name_of(first), name_of(shard))));
            }
        })?;
        Ok(self.remarks)
    }
}
