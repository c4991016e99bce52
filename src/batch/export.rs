//! `export`: JSONL, RESP and CSV.

use std::io::Write;
use std::ops::ControlFlow;

use super::select::Selector;
use super::{stored_size, walk, walk_keys};
use crate::rdb::{Elements, Error, Record, Result};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::text::json_out::JsonWriter;
use crate::text::resp::RespWriter;
use crate::text::{names, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Jsonl,
    Resp,
    Csv,
}

pub struct Exported {
    pub keys: u64,
    /// Expired keys that were left out of commands for a server.
    pub skipped: u64,
    pub tail: Tail,
}

pub fn run(input: &Input, selector: &Selector, form: Form, out: &mut dyn Write) -> Result<Exported> {
    match form {
        Form::Jsonl => jsonl(input, selector, out),
        Form::Resp => resp(input, selector, out),
        Form::Csv => csv(input, selector, out),
    }
}

fn jsonl(input: &Input, selector: &Selector, out: &mut dyn Write) -> Result<Exported> {
    let mut writer = JsonWriter::new(out, input.format()?.dialect);
    let mut scratch = Vec::new();
    let mut keys = 0;
    let walked = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                selector
                    .fields()
                    .with_key(walker, &mut scratch, |head, data| writer.key(head.db, &head.name, &head.meta, data))?;
                keys += 1;
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code),
            Record::ModuleAux(aux) if selector.is_everything() => writer.module_aux(&aux)?,
            _ => {}
        }
        Ok(ControlFlow::Continue(()))
    });
    // After damage, the output ends in the middle of a record, so that nothing takes it for a whole dump.
    if walked.is_err() {
        writer.break_off();
    }
    let flushed = writer.flush();
    let tail = walked?;
    flushed?;
    Ok(Exported { keys, skipped: 0, tail })
}

fn resp(input: &Input, selector: &Selector, out: &mut dyn Write) -> Result<Exported> {
    let mut writer = RespWriter::new(out, input.format()?);
    let mut keys = 0;
    let mut skipped = 0;
    let tail = walk(input, |walker, record| {
        match record {
            Record::Key if !selector.accepts_current(walker)? => {}
            Record::Key if walker.key.meta.expires.is_some_and(|ms| ms <= selector.now) => skipped += 1,
            Record::Key => {
                let (head, mut value) = walker.value();
                writer.key(head, &mut value)?;
                keys += 1;
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code)?,
            _ => {}
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(Exported { keys, skipped, tail })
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

fn csv_error(error: csv::Error) -> Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => Error::from(error),
        other => std::io::Error::other(format!("{other:?}")).into(),
    }
}

fn count_elements(elements: &mut impl Elements) -> Result<u64> {
    let mut count = 0;
    elements.each(&mut |_| {
        count += 1;
        Ok(())
    })?;
    Ok(count)
}

fn csv(input: &Input, selector: &Selector, out: &mut dyn Write) -> Result<Exported> {
    const HEADINGS: [&str; 8] = ["db", "key", "type", "stored_bytes", "elements", "expires", "idle", "freq"];
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(HEADINGS).map_err(csv_error)?;
    let mut keys = 0;
    let tail = walk_keys(input, selector, |walker| {
        let (_, mut value) = walker.value();
        let kind = value.exact_kind()?;
        let elements = if kind.is_collection() { Some(count_elements(&mut value)?) } else { None };
        let size = stored_size(walker)?;
        let head = &walker.key;
        // A spreadsheet would take a cell that starts with @ for a formula.
        let expires = head.meta.expires.map(|ms| time::format(ms).replace('@', "ms "));
        let row = (head.db, csv_name(&head.name), kind.name(), size, elements, expires, head.meta.idle, head.meta.freq);
        writer.serialize(row).map_err(csv_error)?;
        keys += 1;
        Ok(ControlFlow::Continue(()))
    })?;
    writer.flush()?;
    Ok(Exported { keys, skipped: 0, tail })
}
