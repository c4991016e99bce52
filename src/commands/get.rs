//! `get`: one value, or one element of it.

use std::io::Write;
use std::sync::Arc;

use crate::advice::Advice;
use crate::codec::{self, DecodedView, DecoderRule, NamedCodecs, codecs_for};
use crate::dataset::Dataset;
use crate::dataset::lifetime::Lifetime;
use crate::dataset::select::Selector;
use crate::gaps::{Gap, WithGaps};
use crate::index::values::ValueCache;
use crate::index::{Snapshot, blocking};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Element, Elements, Error, Kind, Result, Text, Walker, payload, transcode};
use crate::store::EditedCollection;
use crate::tally::Tally;
use crate::text::json_out::JsonWriter;
use crate::text::{entry, names};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GetFormat {
    /// The content of the key's file in a mount, or of `.text` for a collection.
    Plain,
    Decoded,
    Json,
    Dump,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lookup {
    Written,
    Missing,
}

pub struct GetOutcome {
    pub(crate) lookup: Lookup,
    /// Whether a value was to be decoded, and is neither text nor in a known format.
    pub(crate) has_unknown_format: bool,
    /// Which part of the output has expired, and when, in Unix milliseconds.
    pub(crate) expired: Option<(&'static str, i64)>,
}

/// Writes the first key that the selector accepts. `element` is a file name in that key's directory.
pub fn get(
    dataset: &Dataset,
    selector: &Selector,
    element: Option<&[u8]>,
    (form, rules): (GetFormat, &[DecoderRule]),
    out: &mut dyn Write,
) -> Result<WithGaps<GetOutcome>> {
    let (key, mut gaps) = dataset.find(selector)?;
    let named = key.as_ref().map(|key| codecs_for(rules, &key.name).clone()).unwrap_or_default();
    let (undecoded, expired) = (Tally::default(), None);
    let mut printer = Printer { selector, element, form, named, out, undecoded, expired, has_unknown_format: false };
    let lookup = match key {
        Some(key) => key.read(|walker| printer.print(walker, key.index.as_ref()))?,
        None => Lookup::Missing,
    };
    for (why, paths) in printer.undecoded.iter() {
        gaps.add(Gap::Undecoded { why: why.clone(), paths: paths.clone() });
    }
    Ok(gaps.with(GetOutcome { lookup, expired: printer.expired, has_unknown_format: printer.has_unknown_format }))
}

struct Printer<'a> {
    selector: &'a Selector,
    element: Option<&'a [u8]>,
    form: GetFormat,
    named: NamedCodecs,
    has_unknown_format: bool,
    out: &'a mut dyn Write,
    /// The parts that are shown as `$undecoded`, by the reason.
    undecoded: Tally<String>,
    expired: Option<(&'static str, i64)>,
}

impl Printer<'_> {
    fn note_expiry(&mut self, what: &'static str, expires: Option<i64>) {
        if let Some(ms) = expires.filter(|ms| *ms <= self.selector.now) {
            self.expired.get_or_insert((what, ms));
        }
    }

    /// Prints the value. An element of a large collection is looked up directly if the index covers it; otherwise the
    /// whole key is decoded.
    fn print(&mut self, walker: &mut Walker, index: Option<&Arc<Snapshot>>) -> Result<Lookup> {
        let Some((file, index)) = self.element.zip(index) else { return self.key(walker) };
        let values = index.values(ValueCache::DEFAULT_LIMIT);
        let value = walker.value().1.locate()?;
        if !value.kind.is_collection()
            || !values.has_value_index(&value)
            || blocking(|| index.ending())?.has_member_expiries
        {
            return self.key(walker);
        }
        self.note_expiry("the key", walker.key.meta.expires);
        let collection = values.collection(&value)?;
        for ident in names::element_idents(value.kind, file) {
            if let Some((_, element)) =
                blocking(|| collection.find(&ident))?.filter(|(_, element)| !self.selector.hides(element))
            {
                return self.element_file(&element).map(|()| Lookup::Written);
            }
        }
        Ok(Lookup::Missing)
    }

    fn key(&mut self, walker: &mut Walker) -> Result<Lookup> {
        let (format, form) = (walker.format, self.form);
        self.note_expiry("the key", walker.key.meta.expires);
        if self.element.is_none() {
            let (head, mut value) = walker.value();
            let lifetime = Lifetime::of(&head.meta, &mut value, format)?;
            self.note_expiry("the key", lifetime.end);
            self.note_expiry("one of its fields", lifetime.first_loss.filter(|_| self.selector.expired != Some(false)));
        }
        if form == GetFormat::Dump {
            let (_, mut value) = walker.value();
            if !MemberExpiries::of(&mut value, format)?.is_empty() {
                return Err(Error::unfit("a payload cannot hold KeyDB's expiries of members").advise(Advice::UseJson));
            }
            let value = transcode::self_contained(&value.locate()?, format)?;
            payload::write(self.out, format, value.layout, |out| {
                value.open(|value| value.copy(&mut |piece| out.raw(piece)))
            })?;
            return Ok(Lookup::Written);
        }
        let (head, mut value) = walker.value();
        let members = MemberExpiries::of(&mut value, format)?;
        let (mut scratch, mut ranked) = (Vec::new(), None);
        let data = &mut if value.layout.kind() == Kind::Zset && self.element.is_none() {
            // A server writes a large sorted set from the highest score down.
            let stored = ValueCache::new(ValueCache::DEFAULT_LIMIT).collection(&value.locate()?)?;
            Data::Collection(ranked.insert(EditedCollection {
                kind: Kind::Zset,
                stored: Some(stored),
                edits: Default::default(),
            }))
        } else {
            value.data(&mut scratch)?
        };
        self.selector.fields().with_members(&members, data, |data| {
            match (self.element, form, data) {
                (Some(file), _, Data::Collection(elements)) => return self.element(*elements, file),
                (Some(_), _, _) => return Ok(Lookup::Missing),
                (None, GetFormat::Json, data) => {
                    let mut writer = JsonWriter::new(self.out, format.dialect);
                    writer.key(head.db, &head.name, &head.meta, data)?;
                    writer.flush()?;
                }
                (None, GetFormat::Decoded, Data::Collection(elements)) => {
                    codec::collection::write(self.out, *elements, &self.named, &mut |name, problem| {
                        self.undecoded.add(problem.to_string(), || Some(names::element_name(name, 0).into()));
                    })?;
                }
                (None, GetFormat::Decoded, data) => self.shown(DecodedView::of_key(data, &self.named)?)?,
                (None, _, data) => match entry::render_key(data)? {
                    Some(content) => self.text(&content)?,
                    None => entry::write_lines(self.out, data)?,
                },
            }
            Ok(Lookup::Written)
        })
    }

    /// Writes the first element that `file` stands for.
    fn element(&mut self, elements: &mut dyn Elements, file: &[u8]) -> Result<Lookup> {
        let Some(element) = names::find_element(elements, file)? else { return Ok(Lookup::Missing) };
        self.element_file(&element).map(|()| Lookup::Written)
    }

    fn element_file(&mut self, element: &Element<'_>) -> Result<()> {
        self.note_expiry("the field", element.expires);
        match self.form {
            GetFormat::Decoded => self.shown(DecodedView::of_element(element, &self.named)?),
            _ => self.text(&entry::render(&element.value)),
        }
    }

    fn shown(&mut self, shown: DecodedView) -> Result<()> {
        if let Some(problem) = &shown.problem {
            self.undecoded.add(problem.to_string(), || None);
        }
        self.has_unknown_format = shown.codecs.is_none() && codec::is_opaque_text(&shown.content)?;
        self.text(&shown.content)
    }

    fn text(&mut self, text: &Text<'_>) -> Result<()> {
        text.pieces(&mut |piece| Ok(self.out.write_all(piece)?))
    }
}
