//! The first pass: the output's format, what goes before its keys, and which key wins each clash.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;

use super::items::{self, Item, Key, Origin, Source};
use super::{Clash, Failed, Options, Tally};
use crate::rdb::duplicates::Duplicates;
use crate::rdb::element::Fields;
use crate::rdb::module::{self, Module};
use crate::rdb::{Data, Dialect, Error, Extra, Format, Kind, Record, Result};
use crate::text::function::library_name;
use crate::text::names::{file_name, key_path};

/// JSONL that needs nothing newer becomes this version, which every server since Redis 5 loads.
const JSONL_VERSION: u16 = 9;

pub struct Survey {
    pub format: Format,
    pub(super) aux: Fields,
    pub(super) functions: Vec<Vec<u8>>,
    pub(super) module_aux: Vec<Module>,
    /// Keys and expiring keys per db; only a hint, so keys that lose a clash stay counted.
    pub(super) counts: BTreeMap<u32, (u64, u64)>,
    /// For each name that clashes, the number of the key that is written.
    pub(super) winners: HashMap<(u32, Vec<u8>), u64>,
    pub clashes: Tally,
}

pub fn survey(origins: &[Origin], options: &Options) -> std::result::Result<Survey, Failed> {
    let (aux, functions, module_aux, counts, winners, clashes) = Default::default();
    let mut survey = Survey { format: Format::redis(1), aux, functions, module_aux, counts, winners, clashes };
    let (mut names, mut formats) =
        (Duplicates::default(), origins.iter().filter_map(|origin| origin.format).collect::<Vec<_>>());
    items::each(origins, options, &mut |item| {
        match item {
            Item::Key(mut key) => {
                names.add((key.db, &key.name[..]));
                let counts = survey.counts.entry(key.db).or_default();
                *counts = (counts.0 + 1, counts.1 + u64::from(key.meta.expires.is_some()));
                let needed = if options.to.is_none() { needed_format(&mut key, options)? } else { None };
                formats.extend(needed.filter(|needed| !formats.contains(needed)));
            }
            Item::Other(record) => survey.note(record, options)?,
            Item::Commands => {}
        }
        Ok(())
    })?;
    formats.extend((!survey.functions.is_empty()).then_some(Format::redis(10)));
    survey.format = options.to.as_ref().map_or_else(|| common_format(&formats), |server| Ok(server.format))?;
    survey.settle_clashes(origins, options, &mut names)?;
    Ok(survey)
}

/// The oldest format that holds a key from JSONL.
fn needed_format(key: &mut Key<'_>, options: &Options) -> Result<Option<Format>> {
    let Source::Json(record, parser) = &mut key.source else { return Ok(None) };
    let version = match key.kind {
        Kind::Array => 14,
        _ if !key.meta.key_meta.is_empty() => 13,
        Kind::Hash if record.has_field_expiries() && !options.clear_expiries => {
            return Ok(Some(if record.from_valkey { Format::valkey() } else { Format::redis(12) }));
        }
        Kind::Stream => match record.with_data(parser, |data| {
            if let Data::Collection(stream) = data { stream.extra() } else { Ok(Extra::None) }
        })? {
            Extra::Stream(meta) => [9, 10, 11, 13, 14][usize::from(meta.level()) - 1],
            _ => JSONL_VERSION,
        },
        _ => JSONL_VERSION,
    };
    Ok(Some(Format::redis(version)))
}

/// The newest of the formats, if it holds all that the others do.
fn common_format(formats: &[Format]) -> Result<Format> {
    // Among equals the first wins, which is an input's own.
    let newest = formats.iter().rev().copied().max_by_key(|format| (format.dialect != Dialect::Redis, format.version));
    let newest = newest.unwrap_or(Format::redis(JSONL_VERSION));
    let is_covered = |format: &&Format| {
        format.dialect == newest.dialect || (format.dialect == Dialect::Redis && format.version <= newest.redis_level())
    };
    match formats.iter().find(|format| !is_covered(format)) {
        Some(other) => {
            Err(Error::unfit(format!("the inputs need both {newest} and {other}; choose the server with --to")))
        }
        None => Ok(newest),
    }
}

impl Survey {
    fn note(&mut self, record: Record, options: &Options) -> Result<()> {
        match record {
            Record::Aux { name, value } => {
                // Replication state, AOF marks and slot hints do not describe the new file.
                let is_stale =
                    [&b"repl-"[..], b"aof-", b"slot-info", b"cluster-asm"].iter().any(|start| name.starts_with(start));
                let is_producers =
                    options.to.is_some() && !matches!(&name[..], b"ctime" | b"used-mem" | b"redis-bits" | b"lua");
                if !is_stale
                    && !is_producers
                    && (name == b"lua" || self.aux.iter().take(256).all(|field| field.0 != name))
                {
                    self.aux.push((name, value));
                }
            }
            Record::Function { code } => {
                match self.functions.iter_mut().find(|known| library_name(known) == library_name(&code)) {
                    None => self.functions.push(code),
                    Some(known) if *known == code => {}
                    Some(known) => {
                        self.clashes.add("function libraries with the same name", || {
                            library_name(&code).map(|name| file_name(name).into())
                        });
                        (options.clash == Clash::Last).then(|| *known = code);
                    }
                }
            }
            Record::ModuleAux(aux) if !options.strip_modules => {
                match self
                    .module_aux
                    .iter_mut()
                    .find(|known| known.id == aux.id && known.is_before_keys() == aux.is_before_keys())
                {
                    None => self.module_aux.push(aux),
                    Some(known) if known.items.same(&aux.items)? => {}
                    Some(known) => {
                        self.clashes.add("aux records of the same module", || Some(module::name_of(aux.id)));
                        (options.clash == Clash::Last).then(|| *known = aux);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn settle_clashes(
        &mut self,
        origins: &[Origin],
        options: &Options,
        names: &mut Duplicates,
    ) -> std::result::Result<(), Failed> {
        let each_key = |visit: &mut dyn FnMut(Key<'_>)| {
            items::each(origins, options, &mut |item| {
                if let Item::Key(key) = item {
                    visit(key);
                }
                Ok(())
            })
        };
        let hasher = names.hasher();
        let suspects = names.suspects(|add| {
            each_key(&mut |key| add(hasher.hash_one((key.db, &key.name[..])))).map_err(|failed| failed.1)
        })?;
        let Some(suspects) = suspects else { return Ok(()) };
        let mut number = 0;
        each_key(&mut |key| {
            number += 1;
            if !suspects.contains((key.db, &key.name[..])) {
                return;
            }
            let winner = self.winners.entry((key.db, key.name.clone())).or_insert(number);
            if *winner != number {
                self.clashes.add("keys with the same name", || Some(key_path(key.db, &key.name)));
                (options.clash == Clash::Last).then(|| *winner = number);
            }
        })
    }
}
