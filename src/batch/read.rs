//! `info`, `ls` and `get`.

use std::io::Write;

use super::select::Selector;
use super::{stored_size, walk, walk_keys};
use crate::rdb::{Data, Dialect, KeyHead, Name, Record, Result, Text, Walker, payload};
use crate::snapshot::input::Input;
use crate::snapshot::summary::Summary;
use crate::text::json_out::JsonWriter;
use crate::text::names::{self, Ident};
use crate::text::{entry, time};

pub fn info(input: &Input, selector: &Selector) -> Result<Summary> {
    let mut summary = Summary::new(input, input.format()?);
    let has_commands = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                let (head, mut value) = walker.value();
                summary.dbs.entry(head.db).or_default().add(value.exact_kind()?, head.meta.expires.is_some());
            }
            other => summary.note(other),
        }
        Ok(true)
    })?;
    summary.has_commands = has_commands;
    Ok(summary)
}

/// Writes a path and a newline, as `dbN/key` or `dbN/key/element`.
pub fn write_path(out: &mut dyn Write, db: u32, key: &[u8], element: Option<&Name<'_>>) -> Result<()> {
    let element = element.map(|name| names::element_name(name, 0));
    let (mut digits, key) = (itoa::Buffer::new(), names::file_name(key));
    let parts = [
        "db",
        digits.format(db),
        "/",
        &key,
        if element.is_some() { "/" } else { "" },
        element.as_deref().unwrap_or(""),
        "\n",
    ];
    Ok(parts.iter().try_for_each(|part| out.write_all(part.as_bytes()))?)
}

/// What a job found, and whether the file goes on with commands that it did not look at.
pub struct Found {
    pub count: u64,
    pub has_commands: bool,
}

pub fn list(input: &Input, selector: &Selector, long: bool, out: &mut dyn Write) -> Result<Found> {
    let mut count = 0;
    let has_commands = walk_keys(input, selector, |walker| {
        if long {
            let (size, expires) = (stored_size(walker)?, walker.key.meta.expires.map_or("-".into(), time::format));
            write!(out, "{:<6} {size:>10} {expires:<24} ", walker.value().1.exact_kind()?)?;
        }
        count += 1;
        write_path(out, walker.key.db, &walker.key.name, None).map(|()| true)
    })?;
    Ok(Found { count, has_commands })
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

/// Writes the first key that is wanted, and reads no further.
pub fn get(input: &Input, selector: &Selector, wanted: &Wanted, form: Form, out: &mut dyn Write) -> Result<bool> {
    let mut found = false;
    walk_keys(input, selector, |walker| {
        let head = &walker.key;
        let is_named = |ident: &Ident| match ident {
            Ident::Whole(name) => name.bytes() == head.name,
            cut => cut.matches(&Name::Bytes(head.name[..].into())),
        };
        if !(wanted.key.as_ref().is_none_or(is_named) && wanted.db.is_none_or(|db| db == head.db)) {
            return Ok(true);
        }
        found = write_key(walker, selector, wanted.element.as_deref(), form, out)?;
        Ok(false)
    })?;
    Ok(found)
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
) -> Result<bool> {
    let format = walker.format;
    let (head, mut value) = walker.value();
    if form == Form::Dump {
        return payload::write(out, format, value.layout, |out| value.copy(&mut |piece| out.raw(piece))).map(|()| true);
    }
    selector.fields().apply(&mut value.data(&mut Vec::new())?, |data| {
        write_data(head, data, element, (form == Form::Json).then_some(format.dialect), out)
    })
}

/// With a dialect, writes the JSON record.
fn write_data(
    head: &KeyHead,
    data: &mut Data<'_>,
    element: Option<&[u8]>,
    json: Option<Dialect>,
    out: &mut dyn Write,
) -> Result<bool> {
    match (element, data) {
        (Some(file), Data::Collection(elements)) => {
            let Some(ident) = names::parse_element(elements.kind(), file, 0) else { return Ok(false) };
            let mut found = false;
            elements.each(&mut |element| {
                let is_wanted = !found && ident.matches(&element.name);
                found |= is_wanted;
                if is_wanted { write_text(out, &entry::render(&element.value)) } else { Ok(()) }
            })?;
            return Ok(found);
        }
        (Some(_), _) => return Ok(false),
        (None, data) if json.is_some() => {
            let mut writer = JsonWriter::new(out, json.unwrap_or(Dialect::Redis));
            writer.key(head.db, &head.name, &head.meta, data).and_then(|()| writer.flush())?;
        }
        (None, data) => match entry::render_key(data)? {
            Some(content) => write_text(out, &content)?,
            None => entry::write_lines(out, data)?,
        },
    }
    Ok(true)
}
