//! `export`: JSONL, RESP and CSV.

use std::io::Write;

use super::select::Selector;
use super::{stored_size, walk, walk_keys};
use crate::rdb::{Elements, Error, Record, Result};
use crate::snapshot::input::Input;
use crate::text::json_out::JsonWriter;
use crate::text::resp::RespWriter;
use crate::text::{names, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Jsonl,
    Resp,
    Csv,
}

#[derive(Default)]
pub struct Exported {
    pub keys: u64,
    /// Expired keys that were left out of commands for a server.
    pub skipped: u64,
    /// The commands of an append-only file follow, and are not exported.
    pub has_commands: bool,
}

pub fn run(input: &Input, selector: &Selector, form: Form, out: &mut dyn Write) -> Result<Exported> {
    let mut exported = Exported::default();
    exported.has_commands = match form {
        Form::Jsonl => jsonl(input, selector, out, &mut exported.keys)?,
        Form::Resp => resp(input, selector, out, &mut exported)?,
        Form::Csv => csv(input, selector, out, &mut exported.keys)?,
    };
    Ok(exported)
}

fn jsonl(input: &Input, selector: &Selector, out: &mut dyn Write, keys: &mut u64) -> Result<bool> {
    let (mut writer, mut scratch) = (JsonWriter::new(out, input.format()?.dialect), Vec::new());
    let walked = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                let (head, mut value) = walker.value();
                selector
                    .fields()
                    .apply(&mut value.data(&mut scratch)?, |data| writer.key(head.db, &head.name, &head.meta, data))?;
                *keys += 1;
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code),
            Record::ModuleAux(aux) if selector.is_everything() => writer.module_aux(&aux)?,
            _ => {}
        }
        Ok(true)
    });
    // After damage, the output ends in the middle of a record, so that nothing takes it for a whole dump.
    if walked.is_err() {
        writer.break_off();
    }
    let flushed = writer.flush();
    walked.and_then(|has_commands| flushed.map(|()| has_commands))
}

fn resp(input: &Input, selector: &Selector, out: &mut dyn Write, exported: &mut Exported) -> Result<bool> {
    let mut writer = RespWriter::new(out, input.format()?);
    walk(input, |walker, record| {
        match record {
            Record::Key if !selector.accepts_current(walker)? => {}
            Record::Key if walker.key.meta.expires.is_some_and(|ms| ms <= selector.now) => exported.skipped += 1,
            Record::Key => {
                let (head, mut value) = walker.value();
                writer.key(head, &mut value)?;
                exported.keys += 1;
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code)?,
            _ => {}
        }
        Ok(true)
    })
}

/// A key's whole name, with one more escape if a spreadsheet would run it as a formula.
pub fn csv_name(name: &[u8]) -> String {
    let escaped = names::escape(name);
    let mut text = String::new();
    for (at, c) in escaped.char_indices() {
        // Spreadsheets in some languages split a row at semicolons.
        let starts_cell = at == 0 || escaped[..at].ends_with(';');
        if c.is_control() || (starts_cell && (c.is_whitespace() || "=+-@\"＝＋－＠".contains(c))) {
            names::push_escaped(&mut text, c.to_string().as_bytes(), |_, _| true);
        } else {
            text.push(c);
        }
    }
    text
}

fn csv(input: &Input, selector: &Selector, out: &mut dyn Write, keys: &mut u64) -> Result<bool> {
    let mut writer = csv::Writer::from_writer(out);
    let failed = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => Error::from(error),
        other => std::io::Error::other(format!("{other:?}")).into(),
    };
    writer
        .write_record(["db", "key", "type", "stored_bytes", "elements", "expires", "idle", "freq"])
        .map_err(failed)?;
    let has_commands = walk_keys(input, selector, |walker| {
        let (mut value, mut elements) = (walker.value().1, 0u64);
        let kind = value.exact_kind()?;
        if kind.is_collection() {
            value.each(&mut |_| {
                elements += 1;
                Ok(())
            })?;
        }
        let (size, head) = (stored_size(walker)?, &walker.key);
        let elements = kind.is_collection().then_some(elements);
        let expires = head.meta.expires.map(|ms| time::format(ms).replace('@', "ms "));
        let row = (head.db, csv_name(&head.name), kind.name(), size, elements, expires, head.meta.idle, head.meta.freq);
        *keys += 1;
        writer.serialize(row).map(|()| true).map_err(failed)
    })?;
    writer.flush()?;
    Ok(has_commands)
}
