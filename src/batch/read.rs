//! `info`, `ls` and `get`.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::pipeline::{self, Keys, Out, Output, Piece};
use super::select::Selector;
use super::{stored_size, walk, walk_keys};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::record::Aof;
use crate::rdb::{Data, Elements, Error, Name, Record, Result, Text, Walker, payload, transcode};
use crate::snapshot::input::Input;
use crate::snapshot::saved::{Draft, SavedIndex};
use crate::snapshot::summary::Summary;
use crate::snapshot::tail::Tail;
use crate::snapshot::values::Values;
use crate::snapshot::{Snapshot, blocking};
use crate::text::json_out::JsonWriter;
use crate::text::names::{self, Ident};
use crate::text::{entry, time};

/// The dump with its saved index, if it has one.
fn indexed(input: &Input) -> Result<Option<Arc<Snapshot>>> {
    SavedIndex::search(input).found.map(|saved| Snapshot::from_saved(input.clone(), &saved)).transpose()
}

/// The dump after a scan that has written its index, if it is to have one. That scan has the counts, so no walk need
/// make them beside it.
fn newly_indexed(input: &Input) -> Result<Option<Arc<Snapshot>>> {
    let draft = if input.is_seekable() { Draft::unless_indexed(input) } else { None };
    let Some(draft) = draft else { return Ok(None) };
    let snapshot = Snapshot::scan_into(input.clone(), draft)?;
    let ending = blocking(|| snapshot.ending());
    match ending {
        Ok(_) => Ok(Some(snapshot)),
        Err(_) if snapshot.index().why_unsaved.is_some() => Ok(None),
        Err(error) => Err(error),
    }
}

pub fn info(input: &Input, selector: &Selector) -> Result<Summary> {
    if selector.is_everything() {
        let snapshot = match indexed(input)? {
            None => newly_indexed(input)?,
            found => found,
        };
        if let Some(snapshot) = snapshot {
            return blocking(|| Summary::of(&snapshot));
        }
    }
    let mut summary = Summary::new(input, input.format()?);
    let tail = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                let (head, mut value) = walker.value();
                summary.dbs.entry(head.db).or_default().add(value.exact_kind()?, head.meta.expires.is_some());
            }
            other => summary.note(other),
        }
        Ok(ControlFlow::Continue(()))
    })?;
    summary.tail = tail;
    Ok(summary)
}

/// Writes a path and a newline, as `dbN/key` or `dbN/key/element`.
pub fn write_path(out: &mut impl Write, db: u32, key: &[u8], element: Option<&Name<'_>>) -> Result<()> {
    out.write_all(b"db")?;
    out.write_all(itoa::Buffer::new().format(db).as_bytes())?;
    out.write_all(b"/")?;
    out.write_all(names::file_name(key).as_bytes())?;
    if let Some(name) = element {
        out.write_all(b"/")?;
        out.write_all(names::element_name(name, 0).as_bytes())?;
    }
    Ok(out.write_all(b"\n")?)
}

/// What a job found, and what follows the dump that it looked at.
pub struct Found {
    pub count: u64,
    pub tail: Tail,
}

pub fn list(input: &Input, selector: &Selector, long: bool, out: Out<'_>) -> Result<Found> {
    let work = |keys: Keys<'_>, out: &mut Output<'_>, count: &mut u64| {
        keys.selected(selector, |walker| {
            if long {
                let size = stored_size(walker)?;
                let expires = walker.key.meta.expires.map_or("-".into(), time::format);
                write!(out, "{:<6} {size:>10} {expires:<24} ", walker.value().1.exact_kind()?)?;
            }
            *count += 1;
            write_path(out, walker.key.db, &walker.key.name, None)
        })
    };
    let mut count = 0;
    let tail = pipeline::run(input, work, |piece| {
        match piece {
            Piece::Output(_, lines) => out.write_all(lines)?,
            Piece::Found(more) => count += more,
            Piece::Record(..) => {}
        }
        Ok(())
    })?;
    Ok(Found { count, tail })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// As the mount's file, or for a collection as its `.text`.
    Plain,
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
    /// What follows the dump, or the damage after the key, as far as the file was read.
    pub rest: Result<Tail>,
}

/// Writes the first key that is wanted. Without an index, it reads on only if that is quick, or if commands may have changed the key.
pub fn get(input: &Input, selector: &Selector, wanted: &Wanted, form: Form, out: &mut dyn Write) -> Result<Got> {
    if let Some(name) = &wanted.key
        && let Some(snapshot) = indexed(input)?
        // Unpacking up to a key would keep all before it on disk, which a walk does not.
        && (input.is_seekable() || is_absent(&snapshot, selector, wanted, name)?)
    {
        let lookup = match find_first(&snapshot, selector, wanted, name)? {
            Some(mut walker) => write_indexed(&snapshot, &mut walker, selector, wanted, form, out)
                .map_err(|error| error.in_key(&walker.key.name))?,
            None => Lookup::Missing,
        };
        return Ok(Got { lookup, rest: blocking(|| snapshot.ending()).map(|ending| ending.tail) });
    }
    let mut lookup = None;
    let is_small = input.size().is_none_or(|size| size <= READ_ON);
    let mut is_aof_base = false;
    let name = if let Some(Ident::Whole(name)) = &wanted.key { Some(name.bytes()) } else { None };
    let walked = walk_keys(input, selector, name, |walker| {
        if lookup.is_none() && wanted.is_key(walker.key.db, &walker.key.name) {
            lookup = Some(write_key(walker, selector, wanted.element.as_deref(), form, out)?);
        }
        let reads_on = (is_small && walker.start <= READ_ON) || walker.aof == Aof::Preamble;
        is_aof_base = walker.aof == Aof::Base;
        Ok(if lookup.is_none() || reads_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    });
    let rest = match walked {
        Err(error) if lookup.is_none() => return Err(error),
        Ok(Tail::Nothing) if is_aof_base => Ok(Tail::CommandsElsewhere),
        rest => rest,
    };
    Ok(Got { lookup: lookup.unwrap_or(Lookup::Missing), rest })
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

/// As [`write_key`], but it takes an element straight from a large collection whose inside the index has.
fn write_indexed(
    snapshot: &Arc<Snapshot>,
    walker: &mut Walker,
    selector: &Selector,
    wanted: &Wanted,
    form: Form,
    out: &mut dyn Write,
) -> Result<Lookup> {
    let values = snapshot.values(Values::DEFAULT_LIMIT);
    let value = walker.value().1.locate()?;
    let is_direct = value.kind.is_collection()
        && values.has_inside_of(&value)
        && !blocking(|| snapshot.ending())?.has_member_expiries;
    let Some(file) = wanted.element.as_deref().filter(|_| is_direct) else {
        return write_key(walker, selector, wanted.element.as_deref(), form, out);
    };
    let Some(ident) = names::parse_element(value.kind, file, 0) else { return Ok(Lookup::Missing) };
    let collection = values.collection(&value)?;
    match blocking(|| collection.find(&ident))? {
        Some((_, element)) if !selector.hides(&element) => write_text(out, &entry::render(&element.value))?,
        _ => return Ok(Lookup::Missing),
    }
    Ok(Lookup::Written)
}

fn write_text(out: &mut dyn Write, text: &Text<'_>) -> Result<()> {
    text.pieces(&mut |piece| Ok(out.write_all(piece)?))
}

fn write_key(
    walker: &mut Walker,
    selector: &Selector,
    element: Option<&[u8]>,
    form: Form,
    out: &mut dyn Write,
) -> Result<Lookup> {
    let format = walker.format;
    if form == Form::Dump {
        let (_, mut value) = walker.value();
        if !MemberExpiries::of(&mut value, format)?.is_empty() {
            return Err(Error::unfit("a payload cannot hold KeyDB's expiries of members").advise("use --json"));
        }
        let value = transcode::self_contained(&value.locate()?, format)?;
        payload::write(out, format, value.layout, |out| value.open(|value| value.copy(&mut |piece| out.raw(piece))))?;
        return Ok(Lookup::Written);
    }
    selector.fields().with_key(walker, &mut Vec::new(), |head, data| match (element, data) {
        (Some(file), Data::Collection(elements)) => write_element(*elements, file, out),
        (Some(_), _) => Ok(Lookup::Missing),
        (None, data) if form == Form::Json => {
            let mut writer = JsonWriter::new(out, format.dialect);
            writer.key(head.db, &head.name, &head.meta, data)?;
            writer.flush()?;
            Ok(Lookup::Written)
        }
        (None, data) => {
            match entry::render_key(data)? {
                Some(content) => write_text(out, &content)?,
                None => entry::write_lines(out, data)?,
            }
            Ok(Lookup::Written)
        }
    })
}

/// Writes the first element whose file name is `file`.
fn write_element(elements: &mut dyn Elements, file: &[u8], out: &mut dyn Write) -> Result<Lookup> {
    let Some(ident) = names::parse_element(elements.kind(), file, 0) else { return Ok(Lookup::Missing) };
    let mut lookup = Lookup::Missing;
    elements.each(&mut |element| {
        if lookup == Lookup::Missing && ident.matches(&element.name) {
            write_text(out, &entry::render(&element.value))?;
            lookup = Lookup::Written;
        }
        Ok(())
    })?;
    Ok(lookup)
}
