//! `export`: JSONL and RESP, and through [`csv`] a row of facts per key.

use std::io::Write;

use super::exported::{ExportWarning, Exported};
use super::{count_elements, csv};
use crate::dataset::Dataset;
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Expiries, Scope, Selector};
use crate::gaps::WithGaps;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Kind, Record, Result, Walker, module_id};
use crate::text::json_out::JsonWriter;
use crate::text::names;
use crate::text::resp::RespWriter;
use crate::text::script::ScriptId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportTarget<'a> {
    Jsonl,
    /// Commands for a server that has this many dbs.
    Resp(u32),
    Csv(&'a [csv::CsvColumn]),
}

pub fn run(dataset: &Dataset, selector: &Selector, form: ExportTarget<'_>, out: Out<'_>) -> Result<WithGaps<Exported>> {
    match form {
        ExportTarget::Jsonl => jsonl(dataset, selector, out),
        ExportTarget::Resp(databases) => resp(dataset, selector, databases, out),
        ExportTarget::Csv(columns) => csv::run(dataset, selector, columns, out),
    }
}

fn jsonl(dataset: &Dataset, selector: &Selector, out: Out<'_>) -> Result<WithGaps<Exported>> {
    let dialect = dataset.formats()?[0].dialect;
    let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut Exported| {
        let mut writer = JsonWriter::new(out, keys.format().dialect);
        let mut scratch = Vec::new();
        let written = keys.selected(|walker| {
            found.keys += 1;
            selector
                .fields()
                .with_key(walker, &mut scratch, |head, data| writer.key(head.db, &head.name, &head.meta, data))
        });
        let flushed = writer.flush();
        written.and(flushed)
    };
    let mut all = Exported::default();
    let mut is_in_line = false;
    let walked = dataset.scan(Scope::data(selector), work, |piece| {
        let mut writer = JsonWriter::new(out, dialect);
        match piece {
            Piece::Output(_, lines) => {
                is_in_line = !lines.ends_with(b"\n");
                return Ok(out.write_all(lines)?);
            }
            Piece::Found(found) => all.add(found),
            Piece::Record(_, Record::Function { code }) => writer.function(&code)?,
            Piece::Record(_, Record::ModuleAux(aux)) => writer.module_aux(&aux)?,
            Piece::Record(_, Record::Script { code }) => {
                all.warnings.add(ExportWarning::ScriptsLeftOut, || Some(ScriptId::of(&code).path()));
            }
            Piece::Record(..) => {}
        }
        writer.flush()
    });
    // After an error, end the output in the middle of a record, so that no reader mistakes it for a complete export.
    if walked.is_err() && !is_in_line {
        let _ = out.write_all(b"{");
    }
    Ok(walked?.with(all))
}

fn resp(dataset: &Dataset, selector: &Selector, databases: u32, out: Out<'_>) -> Result<WithGaps<Exported>> {
    let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut Exported| {
        let mut writer = RespWriter::new(out, databases);
        writer.db = Some(keys.db());
        let mut scratch = Vec::new();
        keys.selected(|walker| resp_key(&mut writer, walker, &mut scratch, selector.now, found))
    };
    let mut all = Exported::default();
    let mut writer = RespWriter::new(out, databases);
    let gaps = dataset.scan(Scope::data(selector), work, |piece| {
        match piece {
            Piece::Output(db, commands) => writer.commands_in(db, commands)?,
            Piece::Found(found) => all.add(found),
            Piece::Record(_, Record::Function { code }) => writer.function(&code)?,
            Piece::Record(_, Record::Script { code }) => writer.script(&code)?,
            Piece::Record(_, Record::ModuleAux(aux)) => {
                all.warnings.add(ExportWarning::AuxRecordsLeftOut, || Some(module_id::name_of(aux.id)));
            }
            Piece::Record(..) => {}
        }
        Ok(())
    })?;
    writer.leave_db()?;
    Ok(gaps.with(all))
}

fn resp_key(
    writer: &mut RespWriter<impl Write>,
    walker: &mut Walker,
    scratch: &mut Vec<u8>,
    now: i64,
    exported: &mut Exported,
) -> Result<()> {
    let format = walker.format;
    let (head, mut value) = walker.value();
    let has_expired = head.meta.expires.is_some_and(|ms| ms <= now);
    let may_be_emptied = value.layout.has_element_expiries() || !MemberExpiries::of(&mut value, format)?.is_empty();
    let size = if matches!(value.layout.kind(), Kind::Stream | Kind::Array | Kind::PathHash) {
        value.end()? - value.at
    } else {
        0
    };
    // Leave out expired fields, because a server without field expiry would keep them for ever.
    let expiries = if may_be_emptied { Expiries::HideUpTo(now) } else { Expiries::Keep };
    expiries.with_key(walker, scratch, |head, data| {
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
            exported.warnings.add(ExportWarning::Resp(caveat), || Some(names::key_path(head.db, &head.name)));
        }
        Ok(())
    })
}
