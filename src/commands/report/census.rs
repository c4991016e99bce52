//! Counting keys for a report. Each thread counts its own run of keys, and the runs are then merged.

use foldhash::HashMap;

use super::model::{MemoryCaveat, Report, ReportOptions, SIZE_MEANING};
use super::prefixes::Prefixes;
use super::ranking::{Floor, Ranking};
use super::totals::{BigElement, RankedKey, Size, Sum, Total};
use crate::commands::segments::{Prefix, Splitter};
use crate::dataset::lifetime::Lifetime;
use crate::dataset::select::Selector;
use crate::footprint::{KeyTables, Model};
use crate::rdb::{Element, Format, Kind, Name, Result, Walker, slot};
use crate::text::{names, time};

const HOUR: i64 = 3_600_000;
/// Each label applies to keys that expire within this many milliseconds.
const EXPIRY_CLASSES: [(&str, i64); 6] = [
    ("expired", 0),
    ("within an hour", HOUR),
    ("within a day", 24 * HOUR),
    ("within a week", 168 * HOUR),
    ("within 30 days", 720 * HOUR),
    ("later", i64::MAX),
];

/// An index into [`EXPIRY_CLASSES`], or the one after them for a key that never expires.
fn expiry_class(expires: Option<i64>, now: i64) -> usize {
    let class = |ms: i64| EXPIRY_CLASSES.iter().position(|(_, within)| ms.saturating_sub(now) <= *within);
    expires.and_then(class).unwrap_or(EXPIRY_CLASSES.len())
}

/// The counts that are kept both for a run and for the whole dump.
#[derive(Default)]
struct CensusCounts {
    /// The sums in the order of [`Kind::ALL`]. This is an array and not a map, because it is updated for every key.
    by_type: [Sum; Kind::ALL.len()],
    by_expiry: [Sum; EXPIRY_CLASSES.len() + 1],
    guessed: Sum,
    /// The table sizes count all keys, so that a key's share of the tables does not depend on what else is selected.
    keyspace: KeyTables,
    /// The biggest, the hottest and the idlest keys.
    rankings: [Ranking; 3],
}

#[derive(Default)]
pub(crate) struct RunCensus {
    counts: CensusCounts,
    /// The sum for each prefix, with the position of its first key. Merging in that order makes the report
    /// deterministic.
    by_prefix: HashMap<Prefix, (u64, Sum)>,
    prefix: Prefix,
    biggest_element: Biggest,
}

/// The biggest element so far of the current key. The buffer for its name is reused from key to key.
#[derive(Default)]
struct Biggest {
    size: Option<u64>,
    bytes: Vec<u8>,
    /// The element's name if that is a position, an index or a stream ID, and not bytes.
    number: Option<Name<'static>>,
}

impl Biggest {
    #[inline]
    fn see(&mut self, element: &Element<'_>) {
        if self.size.is_some_and(|size| size >= element.size()) {
            return;
        }
        self.size = Some(element.size());
        self.number = None;
        match &element.name {
            Name::Bytes(bytes) => bytes.as_ref().clone_into(&mut self.bytes),
            number => self.number = Some(number.detached()),
        }
    }

    fn described(&self) -> Option<BigElement> {
        let name = self.number.clone().unwrap_or(Name::Bytes(self.bytes[..].into()));
        Some(BigElement { bytes: self.size?, name: names::element_name(&name, 0).into() })
    }
}

/// What the threads share.
pub(crate) struct Counting<'a> {
    selector: &'a Selector,
    options: &'a ReportOptions,
    model: Model<'a>,
    is_by_slot: bool,
    splitter: Splitter<'a>,
    floors: [Floor; 3],
}

impl<'a> Counting<'a> {
    pub(crate) fn new(selector: &'a Selector, options: &'a ReportOptions, model: Model<'a>, is_by_slot: bool) -> Self {
        let splitter = Splitter::new(&options.separators, options.tree_depth);
        Self { selector, options, model, is_by_slot, splitter, floors: Default::default() }
    }

    /// Counts the current key. `input` is the number of the key's file, and `shard` is the number of its server.
    #[inline]
    pub(crate) fn key(&self, walker: &mut Walker, [input, shard]: [usize; 2], run: &mut RunCensus) -> Result<()> {
        let RunCensus { counts, by_prefix, prefix, biggest_element } = run;
        let expires = walker.key.meta.expires;
        let table = if self.is_by_slot { slot::of(&walker.key.name).into() } else { walker.key.db };
        counts.keyspace.add((shard, table), expires.is_some());
        if !self.selector.accepts_current(walker)? {
            return Ok(());
        }
        let format = walker.format;
        let (head, mut value) = walker.value();
        let kind = value.exact_kind()?;
        let lifetime = Lifetime::of(&head.meta, &mut value, format)?;
        biggest_element.size = None;
        let sizes = self.model.key(&head.name, &head.meta, &mut value, |element| biggest_element.see(element))?;
        let size = Size { bytes: value.end()? - head.start, memory: sizes.memory, decoded_bytes: sizes.decoded };
        // An offset is unique only within one file, so add the file's number.
        let place = (input as u64) << 48 | head.start;
        let sum = Sum { keys: 1, expiring: expires.is_some().into(), size };

        counts.by_type[Kind::ALL.iter().position(|known| *known == kind).unwrap_or(0)].add(sum);
        counts.by_expiry[expiry_class(lifetime.end, self.selector.now)].add(sum);
        if sizes.is_guess {
            counts.guessed.add(sum);
        }
        self.splitter.split(&head.name, prefix);
        match by_prefix.get_mut(prefix) {
            Some((_, of_prefix)) => of_prefix.add(sum),
            None => drop(by_prefix.insert(prefix.clone(), (place, sum))),
        }
        let scores = [Some(size.by(self.options.measure)), head.meta.freq.map(u64::from), head.meta.idle];
        for ((ranking, floor), score) in counts.rankings.iter_mut().zip(&self.floors).zip(scores) {
            let Some(score) = score.filter(|score| floor.admits(*score)) else { continue };
            ranking.offer(score, place, self.options.top, || RankedKey {
                path: names::key_path(head.db, &head.name),
                kind: kind.name(),
                size,
                elements: (sizes.elements > 0).then_some(sizes.elements),
                biggest_element: biggest_element.described(),
                idle: head.meta.idle,
                freq: head.meta.freq,
                prefix: prefix.clone(),
            });
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Census {
    counts: CensusCounts,
    prefixes: Prefixes,
}

impl Census {
    /// Adds the counts of a run. Runs must be merged in the order of the file.
    pub(crate) fn merge(&mut self, run: RunCensus, counting: &Counting<'_>) {
        let (all, more) = (&mut self.counts, run.counts);
        for (sum, more) in all.by_type.iter_mut().zip(more.by_type).chain(all.by_expiry.iter_mut().zip(more.by_expiry))
        {
            sum.add(more);
        }
        all.guessed.add(more.guessed);
        all.keyspace.merge(more.keyspace);
        for ((ranking, more), floor) in all.rankings.iter_mut().zip(more.rankings).zip(&counting.floors) {
            ranking.merge(more, counting.options.top, floor);
        }
        let mut prefixes: Vec<(Prefix, (u64, Sum))> = run.by_prefix.into_iter().collect();
        prefixes.sort_unstable_by_key(|(_, (first_key, _))| *first_key);
        for (prefix, (_, sum)) in prefixes {
            self.prefixes.add(&prefix, sum);
        }
    }

    pub(crate) fn into_report(self, counting: &Counting<'_>, format: Format) -> Report {
        let Counting { selector, options, model, is_by_slot, .. } = counting;
        let CensusCounts { by_type, by_expiry, guessed, keyspace, rankings } = self.counts;
        let shares = keyspace.shares(model, *is_by_slot);
        let totals = |names: &mut dyn Iterator<Item = &str>, sums: &[Sum]| -> Vec<Total> {
            let used = names.zip(sums).filter(|(_, sum)| sum.keys > 0);
            used.map(|(name, sum)| sum.total(name.into(), shares)).collect()
        };
        let biggest_first = |mut totals: Vec<Total>| {
            totals.sort_by(|a, b| a.biggest_first(b, options.measure));
            totals
        };
        let [biggest, hottest, idlest] = rankings.map(Ranking::into_keys);
        let tree = self.prefixes.tree(shares, options.measure, &biggest);
        let mut caveats = Vec::from_iter(selector.bounds.assumptions.caveat(format).map(MemoryCaveat::GuessedModel));
        if guessed.keys > 0 {
            let Total { keys, size, .. } = guessed.total(String::new(), shares);
            caveats.push(MemoryCaveat::GuessedKeys { keys, memory: size.memory });
        }
        Report {
            format: format.to_string(),
            size_meaning: SIZE_MEANING,
            as_of: time::format(selector.now),
            keys: tree.total.keys,
            size: tree.total.size,
            by_prefix: biggest_first(self.prefixes.rows(options.row_depth, shares)),
            by_type: biggest_first(totals(&mut Kind::ALL.map(Kind::name).into_iter(), &by_type)),
            by_expiry: totals(&mut EXPIRY_CLASSES.iter().map(|(label, _)| *label).chain(["never"]), &by_expiry),
            biggest,
            hottest,
            idlest,
            server: model.release.to_string(),
            caveats,
            measure: options.measure,
            tree,
        }
    }
}
