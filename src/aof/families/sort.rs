//! `SORT` with `STORE`. When it stores its result, a server compares strings as bytes, whatever its locale is.

use std::cmp::Ordering;
use std::ops::Range;

use super::hashes::Hash;
use super::lists::List;
use super::sets::Set;
use super::sorted_sets::limited;
use super::zset::Zset;
use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::aof::c_text::{before_zero, lenient_double};
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::Keyspace;
use crate::aof::value::Bytes;
use crate::aof::value::DecodedCollection;
use crate::rdb::Kind;
use crate::rdb::element::score_order;

pub(crate) const COMMANDS: &[CommandSpec] =
    &[CommandSpec::new("SORT", KeyPositions::Own(|args| Sort::parse(args)?.uses()), |keys, args| {
        Sort::parse(args)?.run(keys)
    })];

#[derive(Default)]
struct Sort<'a> {
    source: &'a [u8],
    target: Option<&'a [u8]>,
    by: Option<&'a [u8]>,
    /// Whether a `BY` pattern without a `*` was given, which turns sorting off.
    keeps_order: bool,
    gets: Vec<&'a [u8]>,
    offset: usize,
    count: Option<usize>,
    is_descending: bool,
    is_by_text: bool,
}

/// The value by which an element is sorted.
#[derive(PartialEq)]
enum Weight {
    /// Elements with equal numbers are ordered by their own bytes.
    Number(f64),
    Text(Option<Bytes>),
}

struct WeightedElement {
    weight: Weight,
    element: Bytes,
}

impl WeightedElement {
    fn order(&self, other: &Self) -> Ordering {
        match (&self.weight, &other.weight) {
            (Weight::Number(a), Weight::Number(b)) => {
                score_order(*a, *b).then_with(|| self.element.cmp(&other.element))
            }
            (Weight::Text(a), Weight::Text(b)) => a.cmp(b),
            _ => Ordering::Equal,
        }
    }
}

/// Returns the string or hash field that a `BY` or `GET` pattern names for an element. A server searches for `#`, `*` and
/// `->` only up to a zero byte, though the bytes after that still belong to the name of the key or field.
fn look_up(keys: &mut Keyspace<'_>, pattern: &[u8], element: &[u8]) -> CommandResult<Option<Bytes>> {
    let searched = before_zero(pattern);
    if searched == b"#" {
        return Ok(Some(element.into()));
    }
    let Some(star) = memchr::memchr(b'*', searched) else { return Ok(None) };
    let (rest, searched) = (&pattern[star + 1..], &searched[star + 1..]);
    let arrow = memchr::memmem::find(searched, b"->").filter(|at| at + 2 < searched.len());
    let name = [&pattern[..star], element, &rest[..arrow.unwrap_or(rest.len())]].concat();
    Ok(match (arrow, keys.kind(&name)?) {
        (None, Some(Kind::String)) => keys.read::<Vec<u8>>(&name)?.map(|string| string[..].into()),
        (Some(at), Some(Kind::Hash)) => {
            keys.read::<Hash>(&name)?.and_then(|hash| hash.0.get(&rest[at + 2..])).map(|field| field.value.clone())
        }
        _ => None,
    })
}

impl<'a> Sort<'a> {
    fn parse(mut args: Args<'a>) -> CommandResult<Self> {
        let mut sort = Self { source: args.word()?, ..Self::default() };
        while let Some(option) = args.keyword() {
            match &option[..] {
                b"ASC" | b"DESC" => sort.is_descending = &option[..] == b"DESC",
                b"ALPHA" => sort.is_by_text = true,
                b"LIMIT" => {
                    sort.offset = usize::try_from(args.integer()?).unwrap_or(0);
                    sort.count = usize::try_from(args.integer()?).ok();
                }
                b"STORE" => sort.target = Some(args.word()?),
                b"BY" => sort.keeps_order |= !before_zero(sort.by.insert(args.word()?)).contains(&b'*'),
                b"GET" => sort.gets.push(args.word()?),
                _ => return Err(UNKNOWN_ARGUMENTS),
            }
        }
        Ok(sort)
    }

    fn uses(self) -> CommandResult<Uses<'a>> {
        let patterns = self.by.into_iter().chain(self.gets).collect();
        Ok(Uses { patterns, ..Uses::storing(self.target.ok_or(UNKNOWN_ARGUMENTS)?, &[self.source]) })
    }

    fn elements(&mut self, keys: &mut Keyspace<'_>) -> CommandResult<Vec<Bytes>> {
        Ok(match keys.kind(self.source)? {
            Some(Kind::Set) => {
                // A set has no order to keep, so a server that stores the result sorts it by text.
                if std::mem::take(&mut self.keeps_order) {
                    (self.by, self.is_by_text) = (None, true);
                }
                keys.read::<Set>(self.source)?.iter().flat_map(|set| &set.0).cloned().collect()
            }
            Some(Kind::Zset) => {
                let Some(zset) = keys.read::<Zset>(self.source)? else { return Ok(Vec::new()) };
                let ranks = self.take_needed(zset.count());
                zset.by_rank(ranks).map(|scored| Bytes::from(&*scored.member)).collect()
            }
            _ => {
                let Some(List(items)) = keys.read(self.source)? else { return Ok(Vec::new()) };
                items.range(self.take_needed(items.len())).cloned().collect()
            }
        })
    }

    /// Returns the places of the elements that the result depends on. If they keep their order, this applies `LIMIT`.
    fn take_needed(&mut self, len: usize) -> Range<usize> {
        if !self.keeps_order {
            return 0..len;
        }
        let (offset, count) = (std::mem::take(&mut self.offset), self.count.take().unwrap_or(usize::MAX));
        limited(0..len, offset..offset.saturating_add(count), self.is_descending)
    }

    fn weight(&self, keys: &mut Keyspace<'_>, element: &[u8]) -> CommandResult<Weight> {
        if self.keeps_order {
            return Ok(Weight::Text(None));
        }
        Ok(match look_up(keys, self.by.unwrap_or(b"#"), element)? {
            text if self.is_by_text => Weight::Text(text),
            Some(text) => {
                Weight::Number(lenient_double(&text).ok_or(CommandError::Unknown("sorts by what may be no number"))?)
            }
            None => Weight::Number(0.0),
        })
    }

    fn results(&self, keys: &mut Keyspace<'_>, element: &[u8]) -> CommandResult<Vec<Bytes>> {
        if self.gets.is_empty() {
            return Ok(vec![element.into()]);
        }
        self.gets.iter().map(|pattern| Ok(look_up(keys, pattern, element)?.unwrap_or_default())).collect()
    }

    /// Fails if the result depends on the order of elements whose `ALPHA` weights are equal. A server leaves those in
    /// whatever order its sorting routine produces.
    fn check_ties(&self, keys: &mut Keyspace<'_>, elements: &[WeightedElement], taken: &Range<usize>) -> CommandResult {
        let mut start = 0;
        for tied in elements.chunk_by(|a, b| a.order(b).is_eq()) {
            if tied.len() > 1 && start < taken.end && taken.start < start + tied.len() {
                let first = self.results(keys, &tied[0].element)?;
                for weighted in tied {
                    if self.results(keys, &weighted.element)? != first {
                        return Err(CommandError::Unknown("has to order elements whose weights are the same text"));
                    }
                }
            }
            start += tied.len();
        }
        Ok(())
    }

    fn run(mut self, keys: &mut Keyspace<'_>) -> CommandResult {
        let mut elements = Vec::new();
        for element in self.elements(keys)? {
            elements.push(WeightedElement { weight: self.weight(keys, &element)?, element });
        }
        elements.sort_by(WeightedElement::order);
        if self.is_descending {
            elements.reverse();
        }
        let start = self.offset.min(elements.len());
        let taken = start..start.saturating_add(self.count.unwrap_or(usize::MAX)).min(elements.len());
        if !self.keeps_order && !taken.is_empty() {
            self.check_ties(keys, &elements, &taken)?;
        }
        let mut list = List::default();
        for weighted in &elements[taken] {
            list.0.extend(self.results(keys, &weighted.element)?);
        }
        keys.store(self.target.ok_or(UNKNOWN_ARGUMENTS)?, list)
    }
}
