//! `get`: one value, or one element of it.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::read::indexed;
use crate::advice::Advice;
use crate::codec::{self, Problem, Shown};
use crate::dataset::inputs::Inputs;
use crate::dataset::lifetime::Lifetime;
use crate::dataset::select::Selector;
use crate::dataset::side_by_side;
use crate::dataset::tally::Tally;
use crate::dataset::union::Union;
use crate::dataset::walk::walk_keys;
use crate::index::values::Values;
use crate::index::{Answer, Ordinal, Snapshot, StoredKey, blocking};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::record::Aof;
use crate::rdb::{Data, Element, Elements, Error, Fault, Kind, Name, Result, Text, Walker, payload, transcode};
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::store::Contents;
use crate::text::json_out::JsonWriter;
use crate::text::names::{self, Ident};
use crate::text::{entry, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// As the mount's file, or for a collection as its `.text`.
    Plain,
    Decoded,
    Json,
    Dump,
}

#[derive(Debug, Default)]
pub struct Wanted {
    pub db: Option<u32>,
    pub key: Option<Ident>,
    /// A file name inside the key's directory.
    pub element: Option<Vec<u8>>,
}

impl Wanted {
    fn is_key(&self, db: u32, name: &[u8]) -> bool {
        let is_named = match &self.key {
            None => true,
            Some(Ident::Whole(whole)) => whole.bytes() == name,
            Some(cut) => cut.matches(&Name::Bytes(name.into())),
        };
        is_named && self.db.is_none_or(|wanted| wanted == db)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Written,
    Missing,
}

/// After its key, `get` reads the rest of a file of up to this size, which takes some hundredths of a second.
const READ_ON: u64 = 64 << 20;

pub struct Got {
    pub lookup: Lookup,
    /// The db and the name of the key that was found.
    key: Option<(u32, Vec<u8>)>,
    /// What follows the dump, or the damage after the key, as far as the file was read; and whether the key has expired.
    pub remarks: Vec<String>,
    /// The parts that are shown as `$undecoded`.
    pub undecoded: Tally,
}

/// Writes the wanted key, unless two shards have it.
pub fn get(inputs: &Inputs, selector: &Selector, wanted: &Wanted, form: Form, out: &mut dyn Write) -> Result<Got> {
    if let Some(input) = inputs.only() {
        return get_from(input, selector, wanted, Some(form), out);
    }
    if inputs.replayed.is_some() {
        return get_replayed(inputs, selector, wanted, form, out);
    }
    let locate = |wanted: &Wanted, selector: &Selector| {
        side_by_side(&inputs.for_pass(), |input| get_from(input, selector, wanted, None, &mut std::io::sink()))
    };
    let mut answers = locate(wanted, selector);
    let first = answers.iter().flatten().filter_map(|got| got.key.as_ref()).min_by_key(|(db, _)| *db).cloned();
    let mut exact = Wanted { element: wanted.element.clone(), ..Wanted::default() };
    if let Some((db, name)) = &first {
        (exact.db, exact.key) = (Some(*db), Some(Ident::of_bytes(name)));
        // A pattern's first match in one shard may be a later one in another, or one that the selector passes over.
        if wanted.key.is_none() || selector.looks_beyond_names() {
            answers = locate(&exact, &Selector::default());
        }
    }
    let (mut holders, mut remarks) = (Vec::new(), Vec::new());
    for (input, answer) in inputs.all().iter().zip(answers) {
        match answer {
            Ok(got) if first.is_some() && got.key == first => holders.push(input),
            Ok(got) => remarks.extend(got.remarks),
            Err(error) if first.is_none() => return Err(error),
            Err(error) => {
                remarks.push(format!("a shard cannot be read to its end, and may have the key too ({error})"))
            }
        }
    }
    match holders[..] {
        [] => Ok(Got { lookup: Lookup::Missing, key: None, remarks, undecoded: Tally::default() }),
        [input] => {
            let mut got = get_from(input, selector, &exact, Some(form), out).map_err(|error| input.blame(error))?;
            got.remarks.extend(remarks);
            Ok(got)
        }
        _ => {
            let names: Vec<&str> = holders.iter().filter_map(|input| Some(&*input.shard.as_ref()?.name)).collect();
            Err(Error::unfit(format!("the key is in more than one shard: {}", names.join(", ")))
                .advise("give one of them"))
        }
    }
}

/// The first key of a db that is wanted. It fails on one that is unknown, and may be wanted.
fn first_in(union: &Union, db: u32, selector: &Selector, wanted: &Wanted) -> Answer<Option<Ordinal>> {
    if let Some(name) = &wanted.key {
        let Some((ordinal, key)) = union.find(db, name)? else { return Ok(None) };
        return Ok(selector.accepts_stored(&key, union.part_of(ordinal).format)?.then_some(ordinal));
    }
    let mut first = None;
    let _ended = union.each_key(
        db,
        0,
        |_, _| true,
        |ordinal, _, walker| {
            if selector.accepts_name(db, &walker.key.name) {
                let key = StoredKey::under(walker).map_err(|error| error.in_key(&walker.key.name))?;
                first = selector.accepts_stored(&key, walker.format)?.then_some(ordinal);
            }
            Ok(if first.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        },
    )?;
    Ok(first)
}

fn get_replayed(inputs: &Inputs, selector: &Selector, wanted: &Wanted, form: Form, out: &mut dyn Write) -> Result<Got> {
    let union = Union::open(inputs.clone(), Snapshot::open)?;
    blocking(|| union.ending())?;
    let mut printer = Printer::new(selector, wanted, Some(form), out);
    let mut lookup = Lookup::Missing;
    for db in union.dbs().into_iter().filter(|db| selector.accepts_db(*db) && wanted.db.is_none_or(|it| it == *db)) {
        if let Some(ordinal) = blocking(|| first_in(&union, db, selector, wanted))?
            && let Some(mut walker) = union.walker_at(ordinal, db)?
        {
            let part = union.part_of(ordinal);
            lookup =
                printer.indexed(part, &mut walker).map_err(|error| part.input.blame(error.in_key(&walker.key.name)))?;
            break;
        }
    }
    Ok(printer.finish(inputs.first(), lookup, Ok(Tail::Nothing)))
}

/// Writes the first key that is wanted, or without a form only finds it. Without an index, it reads on only if that is
/// quick.
fn get_from(
    input: &Input,
    selector: &Selector,
    wanted: &Wanted,
    form: Option<Form>,
    out: &mut dyn Write,
) -> Result<Got> {
    let mut printer = Printer::new(selector, wanted, form, out);
    if let Some(name) = &wanted.key
        && let Some(snapshot) = indexed(input)?
        // Unpacking up to a key would keep all before it on disk, which a walk does not.
        && (input.is_seekable() || is_absent(&snapshot, selector, wanted, name)?)
    {
        let lookup = match find_first(&snapshot, selector, wanted, name)? {
            Some(mut walker) => {
                printer.indexed(&snapshot, &mut walker).map_err(|error| error.in_key(&walker.key.name))?
            }
            None => Lookup::Missing,
        };
        let rest = blocking(|| snapshot.ending()).map(|ending| ending.tail);
        return Ok(printer.finish(input, lookup, rest));
    }
    let mut lookup = None;
    let is_small = input.size().is_none_or(|size| size <= READ_ON);
    let mut is_aof_base = false;
    let name = if let Some(Ident::Whole(name)) = &wanted.key { Some(name.bytes()) } else { None };
    let walked = walk_keys(input, selector, name, |walker| {
        if lookup.is_none() && wanted.is_key(walker.key.db, &walker.key.name) {
            lookup = Some(printer.key(walker)?);
        }
        let reads_on = is_small && walker.start <= READ_ON;
        is_aof_base = walker.aof == Aof::Base;
        Ok(if lookup.is_none() || reads_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    });
    let rest = match walked {
        Err(error) if lookup.is_none() || matches!(error.fault(), Fault::Partial(_)) => return Err(error),
        Ok(Tail::Nothing) if is_aof_base => Ok(Tail::CommandsElsewhere),
        rest => rest,
    };
    Ok(printer.finish(input, lookup.unwrap_or(Lookup::Missing), rest))
}

fn wanted_dbs(snapshot: &Arc<Snapshot>, selector: &Selector, wanted: &Wanted) -> Result<Vec<u32>> {
    blocking(|| snapshot.ending())?;
    let mut dbs: Vec<u32> = snapshot.index().catalog.dbs.keys().copied().collect();
    dbs.retain(|db| selector.accepts_db(*db) && wanted.db.is_none_or(|wanted| wanted == *db));
    Ok(dbs)
}

/// Whether the index alone rules the key out.
fn is_absent(snapshot: &Arc<Snapshot>, selector: &Selector, wanted: &Wanted, name: &Ident) -> Result<bool> {
    for db in wanted_dbs(snapshot, selector, wanted)? {
        if snapshot.may_have(db, name)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The wanted key that a walk would have come to first.
fn find_first(snapshot: &Arc<Snapshot>, selector: &Selector, wanted: &Wanted, name: &Ident) -> Result<Option<Walker>> {
    let mut ordinals = Vec::new();
    for db in wanted_dbs(snapshot, selector, wanted)? {
        if let Some((ordinal, key)) = blocking(|| snapshot.find(db, name))?
            && selector.accepts_stored(&key, snapshot.format)?
        {
            ordinals.push(ordinal);
        }
    }
    ordinals.iter().min().map_or(Ok(None), |first| snapshot.walker_at(*first))
}

struct Printer<'a> {
    selector: &'a Selector,
    element: Option<&'a [u8]>,
    form: Option<Form>,
    out: &'a mut dyn Write,
    key: Option<(u32, Vec<u8>)>,
    undecoded: Tally,
    /// Which part of the output has expired, and when.
    expired: Option<(&'static str, i64)>,
}

impl<'a> Printer<'a> {
    fn new(selector: &'a Selector, wanted: &'a Wanted, form: Option<Form>, out: &'a mut dyn Write) -> Self {
        let element = wanted.element.as_deref();
        Self { selector, element, form, out, key: None, undecoded: Tally::default(), expired: None }
    }

    fn note_expiry(&mut self, what: &'static str, expires: Option<i64>) {
        if let Some(ms) = expires.filter(|ms| *ms <= self.selector.now && self.form.is_some()) {
            self.expired.get_or_insert((what, ms));
        }
    }

    fn finish(self, input: &Input, lookup: Lookup, rest: Result<Tail>) -> Got {
        let remark = match rest {
            Ok(tail) => input.unseen(tail).warning(),
            Err(error) => Some(format!("the file cannot be read to its end, so this is not verified ({error})")),
        };
        let mut remarks: Vec<String> = remark.map(|remark| input.about(remark)).into_iter().collect();
        if let Some((what, ms)) = self.expired.filter(|_| lookup == Lookup::Written) {
            remarks.push(format!("{what} expired at {}, so a server would not load it", time::format(ms)));
        }
        Got { lookup, key: self.key, remarks, undecoded: self.undecoded }
    }

    /// As [`Self::key`], but it takes an element straight from a large collection whose inside the index has.
    fn indexed(&mut self, snapshot: &Arc<Snapshot>, walker: &mut Walker) -> Result<Lookup> {
        let values = snapshot.values(Values::DEFAULT_LIMIT);
        let value = walker.value().1.locate()?;
        let is_direct = value.kind.is_collection()
            && values.has_inside_of(&value)
            && !blocking(|| snapshot.ending())?.has_member_expiries;
        let Some(file) = self.element.filter(|_| is_direct && self.form.is_some()) else { return self.key(walker) };
        self.note_expiry("the key", walker.key.meta.expires);
        let Some(ident) = names::parse_element(value.kind, file, 0) else { return Ok(Lookup::Missing) };
        let collection = values.collection(&value)?;
        match blocking(|| collection.find(&ident))? {
            Some((_, element)) if !self.selector.hides(&element) => self.element_file(&element)?,
            _ => return Ok(Lookup::Missing),
        }
        Ok(Lookup::Written)
    }

    fn key(&mut self, walker: &mut Walker) -> Result<Lookup> {
        let format = walker.format;
        self.key = Some((walker.key.db, walker.key.name.clone()));
        let Some(form) = self.form else { return Ok(Lookup::Written) };
        self.note_expiry("the key", walker.key.meta.expires);
        if self.element.is_none() {
            let (head, mut value) = walker.value();
            let lifetime = Lifetime::of(&head.meta, &mut value, format)?;
            self.note_expiry("the key", lifetime.end);
            self.note_expiry("one of its fields", lifetime.first_loss.filter(|_| self.selector.expired != Some(false)));
        }
        if form == Form::Dump {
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
            let stored = Values::new(Values::DEFAULT_LIMIT).collection(&value.locate()?)?;
            Data::Collection(ranked.insert(Contents {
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
                (None, Form::Json, data) => {
                    let mut writer = JsonWriter::new(self.out, format.dialect);
                    writer.key(head.db, &head.name, &head.meta, data)?;
                    writer.flush()?;
                }
                (None, Form::Decoded, Data::Collection(elements)) => {
                    codec::collection::write(self.out, *elements, &mut |name, problem| {
                        self.undecoded.add(warning(&problem), || Some(names::element_name(name, 0).into()));
                    })?;
                }
                (None, Form::Decoded, data) => self.shown(Shown::of_key(data)?)?,
                (None, _, data) => match entry::render_key(data)? {
                    Some(content) => self.text(&content)?,
                    None => entry::write_lines(self.out, data)?,
                },
            }
            Ok(Lookup::Written)
        })
    }

    /// Writes the first element whose file name is `file`.
    fn element(&mut self, elements: &mut dyn Elements, file: &[u8]) -> Result<Lookup> {
        let Some(ident) = names::parse_element(elements.kind(), file, 0) else { return Ok(Lookup::Missing) };
        let mut lookup = Lookup::Missing;
        elements.each(&mut |element| {
            if lookup == Lookup::Missing && ident.matches(&element.name) {
                self.element_file(element)?;
                lookup = Lookup::Written;
            }
            Ok(())
        })?;
        Ok(lookup)
    }

    fn element_file(&mut self, element: &Element<'_>) -> Result<()> {
        self.note_expiry("the field", element.expires);
        match self.form {
            Some(Form::Decoded) => self.shown(Shown::of_element(element)?),
            _ => self.text(&entry::render(&element.value)),
        }
    }

    fn shown(&mut self, shown: Shown) -> Result<()> {
        if let Some(problem) = &shown.problem {
            self.undecoded.add(warning(problem), || None);
        }
        self.text(&shown.content)
    }

    fn text(&mut self, text: &Text<'_>) -> Result<()> {
        text.pieces(&mut |piece| Ok(self.out.write_all(piece)?))
    }
}

fn warning(problem: &Problem) -> String {
    format!("warning: a part is shown as $undecoded, as {problem}")
}
