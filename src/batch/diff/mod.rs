//! `diff`: two dumps by content. A [sieve] rules out the keys that are the same; the others are looked up in the second.

mod align;
mod difference;
mod elements;
mod hashing;
mod keys;
mod lines;
mod records;
mod sieve;
mod stat;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::pipeline::{self, Keys, Out, Output, Piece};
use super::segments::Splitter;
use super::select::Selector;
use super::tally::Tally;
use crate::rdb::module::{self, Module};
use crate::rdb::{Error, Format, KeyHead, Record, Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::summary::Summary;
use crate::snapshot::tail::Tail;
use crate::snapshot::values::Values;
use crate::snapshot::{Snapshot, blocking};
use crate::store::Store;
use crate::text::function;
use crate::text::names::Ident;
use difference::{Aspect, Body, Change, Difference, Subject};
use hashing::Hashing;
use keys::{Diff, Found};
use sieve::Sieve;

/// One of the two dumps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    #[default]
    First,
    Second,
}

/// An error, and the dump that was being read.
pub struct Failed {
    pub side: Side,
    pub error: Error,
}

pub struct Options<'a> {
    /// Values count, and are shown, by what they decode to.
    pub decodes: bool,
    pub shows_values: bool,
    pub is_json: bool,
    /// Counts by prefix take the place of the differences.
    pub stat: Option<Splitter<'a>>,
}

pub struct Compared {
    pub differences: u64,
    pub warnings: Tally,
    /// What follows each dump.
    pub tails: [Tail; 2],
}

/// Writes the differences, and counts them.
pub fn run(
    [first, second]: [&Input; 2],
    selector: &Selector,
    options: &Options<'_>,
    out: Out<'_>,
) -> std::result::Result<Compared, Failed> {
    let hashing = Hashing::new();
    // After an error every key is compared, which gives the differences up to the damage, and names its dump.
    let sieve = Sieve::of([first, second], selector, &hashing).ok();
    if let Some(sieve) = sieve.as_ref().filter(|sieve| sieve.is_all_same()) {
        return Ok(Compared { differences: 0, warnings: Tally::default(), tails: sieve.tails });
    }
    let in_second = |error| Failed { side: Side::Second, error };
    // A saved index stands in for a scan only if the sieve has read the whole dump and found it sound.
    let open = if sieve.is_some() { Snapshot::open } else { Snapshot::scan };
    let second = open(second.for_many_seeks()).map_err(in_second)?;
    let second_tail = blocking(|| second.ending()).map_err(in_second)?.tail;
    let formats = [first.format().map_err(|error| Failed { side: Side::First, error })?, second.format];
    // What is the same as stored is the same decoded, so only the keys that the sieve lets through are decoded.
    let comparison =
        Comparison { second, formats, selector, options, hashing: hashing.decoding(options.decodes), sieve };
    let mut found = Found::default();
    match comparison.run(first, out, &mut found) {
        Ok(first_tail) => {
            Ok(Compared { differences: found.differences, warnings: found.warnings, tails: [first_tail, second_tail] })
        }
        Err(error) => Err(Failed { side: found.reading, error }),
    }
}

struct Comparison<'a> {
    second: Arc<Snapshot>,
    formats: [Format; 2],
    selector: &'a Selector,
    options: &'a Options<'a>,
    hashing: Hashing,
    sieve: Option<Sieve>,
}

/// Code by name.
type Libraries = BTreeMap<Vec<u8>, Vec<u8>>;
/// The module's name, and a hash.
type AuxRecord = (String, u64);

impl Comparison<'_> {
    fn diff<'d>(&'d self, out: &'d mut dyn Write, found: &'d mut Found) -> Diff<'d> {
        Diff {
            out,
            options: self.options,
            formats: self.formats,
            fields: self.selector.fields(),
            hashing: &self.hashing,
            found,
        }
    }

    #[inline]
    fn may_differ(&self, key: &KeyHead) -> bool {
        self.sieve.as_ref().is_none_or(|sieve| sieve.may_differ(self.hashing.key_name(key.db, &key.name)))
    }

    fn run(&self, first: &Input, out: Out<'_>, all: &mut Found) -> Result<Tail> {
        let work = |keys: Keys<'_>, out: &mut Output<'_>, found: &mut Found| {
            let mut diff = self.diff(out, found);
            keys.each(|walker| {
                let is_wanted = self.selector.accepts_current_head(walker)? && self.may_differ(&walker.key);
                if is_wanted { self.key(&mut diff, walker) } else { Ok(()) }
            })
        };
        // A bit for each key of the second dump.
        let mut matched = vec![0u64; self.second.index().key_count().div_ceil(64) as usize];
        let mut libraries = Libraries::new();
        let mut module_aux = BTreeSet::new();
        let tail = pipeline::run(&first.for_pass(), work, |piece| {
            match piece {
                Piece::Output(_, lines) => out.write_all(lines)?,
                Piece::Found(found) => {
                    all.differences += found.differences;
                    all.warnings.merge(found.warnings);
                    all.stat.merge(found.stat);
                    all.reading = found.reading;
                    for ordinal in found.matched {
                        matched[ordinal as usize / 64] |= 1 << (ordinal % 64);
                    }
                }
                Piece::Record(_, Record::Function { code }) => {
                    libraries.insert(function::library_name(&code).unwrap_or_default(), code);
                }
                Piece::Record(_, Record::ModuleAux(aux)) => drop(module_aux.insert(self.aux_record(&aux)?)),
                Piece::Record(..) => {}
            }
            Ok(())
        })?;
        all.reading = Side::Second;
        let mut diff = self.diff(out, all);
        self.added_keys(&mut diff, &matched)?;
        if self.selector.is_everything() {
            self.functions(&mut diff, libraries)?;
            self.module_aux(&module_aux, &mut all.warnings)?;
        }
        if let Some(depth) = all.stat.cut_to {
            all.warnings
                .add(format!("warning: there are so many prefixes that they are cut to --depth {depth}"), || None);
        }
        if self.options.is_json {
            all.stat.write_records(out)?
        } else {
            all.stat.write_table(out)?
        }
        Ok(tail)
    }

    /// A key that is within the bounds in either dump is compared, or one that has grown would seem to be new.
    fn key(&self, diff: &mut Diff<'_>, walker: &mut Walker) -> Result<()> {
        let bounds = &self.selector.bounds;
        let is_within = bounds.hold_current(walker)?;
        let (head, mut value) = walker.value();
        let other = diff.in_second(|_| blocking(|| self.second.find(head.db, &Ident::of_bytes(&head.name))))?;
        let Some((ordinal, other)) = other.filter(|(_, key)| self.selector.accepts_stored_head(key)) else {
            return if is_within { diff.one_sided_key(Change::Removed, head, &mut value) } else { Ok(()) };
        };
        diff.found.matched.push(ordinal);
        if !is_within && !diff.in_second(|_| bounds.hold_stored(&other, self.formats[1]))? {
            return Ok(());
        }
        other.value.open(|theirs| diff.key(head, &mut value, &other, theirs))
    }

    fn added_keys(&self, diff: &mut Diff<'_>, matched: &[u64]) -> Result<()> {
        let dbs: Vec<u32> = self.second.index().catalog.dbs.keys().copied().collect();
        for db in dbs {
            let is_unmatched = |ordinal: u64, _| matched[ordinal as usize / 64] & 1 << (ordinal % 64) == 0;
            let _ended = blocking(|| {
                self.second.each_key(db, 0, is_unmatched, |_, _, walker| {
                    if self.may_differ(&walker.key) && self.selector.accepts_current(walker)? {
                        let (head, mut value) = walker.value();
                        diff.one_sided_key(Change::Added, head, &mut value)?;
                    }
                    Ok(ControlFlow::Continue(()))
                })
            })?;
        }
        Ok(())
    }

    fn aux_record(&self, aux: &Module) -> Result<AuxRecord> {
        Ok((module::name_of(aux.id), self.hashing.module(aux)?))
    }

    /// They have no path, and may hold what changes with every save, so a difference is only warned of.
    fn module_aux(&self, ours: &BTreeSet<AuxRecord>, warnings: &mut Tally) -> Result<()> {
        let theirs = blocking(|| Summary::of(&self.second))?.module_aux;
        let theirs: BTreeSet<AuxRecord> = theirs.iter().map(|aux| self.aux_record(aux)).collect::<Result<_>>()?;
        let names: BTreeSet<&String> = ours.symmetric_difference(&theirs).map(|(name, _)| name).collect();
        for name in names {
            let what = "warning: these modules' aux records, such as definitions of indexes, differ as stored";
            warnings.add(what, || Some(name.clone()));
        }
        Ok(())
    }

    fn functions(&self, diff: &mut Diff<'_>, mut ours: Libraries) -> Result<()> {
        let store = Store::new(self.second.clone(), Values::DEFAULT_LIMIT);
        for library in blocking(|| store.data().functions())?.iter() {
            let old = ours.remove(library.name());
            self.library(diff, library.name(), [old.as_deref(), Some(&library.code)])?;
        }
        for (name, code) in &ours {
            self.library(diff, name, [Some(code), None])?;
        }
        Ok(())
    }

    fn library(&self, diff: &mut Diff<'_>, name: &[u8], codes: [Option<&[u8]>; 2]) -> Result<()> {
        let change = match codes {
            [old, new] if old == new => return Ok(()),
            [None, _] => Change::Added,
            [_, None] => Change::Removed,
            _ => Change::Changed,
        };
        let mut difference = Difference::new(change, Subject::Library(name), Aspect::Value);
        if self.options.shows_values {
            difference.bodies = codes.map(|code| Some(Body::Bytes(code?.to_vec().into())));
        }
        diff.note(difference)
    }
}
