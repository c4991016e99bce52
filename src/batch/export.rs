//! `export`: JSONL, RESP and CSV.

use std::io::Write;
use std::ops::ControlFlow;

use super::select::{Expiries, Selector};
use super::tally::Tally;
use super::{stored_size, walk, walk_keys};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Elements, Error, Kind, Record, Result, Walker, module};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::text::json_out::JsonWriter;
use crate::text::resp::RespWriter;
use crate::text::script::ScriptId;
use crate::text::{names, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Jsonl,
    /// For a server with this many dbs.
    Resp(u32),
    Csv,
}

pub struct Exported {
    pub keys: u64,
    /// Selected keys that were left out.
    pub skipped: u64,
    pub warnings: Tally,
    pub tail: Tail,
}

pub fn run(input: &Input, selector: &Selector, form: Form, out: &mut dyn Write) -> Result<Exported> {
    match form {
        Form::Jsonl => jsonl(input, selector, out),
        Form::Resp(databases) => resp(input, selector, databases, out),
        Form::Csv => csv(input, selector, out),
    }
}

fn jsonl(input: &Input, selector: &Selector, out: &mut dyn Write) -> Result<Exported> {
    let mut writer = JsonWriter::new(out, input.format()?.dialect);
    let mut scratch = Vec::new();
    let mut keys = 0;
    let mut warnings = Tally::default();
    let walked = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                selector
                    .fields()
                    .with_key(walker, &mut scratch, |head, data| writer.key(head.db, &head.name, &head.meta, data))?;
                keys += 1;
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code)?,
            Record::Script { code } if selector.is_everything() => {
                warnings.add("warning: JSONL leaves out cached Lua scripts; --format resp has them", || {
                    Some(ScriptId::of(&code).path())
                });
            }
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
    Ok(Exported { keys, skipped: 0, warnings, tail })
}

fn resp(input: &Input, selector: &Selector, databases: u32, out: &mut dyn Write) -> Result<Exported> {
    let mut writer = RespWriter::new(out, databases);
    let mut exported = Exported { keys: 0, skipped: 0, warnings: Tally::default(), tail: Tail::Nothing };
    exported.tail = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                resp_key(&mut writer, walker, selector.now, &mut exported)?
            }
            Record::Function { code } if selector.is_everything() => writer.function(&code)?,
            Record::Script { code } if selector.is_everything() => writer.script(&code)?,
            Record::ModuleAux(aux) if selector.is_everything() => {
                let what = "warning: commands cannot carry a module's own data, such as the definitions of indexes";
                exported.warnings.add(what, || Some(module::name_of(aux.id)));
            }
            _ => {}
        }
        Ok(ControlFlow::Continue(()))
    })?;
    writer.leave_db()?;
    Ok(exported)
}

fn resp_key(writer: &mut RespWriter<'_>, walker: &mut Walker, now: i64, exported: &mut Exported) -> Result<()> {
    let format = walker.format;
    let (head, mut value) = walker.value();
    let has_expired = head.meta.expires.is_some_and(|ms| ms <= now);
    let may_be_emptied = value.layout.has_element_expiries() || !MemberExpiries::of(&mut value, format)?.is_empty();
    let size = if matches!(value.layout.kind(), Kind::Stream | Kind::Array | Kind::PathHash) {
        value.end()? - value.at
    } else {
        0
    };
    // A server that cannot expire a field would keep it for ever.
    Expiries::HideUpTo(now).with_key(walker, &mut Vec::new(), |head, data| {
        let is_emptied = match data {
            Data::Collection(elements) if may_be_emptied => count_elements(*elements)? == 0,
            _ => false,
        };
        if has_expired || is_emptied {
            exported.skipped += 1;
            return Ok(());
        }
        writer.key(head, data, size)?;
        exported.keys += 1;
        while let Some(caveat) = writer.caveats.pop_first() {
            exported.warnings.add(format!("warning: {caveat}"), || Some(names::key_path(head.db, &head.name)));
        }
        Ok(())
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

fn csv_error(error: csv::Error) -> Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => Error::from(error),
        other => std::io::Error::other(format!("{other:?}")).into(),
    }
}

fn count_elements(elements: &mut dyn Elements) -> Result<u64> {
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
    Ok(Exported { keys, skipped: 0, warnings: Tally::default(), tail })
}
