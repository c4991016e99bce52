//! The first pass of a conversion. It chooses the output's format, collects the records that go before the keys, and
//! decides which key is written where two have the same name.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::sync::Arc;

use super::findings::{NameClash, UnownedSlot};
use super::items::{self, ConvertError, ConvertSource, KeyPlace, PassItem, SelectedKey, SourceContents, UnreadValue};
use super::libraries::MergedLibraries;
use super::options::{ClashRule, ConvertOptions};
use crate::advice::Advice;
use crate::dataset::scan::Piece;
use crate::gaps::{Gap, WithGaps};
use crate::rdb::duplicates::Duplicates;
use crate::rdb::element::Fields;
use crate::rdb::format::FIRST_VALKEY;
use crate::rdb::module::Module;
use crate::rdb::templates::Template;
use crate::rdb::{Data, Dialect, Error, Extra, Format, Kind, Record, Result, module_id};
use crate::tally::Tally;
use crate::text::names::key_path;

/// The RDB version for JSONL input that needs nothing newer. Every server since Redis 5 loads it.
const JSONL_VERSION: u16 = 9;

pub(crate) struct ConvertPlan {
    pub(crate) format: Format,
    pub(super) aux: Fields,
    pub(super) libraries: MergedLibraries,
    pub(super) module_aux: Vec<Module>,
    /// The hash templates that keys use. If two inputs give the same ID to different templates, the first keeps the ID.
    pub(super) templates: BTreeMap<u64, Arc<Template>>,
    /// The number of keys in each db. It is only a size hint for the server, so keys that lose a clash stay counted.
    pub(super) counts: BTreeMap<u32, DbSize>,
    /// The size hints of each shard, if the output is split.
    pub(super) shard_counts: Vec<BTreeMap<u32, DbSize>>,
    pub(crate) homeless: Tally<UnownedSlot>,
    /// The dbs whose keys are left out.
    pub(crate) dropped_dbs: Vec<u32>,
    /// For each name that clashes, the key that is written.
    winners: HashMap<(u32, Vec<u8>), KeyPlace>,
    pub(crate) clashes: Tally<NameClash>,
}

#[derive(Default)]
pub(super) struct DbSize {
    pub(crate) keys: u64,
    pub(crate) expiring: u64,
}

/// What the first pass has learnt from one run of keys, which are all in the same db.
#[derive(Default)]
struct Sample {
    db: u32,
    expiring: u64,
    name_hashes: Vec<u64>,
    templates: BTreeMap<u64, Arc<Template>>,
    needed_format: Option<Format>,
    /// For each key, the primary that owns it and whether the key has an expiry.
    owners: Vec<(usize, bool)>,
    homeless: Tally<UnownedSlot>,
}

impl Sample {
    #[inline]
    fn add(&mut self, key: &mut SelectedKey<'_>, hasher: &impl BuildHasher, options: &ConvertOptions) -> Result<()> {
        self.db = key.db;
        self.expiring += u64::from(key.meta.expires.is_some());
        self.name_hashes.push(hasher.hash_one((key.db, key.name)));
        match options.split.as_ref().map(|map| map.owner_of(key.name)) {
            Some(Some(owner)) => self.owners.push((owner, key.meta.expires.is_some())),
            Some(None) => self.homeless.add(UnownedSlot, || Some(key_path(key.db, key.name))),
            None => {}
        }
        match &mut key.value {
            // A key that goes to a shard or to a server travels without its file's templates, so none are collected.
            UnreadValue::Rdb(_) if options.split.is_some() || options.live.is_some() => {}
            UnreadValue::Rdb(walker) => {
                if let Some(template) = walker.value().1.template()? {
                    self.templates.entry(template.id).or_insert(template);
                }
            }
            // A sample of JSONL holds only one key, so this overwrites nothing.
            UnreadValue::Json(..) if options.to.is_none() => self.needed_format = needed_format(key, options)?,
            UnreadValue::Json(..) => {}
        }
        Ok(())
    }
}

pub(crate) fn plan(
    sources: &[ConvertSource],
    options: &ConvertOptions,
) -> std::result::Result<WithGaps<ConvertPlan>, ConvertError> {
    let mut plan = ConvertPlan {
        // This is a placeholder. The format is chosen below, once every key has been seen.
        format: Format::redis(1),
        aux: Fields::new(),
        libraries: MergedLibraries::default(),
        module_aux: Vec::new(),
        templates: BTreeMap::new(),
        counts: BTreeMap::new(),
        shard_counts: options.split.iter().flat_map(|map| &map.primaries).map(|_| BTreeMap::new()).collect(),
        homeless: Tally::default(),
        dropped_dbs: Vec::new(),
        winners: HashMap::new(),
        clashes: Tally::default(),
    };
    let (mut names, mut library_clashes) = (Duplicates::default(), Tally::default());
    let mut formats: Vec<Format> = Vec::new();
    for source in sources {
        let failed = |error| ConvertError { input: Some(source.path.clone()), error };
        formats.extend(source.formats().map_err(failed)?.into_iter().map(Format::nearest_known));
        if options.to.is_none()
            && matches!(&source.contents, SourceContents::Dataset(dataset) if dataset.is_format_guessed())
        {
            let why =
                "Redis and Valkey store the expiries of hash fields differently, and the AOF does not name its server";
            return Err(Error::unfit(format!("{why}; {}", Advice::ChooseServer)).into());
        }
    }
    let hasher = names.hasher();
    let mut gaps = items::scan(
        sources,
        options,
        &|item, _, sample: &mut Sample| match item {
            PassItem::Key(mut key) => sample.add(&mut key, &hasher, options),
            PassItem::Stripped(_) => Ok(()),
        },
        &mut |piece| {
            match piece {
                Piece::Found(sample) => {
                    names.add_hashes(&sample.name_hashes);
                    formats.extend(sample.needed_format.filter(|needed| !formats.contains(needed)));
                    plan.note_keys(sample);
                }
                Piece::Record(_, Record::Aux { name, value }) => plan.note_aux(name, value, options),
                Piece::Record(_, Record::Function { code }) => {
                    plan.libraries.add(code, options.clash, &mut library_clashes)
                }
                Piece::Record(_, Record::ModuleAux(aux)) if !options.strip_modules => {
                    plan.note_module_aux(aux.detached()?, options)?;
                }
                Piece::Record(..) | Piece::Output(..) => {}
            }
            Ok(())
        },
    )?;
    if !plan.libraries.all.is_empty() {
        formats.push(Format::redis(10));
    }
    plan.format = match &options.to {
        Some(server) => server.format,
        None => common_format(&formats)?,
    };
    plan.libraries.settle(plan.format.server(), options.clash, &mut library_clashes);
    if options.live.as_ref().is_none_or(|live| live.takes_libraries) {
        plan.clashes.merge(library_clashes);
    }
    plan.settle_clashes(sources, options, &mut names)?;
    // A key that is in two shards is a clash like any other. But if the selector accepts only one of the copies, the
    // pass above has not seen that clash.
    for gap in gaps.take(|gap| matches!(gap, Gap::DoubledKeys(_) | Gap::SameData(..))) {
        if let Gap::DoubledKeys(keys) = gap.what
            && options.selector.looks_beyond_names()
        {
            plan.clashes.add_all(NameClash::KeysInShards, keys);
        }
    }
    if let Some(live) = &options.live {
        // A running server never gets modules' aux records, and gets libraries only on request. A gap in records that
        // are not sent does not matter.
        gaps.excuse(|gap| {
            gap.is_of_records() && (!live.takes_libraries || matches!(gap, Gap::UnknownModuleRecords(_)))
        });
    }
    Ok(gaps.with(plan))
}

/// Returns the oldest format that can hold a key from JSONL.
fn needed_format(key: &mut SelectedKey<'_>, options: &ConvertOptions) -> Result<Option<Format>> {
    let UnreadValue::Json(record, parser) = &mut key.value else { return Ok(None) };
    let version = match key.kind {
        Kind::PathHash => return Ok(Some(Format::valkey(81))),
        Kind::Array => 14,
        _ if !key.meta.key_meta.is_empty() => 13,
        Kind::Hash if record.has_field_expiries() && !options.clear_expiries => {
            return Ok(Some(if record.from_valkey { Format::valkey(FIRST_VALKEY) } else { Format::redis(12) }));
        }
        Kind::Stream => record.with_data(parser, stream_version)?,
        _ => JSONL_VERSION,
    };
    Ok(Some(Format::redis(version)))
}

/// Returns the oldest RDB version that can hold every part of a stream.
fn stream_version(data: &mut Data<'_>) -> Result<u16> {
    let Data::Collection(stream) = data else { return Ok(JSONL_VERSION) };
    let Extra::Stream(meta) = stream.extra()? else { return Ok(JSONL_VERSION) };
    Ok(match meta.level() {
        1 => 9,
        2 => 10,
        3 => 11,
        4 => 13,
        _ => 14,
    })
}

/// Returns the newest of the formats. Fails if that cannot hold everything that the others can.
fn common_format(formats: &[Format]) -> Result<Format> {
    // Of formats with the same version, the first wins, because the inputs' own formats come first in the list.
    let newest = formats.iter().rev().copied().max_by_key(|format| (format.dialect != Dialect::Redis, format.version));
    let newest = newest.unwrap_or(Format::redis(JSONL_VERSION));
    let is_covered = |format: &&Format| {
        format.dialect == newest.dialect || (format.dialect == Dialect::Redis && format.version <= newest.redis_level())
    };
    match formats.iter().find(|format| !is_covered(format)) {
        Some(other) => {
            Err(Error::unfit(format!("the inputs need both {newest} and {other}; {}", Advice::ChooseServer)))
        }
        None => Ok(newest),
    }
}

impl ConvertPlan {
    pub(crate) fn highest_db(&self) -> Option<u32> {
        self.counts.keys().next_back().copied()
    }

    /// Returns each db with its number of keys.
    pub(crate) fn dbs(&self) -> impl Iterator<Item = (u32, u64)> {
        self.counts.iter().map(|(db, size)| (*db, size.keys))
    }

    /// Leaves all function libraries out of the output, and returns how many there were.
    pub(crate) fn drop_libraries(&mut self) -> usize {
        std::mem::take(&mut self.libraries.all).len()
    }

    /// Returns the code of the function libraries that the output's server can load.
    pub(crate) fn libraries(&self) -> impl Iterator<Item = &[u8]> {
        let loadable =
            self.libraries.all.iter().filter(|library| self.format.has_functions() && library.refusal.is_none());
        loadable.map(|library| &library.code[..])
    }

    /// Whether another key of the same name is written in place of this one.
    #[inline]
    pub(super) fn loses_clash(&self, key: &SelectedKey<'_>) -> bool {
        // Most conversions have no clash, so check that first and avoid copying each name.
        !self.winners.is_empty()
            && self.winners.get(&(key.db, key.name.to_vec())).is_some_and(|winner| *winner != key.place)
    }

    fn note_keys(&mut self, sample: Sample) {
        if sample.name_hashes.is_empty() {
            return;
        }
        let size = self.counts.entry(sample.db).or_default();
        size.keys += sample.name_hashes.len() as u64;
        size.expiring += sample.expiring;
        for (owner, expires) in sample.owners {
            let size = self.shard_counts[owner].entry(sample.db).or_default();
            size.keys += 1;
            size.expiring += u64::from(expires);
        }
        self.homeless.merge(sample.homeless);
        for (id, template) in sample.templates {
            self.templates.entry(id).or_insert(template);
        }
    }

    fn note_aux(&mut self, name: Vec<u8>, value: Vec<u8>, options: &ConvertOptions) {
        // Replication state, AOF marks and slot hints do not describe the new file.
        let is_stale =
            [&b"repl-"[..], b"aof-", b"slot-info", b"cluster-asm"].iter().any(|start| name.starts_with(start));
        let is_producers = options.to.is_some() && !matches!(&name[..], b"ctime" | b"used-mem" | b"redis-bits");
        if is_stale || is_producers {
            return;
        }
        // Only the first fields are searched, so that a file with very many aux fields does not take quadratic time.
        let is_repeated = self.aux.iter().take(256).any(|(known, _)| *known == name);
        if !is_repeated {
            self.aux.push((name, value));
        }
    }

    fn note_module_aux(&mut self, aux: Module, options: &ConvertOptions) -> Result<()> {
        let has_same_place = |known: &Module| known.id == aux.id && known.is_before_keys() == aux.is_before_keys();
        match self.module_aux.iter_mut().find(|known| has_same_place(known)) {
            None => self.module_aux.push(aux),
            // A running server gets no aux records, so they cannot clash there.
            Some(known) if options.live.is_some() || known.items.same(&aux.items)? => {}
            Some(known) => {
                self.clashes.add(NameClash::AuxRecords, || Some(module_id::name_of(aux.id)));
                if options.clash == ClashRule::Last {
                    *known = aux;
                }
            }
        }
        Ok(())
    }

    fn settle_clashes(
        &mut self,
        sources: &[ConvertSource],
        options: &ConvertOptions,
        names: &mut Duplicates,
    ) -> std::result::Result<(), ConvertError> {
        let hasher = names.hasher();
        let suspects = names.suspects(|add| {
            each_of_keys(sources, options, |key| Some(hasher.hash_one((key.db, key.name))), add)
                .map_err(|failed| failed.error)
        })?;
        let Some(suspects) = suspects else { return Ok(()) };
        let suspect = |key: SelectedKey<'_>| {
            suspects.contains((key.db, key.name)).then(|| (key.db, key.name.to_vec(), key.place))
        };
        each_of_keys(sources, options, suspect, |(db, name, place)| {
            let winner = self.winners.entry((db, name.clone())).or_insert(place);
            if *winner != place {
                self.clashes.add(NameClash::Keys, || Some(key_path(db, &name)));
                // Shards are read side by side, so the keys do not come in the order of the inputs.
                *winner = if options.clash == ClashRule::Last { place.max(*winner) } else { place.min(*winner) };
            }
        })
    }
}

/// Makes one more pass over the keys. `pick` runs on the worker threads, and `visit` gets its results in order.
fn each_of_keys<T: Send>(
    sources: &[ConvertSource],
    options: &ConvertOptions,
    pick: impl Fn(SelectedKey<'_>) -> Option<T> + Sync,
    mut visit: impl FnMut(T) + Send,
) -> std::result::Result<(), ConvertError> {
    items::each(
        sources,
        options,
        &|item, _, picked: &mut Vec<T>| {
            if let PassItem::Key(key) = item {
                picked.extend(pick(key));
            }
            Ok(())
        },
        &mut |piece| {
            if let Piece::Found(picked) = piece {
                picked.into_iter().for_each(&mut visit);
            }
            Ok(())
        },
    )?;
    Ok(())
}
