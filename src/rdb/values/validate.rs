//! Deep validation, which finds the values that a server refuses, or loads and later crashes on.

use std::collections::HashSet;
use std::hash::BuildHasher;

use super::decode::{StoredValue, ValueReader};
use super::duplicates::Duplicates;
use super::element::{Data, Element, Elements, Extra, Name, score_order};
use super::stream::{StreamId, StreamMeta};
use super::stream_node::NodeWalk;
use crate::rdb::error::{Error, Result, quoted};
use crate::rdb::formats::backlen::Backlen;
use crate::rdb::formats::kind::Kind;
use crate::rdb::formats::layout::Layout;
use crate::rdb::formats::release::{MAX_STORED_FIELD_EXPIRY, StreamQuirk};
use crate::rdb::modules::time_series::{self, Series};
use crate::rdb::modules::{rejson, vector_set};
use crate::rdb::wire::allocation::LARGE_STRING;
use crate::rdb::wire::lzf;
use crate::rdb::wire::reader::{Reader, StringHead};
use crate::rdb::wire::string::canonical_integer;

/// What validation has noticed about a value that is valid.
#[derive(Default)]
pub struct ValueFacts {
    pub elements: u64,
    pub(crate) backlen: Option<Backlen>,
    /// A stream's stated length, if that is wrong. A server either refuses it or trusts it.
    pub(crate) wrong_length: Option<u64>,
    /// The number of deleted entries that a stream still stores.
    pub(crate) deleted: u64,
    pub(crate) quirks: Vec<StreamQuirk>,
    /// The key name that a time series stores inside its value.
    pub(crate) inner_name: Option<Vec<u8>>,
}

impl ValueFacts {
    fn add_stream(&mut self, meta: &StreamMeta, nodes: &NodeWalk) -> Result<()> {
        if let Some(id) = nodes.misplaced {
            return Err(Error::damaged(format!("the stream node {id} is out of order")));
        }
        if meta.stated.length != self.elements {
            self.wrong_length = Some(meta.stated.length);
        }
        self.deleted = nodes.deleted;
        if nodes.has_empty {
            self.quirks.push(StreamQuirk::EmptyNode);
        }
        if meta.has_deleted_above_last() {
            self.quirks.push(StreamQuirk::DeletedAboveLast);
        }
        if meta.has_odd_counters(self.elements) {
            self.quirks.push(StreamQuirk::OddCounters);
        }
        Ok(())
    }
}

/// Validates one value after another, and reuses its buffers.
#[derive(Default)]
pub struct Validator {
    names: Duplicates,
    order: OrderCheck,
    scratch: Vec<u8>,
}

/// Checks that elements come in the order that their layout requires, by remembering the previous one.
#[derive(Default)]
struct OrderCheck {
    started: bool,
    integer: i64,
    score: f64,
    member: Vec<u8>,
    id: StreamId,
}

impl OrderCheck {
    #[inline]
    fn follow(&mut self, layout: Layout, element: &Element<'_>) -> Result<()> {
        let first = !std::mem::replace(&mut self.started, true);
        let ordered = match (layout, &element.name) {
            (Layout::Intset, name) => {
                let n = canonical_integer(name.bytes()).unwrap_or_default();
                std::mem::replace(&mut self.integer, n) < n
            }
            (Layout::HashListpackTtl | Layout::HashListpackTtlPreGa, _) => {
                let ms = element.expires.unwrap_or(i64::MAX);
                std::mem::replace(&mut self.integer, ms) <= ms
            }
            (Layout::ZsetListpack | Layout::ZsetZiplist, name) => {
                let score = element.value.score();
                let order = score_order(self.score, score).then_with(|| self.member[..].cmp(name.bytes()));
                self.score = score;
                name.bytes().clone_into(&mut self.member);
                order.is_le()
            }
            (_, Name::Id(id)) => std::mem::replace(&mut self.id, *id) < *id,
            _ => true,
        };
        if first || ordered {
            Ok(())
        } else {
            Err(Error::damaged(format!("{} is out of order", describe(&element.name))))
        }
    }
}

#[inline]
fn check_element(layout: Layout, element: &Element<'_>) -> Result<()> {
    if let Some(ms) = element.expires {
        let loadable = match layout {
            Layout::HashTtlValkey => 0..=i64::MAX,
            Layout::DragonflyHash | Layout::DragonflySet => i64::MIN..=i64::MAX,
            _ => 0..=MAX_STORED_FIELD_EXPIRY,
        };
        if !loadable.contains(&ms) {
            return Err(Error::damaged(format!(
                "the expiry of {}, {ms}, is out of range",
                quoted(element.name.bytes())
            )));
        }
    }
    if element.value.score().is_nan() {
        return Err(Error::damaged(format!("the score of {} is NaN", quoted(element.name.bytes()))));
    }
    if element.name == Name::Index(u64::MAX) {
        return Err(Error::damaged("an array index is above 18446744073709551614"));
    }
    // A string that stays in the file has not been decompressed yet, so do that to check it.
    if element.value.text().held().is_none() {
        element.value.text().pieces(&mut |_| Ok(()))?;
    }
    Ok(())
}

/// Checks one path of a path hash. Like a hash, it must have at least one field, and no field twice.
pub(crate) fn check_path(path: &Element<'_>) -> Result<()> {
    let fields = path.value.fields();
    let distinct: HashSet<&[u8]> = fields.iter().map(|field| &field.0[..]).collect();
    if fields.is_empty() || distinct.len() < fields.len() {
        return Err(Error::damaged(format!("the path {} has no field, or one twice", quoted(path.name.bytes()))));
    }
    Ok(())
}

fn describe(name: &Name<'_>) -> String {
    match name {
        Name::Id(id) => format!("the entry {id}"),
        Name::Index(index) => format!("the index {index}"),
        _ => format!("the element {}", quoted(name.bytes())),
    }
}

impl Validator {
    #[inline]
    pub fn value(&mut self, value: &mut ValueReader<'_>) -> Result<ValueFacts> {
        let at = value.at;
        let result = if value.layout.kind().is_collection() { self.collection(value) } else { self.scalar(value) };
        result.map_err(|error| error.at(at))
    }

    fn scalar(&mut self, value: &mut ValueReader<'_>) -> Result<ValueFacts> {
        if value.layout == Layout::String && passes_quick_check(value.rewind()?)? {
            return Ok(ValueFacts { elements: 1, ..ValueFacts::default() });
        }
        match value.data(&mut self.scratch)? {
            Data::String(text) if text.held().is_none() => text.pieces(&mut |_| Ok(()))?,
            Data::Json(text) => rejson::check(&text)?,
            Data::Module(module) if vector_set::is_known(&module) => {
                drop(vector_set::read(&module, &mut |_, _| Ok(()))?)
            }
            Data::Module(module) if module.is_of(time_series::MODULE) => {
                let inner_name = Series::read(&module).ok().map(|series| series.name().to_vec());
                return Ok(ValueFacts { elements: 1, inner_name, ..ValueFacts::default() });
            }
            _ => {}
        }
        Ok(ValueFacts { elements: 1, ..ValueFacts::default() })
    }

    fn collection(&mut self, value: &mut ValueReader<'_>) -> Result<ValueFacts> {
        let layout = value.layout;
        let kind = layout.kind();
        // A list may have duplicates, and the strict order of a stream or an intset already rules them out.
        let may_repeat = !matches!(kind, Kind::List | Kind::Stream) && layout != Layout::Intset;
        if layout == Layout::Zipmap && value.rewind()?.string(&mut self.scratch)?.first() == Some(&255) {
            return Err(Error::damaged("a zipmap has the count 255, which servers refuse"));
        }
        if layout == Layout::Array {
            let _count = value.rewind()?.length()?;
            if value.reader.length()? > 1 {
                return Err(Error::damaged("an array's flag for its cursor is neither 0 nor 1"));
            }
        }
        let Self { names, order, .. } = self;
        names.clear();
        order.started = false;
        let (blocks, extra) = value.walk(&mut |element| {
            check_element(layout, element)?;
            if kind == Kind::PathHash {
                check_path(element)?;
            }
            if may_repeat {
                names.add(&element.name);
            }
            order.follow(layout, element)
        })?;
        if blocks.seen == 0 && matches!(layout, Layout::Intset | Layout::Array) {
            return Err(Error::damaged(format!("the {kind} is empty, which servers refuse in this encoding")));
        }
        let mut findings = ValueFacts { elements: blocks.seen, backlen: blocks.backlen, ..ValueFacts::default() };
        if let Extra::Stream(meta) = extra {
            meta.check(order.started.then_some(order.id))?;
            findings.add_stream(&meta, &blocks.stream_nodes)?;
        }
        if may_repeat {
            find_repeat(names, value)?;
        }
        Ok(findings)
    }
}

/// Whether a string is small and valid. This is faster than decoding it, which is only needed to say what is wrong.
#[inline]
fn passes_quick_check(reader: &mut Reader) -> Result<bool> {
    let head = reader.string_head()?;
    if head.size().max(head.stored_size()) > LARGE_STRING {
        return Ok(false);
    }
    let stored = reader.take(head.stored_size())?;
    Ok(!matches!(head, StringHead::Lzf { len, .. } if !lzf::is_sound(stored, len)))
}

fn find_repeat(names: &mut Duplicates, value: &mut ValueReader<'_>) -> Result<()> {
    let hasher = names.hasher();
    let suspects = names.suspects(|add| {
        value.each(&mut |element| {
            add(hasher.hash_one(&element.name));
            Ok(())
        })
    })?;
    let Some(suspects) = suspects else { return Ok(()) };
    let mut seen = HashSet::new();
    value.each(&mut |element| {
        if suspects.contains(&element.name) && !seen.insert(element.name.detached()) {
            return Err(Error::damaged(format!("{} is there twice", describe(&element.name))));
        }
        Ok(())
    })
}

/// Validates a value that came from outside and must end exactly at `end`.
pub fn whole(value: &StoredValue, end: u64) -> Result<ValueFacts> {
    value.open(|value| {
        let findings = Validator::default().value(value)?;
        if value.end()? == end { Ok(findings) } else { Err(Error::damaged("there are bytes after the value")) }
    })
}
