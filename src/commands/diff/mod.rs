//! `diff`: comparing two datasets by content. A [sieve] rules out the keys that are the same, and the remaining keys
//! are looked up in the second dataset.

mod align;
mod anchors;
mod candidates;
mod difference;
mod elements;
mod hashing;
mod keys;
mod lines;
mod one_element;
pub(crate) mod recheck;
mod records;
mod sieve;
mod stat;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::dataset::Dataset;
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::dataset::summary::Summary;
use crate::dataset::union::Union;
use crate::gaps::{Gaps, WithGaps};
use crate::index::values::ValueCache;
use crate::index::{Snapshot, blocking};
use crate::rdb::module::Module;
use crate::rdb::{Error, Format, KeyHead, Record, Result, Walker, module_id};
use crate::store::Store;
use crate::tally::Tally;
use crate::text::function;
use crate::text::names::Ident;
use candidates::Candidates;
use difference::{Aspect, ChangeKind, Difference, ShownValue, Subject};
pub(crate) use difference::{Side, Stamp};
pub(super) use hashing::Hashing;
pub(crate) use keys::{DiffOptions, DiffWarning};
use keys::{DiffTotals, KeyDiffer, MOST_SUSPECTS};
use sieve::Sieve;

/// An error, and the dump that was being read.
pub(crate) struct DiffError {
    pub(crate) side: Side,
    pub(crate) error: Error,
}

pub(crate) struct Compared {
    pub(crate) differences: u64,
    pub(crate) warnings: Tally<DiffWarning>,
    /// Whether the selector matches any key, on either side.
    pub(crate) has_keys: bool,
    /// See [`DiffOptions::only_collects`].
    suspects: Vec<(u32, Vec<u8>)>,
}

/// Writes the differences, and counts them. Each gap names the path of its side.
pub(crate) fn run(
    datasets: [&Dataset; 2],
    paths: [&Path; 2],
    selector: &Selector,
    options: &DiffOptions<'_>,
    out: Out<'_>,
) -> std::result::Result<WithGaps<Compared>, DiffError> {
    let (compared, gaps) = compare(datasets, selector, options, out)?;
    Ok(of_both(gaps, paths).with(compared))
}

fn of_both([of_first, of_second]: [Gaps; 2], paths: [&Path; 2]) -> Gaps {
    let mut gaps = of_first.about(Some(&paths[0].into()));
    gaps.merge(of_second.about(Some(&paths[1].into())));
    gaps
}

/// Like [`run`], but returns the gaps of each side apart.
pub(super) fn compare(
    [first, second]: [&Dataset; 2],
    selector: &Selector,
    options: &DiffOptions<'_>,
    out: Out<'_>,
) -> std::result::Result<(Compared, [Gaps; 2]), DiffError> {
    let hashing = Hashing::new();
    // If the sieve fails, every key is compared. That gives the differences up to the damage, and shows which dump has
    // it.
    let mut sieve = Sieve::of([first, second], selector, &hashing).ok();
    let gaps = sieve.as_mut().map(|sieve| std::mem::take(&mut sieve.gaps));
    let has_keys = sieve.as_ref().is_none_or(|sieve| sieve.has_keys);
    if let Some(gaps) = gaps.clone().filter(|_| sieve.as_ref().is_some_and(Sieve::is_all_same)) {
        return Ok((Compared { differences: 0, warnings: Tally::default(), has_keys, suspects: Vec::new() }, gaps));
    }
    let in_second = |error| DiffError { side: Side::Second, error };
    // A saved index may replace a scan only if the sieve has read the dump without an error.
    let second = Arc::new(Union::for_lookups(second, selector, sieve.is_some()).map_err(in_second)?);
    blocking(|| second.ending()).map_err(in_second)?;
    let candidates = match &sieve {
        Some(sieve) => Candidates::of(&second, selector, sieve, &hashing).map_err(in_second)?,
        None => None,
    };
    // Values that are stored the same also decode the same, so only the keys that pass the sieve are decoded.
    let mut comparison = Comparison {
        second,
        selector,
        options,
        hashing: hashing.decoding(options.decodes),
        sieve,
        candidates,
        unknown: HashSet::new(),
    };
    for dataset in [first, &comparison.second.dataset] {
        let note = |db, name: &[u8]| {
            comparison.unknown.insert(hashing.key_name(db, name));
            Ok(())
        };
        dataset.each_unknown_key(note).map_err(in_second)?;
    }
    let mut found = DiffTotals::default();
    match (comparison.run(first, out, &mut found), found.reading) {
        (Ok(()), _) => {
            let gaps_of = |dataset: &Dataset| {
                dataset.for_pass().scan(Scope::data(selector), |keys, _, (): &mut ()| keys.each(|_| Ok(())), |_| Ok(()))
            };
            let gaps = match gaps {
                Some(gaps) => gaps,
                // The sieve has failed on a value that the comparison did not need.
                None => [
                    gaps_of(first).map_err(|error| DiffError { side: Side::First, error })?,
                    gaps_of(&comparison.second.dataset).map_err(in_second)?,
                ],
            };
            Ok((
                Compared {
                    differences: found.differences,
                    warnings: found.warnings,
                    has_keys,
                    suspects: found.suspects,
                },
                gaps,
            ))
        }
        (Err(error), Side::First) => Err(DiffError { side: Side::First, error }),
        (Err(error), Side::Second) => Err(in_second(comparison.second.parts()[found.second_part].input.blame(error))),
    }
}

struct Comparison<'a> {
    second: Arc<Union>,
    selector: &'a Selector,
    options: &'a DiffOptions<'a>,
    hashing: Hashing,
    sieve: Option<Sieve>,
    candidates: Option<Candidates>,
    /// The name hashes of the keys that an AOF replay could not compute, on either side.
    unknown: HashSet<u64>,
}

/// The code of each function library, by its name.
type CodeByLibrary = BTreeMap<Vec<u8>, Vec<u8>>;
/// A module's name, and the hash of its aux record.
type AuxRecord = (String, u64);

impl Comparison<'_> {
    fn diff<'d>(&'d self, first: Format, out: &'d mut dyn Write, found: &'d mut DiffTotals) -> KeyDiffer<'d> {
        KeyDiffer {
            out,
            options: self.options,
            formats: [first, self.second.parts()[0].format],
            fields: self.selector.fields(),
            hashing: self.hashing.clone(),
            found,
        }
    }

    #[inline]
    fn may_differ(&self, key: &KeyHead) -> bool {
        let name = self.hashing.key_name(key.db, &key.name);
        self.sieve.as_ref().is_none_or(|sieve| sieve.may_differ(name)) && !self.unknown.contains(&name)
    }

    fn run(&self, first: &Dataset, out: Out<'_>, all: &mut DiffTotals) -> Result<()> {
        let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut DiffTotals| {
            let mut diff = self.diff(keys.format(), out, found);
            keys.each(|walker| {
                let is_wanted = self.selector.accepts_current_head(walker)? && self.may_differ(&walker.key);
                if is_wanted { self.key(&mut diff, walker) } else { Ok(()) }
            })
        };
        // There is one bit for each key in each file of the second dataset.
        let bits = |part: &Arc<Snapshot>| vec![0u64; part.index().key_count().div_ceil(64) as usize];
        let mut matched: Vec<Vec<u64>> = self.second.parts().iter().map(bits).collect();
        let mut libraries = CodeByLibrary::new();
        let mut module_aux = BTreeSet::new();
        first.rescan(Scope::data(self.selector), work, |piece| {
            match piece {
                Piece::Output(_, lines) => out.write_all(lines)?,
                Piece::Found(found) => {
                    all.differences += found.differences;
                    all.warnings.merge(found.warnings);
                    all.stat.merge(found.stat);
                    all.suspects.extend(found.suspects.into_iter().take(MOST_SUSPECTS - all.suspects.len()));
                    (all.reading, all.second_part) = (found.reading, found.second_part);
                    for ordinal in found.matched {
                        let (part, within) = self.second.split(ordinal);
                        matched[part][within as usize / 64] |= 1 << (within % 64);
                    }
                }
                Piece::Record(_, Record::Function { code }) => {
                    libraries.entry(function::library_name(&code).unwrap_or_default()).or_insert(code);
                }
                Piece::Record(_, Record::ModuleAux(aux)) => drop(module_aux.insert(self.aux_record(&aux)?)),
                Piece::Record(..) => {}
            }
            Ok(())
        })?;
        all.reading = Side::Second;
        let mut diff = self.diff(self.second.parts()[0].format, out, all);
        self.added_keys(&mut diff, &matched)?;
        if self.selector.takes_records() {
            self.functions(&mut diff, libraries)?;
            self.module_aux(&module_aux, &mut all.warnings)?;
        }
        if let Some(depth) = all.stat.cut_to {
            all.warnings.add(DiffWarning::PrefixesCut { depth }, || None);
        }
        if self.options.is_json {
            all.stat.write_records(out)?
        } else {
            all.stat.write_table(out)?
        }
        Ok(())
    }

    /// Compares one key if it is within the size and TTL bounds in either dump. Otherwise a key that has grown would
    /// seem to be new.
    fn key(&self, diff: &mut KeyDiffer<'_>, walker: &mut Walker) -> Result<()> {
        let bounds = &self.selector.bounds;
        let is_within = bounds.hold_current(walker)?;
        let (head, mut value) = walker.value();
        let others = diff.in_second(|_| {
            let mut accepted = Vec::new();
            let found = match &self.candidates {
                Some(candidates) => candidates.find(&self.second, head, &self.hashing)?,
                None => blocking(|| self.second.find_all(head.db, &Ident::of_bytes(&head.name)))?,
            };
            for (ordinal, key) in found {
                if self.selector.accepts_stored_head(&key, self.second.part_of(ordinal).format)? {
                    accepted.push((ordinal, key));
                }
            }
            Ok(accepted)
        })?;
        if others.is_empty() && is_within {
            return diff.one_sided_key(ChangeKind::Removed, head, &mut value);
        }
        // If two shards have the key, neither is preferred.
        for (ordinal, other) in others {
            self.turn_to(diff, ordinal);
            diff.found.matched.push(ordinal);
            if is_within || diff.in_second(|diff| bounds.hold_stored(&other, diff.formats[1]))? {
                other.value.open(|theirs| diff.key(head, &mut value, &other, theirs))?;
            }
        }
        Ok(())
    }

    /// Notes which file of the second dataset is read next.
    fn turn_to(&self, diff: &mut KeyDiffer<'_>, ordinal: u64) {
        diff.found.second_part = self.second.split(ordinal).0;
        diff.formats[1] = self.second.part_of(ordinal).format;
    }

    fn added_keys(&self, diff: &mut KeyDiffer<'_>, matched: &[Vec<u64>]) -> Result<()> {
        let is_unmatched = |ordinal: u64| {
            let (part, within) = self.second.split(ordinal);
            matched[part][within as usize / 64] & 1 << (within % 64) == 0
        };
        self.second.each_candidate(self.selector, is_unmatched, |ordinal, walker| {
            self.turn_to(diff, ordinal);
            if self.may_differ(&walker.key) && self.selector.accepts_current(walker)? {
                let (head, mut value) = walker.value();
                diff.one_sided_key(ChangeKind::Added, head, &mut value)?;
            }
            Ok(())
        })
    }

    fn aux_record(&self, aux: &Module) -> Result<AuxRecord> {
        Ok((module_id::name_of(aux.id), self.hashing.module(aux)?))
    }

    /// Compares the modules' aux records. They have no path and may change with every save, so a difference is only a
    /// warning.
    fn module_aux(&self, ours: &BTreeSet<AuxRecord>, warnings: &mut Tally<DiffWarning>) -> Result<()> {
        let theirs = blocking(|| Summary::of_union(&self.second))?.module_aux;
        let theirs: BTreeSet<AuxRecord> = theirs.iter().map(|aux| self.aux_record(aux)).collect::<Result<_>>()?;
        let names: BTreeSet<&String> = ours.symmetric_difference(&theirs).map(|(name, _)| name).collect();
        for name in names {
            warnings.add(DiffWarning::AuxRecordsDiffer, || Some(name.clone()));
        }
        Ok(())
    }

    fn functions(&self, diff: &mut KeyDiffer<'_>, mut ours: CodeByLibrary) -> Result<()> {
        let store = Store::over(self.second.clone(), ValueCache::DEFAULT_LIMIT);
        for library in blocking(|| store.data().functions())?.iter() {
            let old = ours.remove(library.name());
            self.library(diff, library.name(), [old.as_deref(), Some(&library.code)])?;
        }
        for (name, code) in &ours {
            self.library(diff, name, [Some(code), None])?;
        }
        Ok(())
    }

    fn library(&self, diff: &mut KeyDiffer<'_>, name: &[u8], codes: [Option<&[u8]>; 2]) -> Result<()> {
        let change = match codes {
            [old, new] if old == new => return Ok(()),
            [None, _] => ChangeKind::Added,
            [_, None] => ChangeKind::Removed,
            _ => ChangeKind::Changed,
        };
        let mut difference = Difference::new(change, Subject::Library(name), Aspect::Value);
        if self.options.shows_values {
            difference.bodies = codes.map(|code| Some(ShownValue::Bytes(code?.to_vec().into())));
        }
        diff.note(difference)
    }
}
