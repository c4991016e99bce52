//! The second pass of a conversion. It writes the new dump, and lists what the dump's format cannot hold.

mod keys;
mod records;

use std::collections::HashSet;
use std::io::Write;

use super::findings::{ConvertWarning, Loss, Stripped};
use super::items::{self, ConvertError, ConvertSource, PassItem};
use super::options::ConvertOptions;
use super::plan::ConvertPlan;
use super::target::{ConvertTarget, DumpFile};
use crate::dataset::scan::Piece;
use crate::output::sink::Sink;
use crate::rdb::release::ModuleSupport;
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Format, Record, Result, Writer, module, module_id};
use crate::tally::Tally;
use crate::text::script::ScriptId;

pub(crate) struct Written {
    pub(crate) format: Format,
    pub(crate) keys: u64,
    pub(crate) losses: Tally<Loss>,
    pub(crate) warnings: Tally<ConvertWarning>,
    pub(crate) stripped: Tally<Stripped>,
}

/// The number of keys written so far, and the findings about them.
#[derive(Default)]
struct WriteTotals {
    keys: u64,
    losses: Tally<Loss>,
    warnings: Tally<ConvertWarning>,
    stripped: Tally<Stripped>,
    is_failed: bool,
    /// The validator is kept here so that a run of keys can reuse its buffers.
    validator: Validator,
}

/// Writes one record.
struct RecordWriter<'a, 'w> {
    out: Writer<'w>,
    plan: &'a ConvertPlan,
    options: &'a ConvertOptions,
    totals: &'a mut WriteTotals,
}

/// Writes a whole dump.
pub(crate) fn write(
    sink: &mut Sink<'_>,
    sources: &[ConvertSource],
    plan: &ConvertPlan,
    options: &ConvertOptions,
) -> std::result::Result<Written, ConvertError> {
    let written = write_to(&mut DumpFile::new(sink, plan.format, &plan.counts), sources, plan, options)?;
    sink.end_dump(plan.format, options.save.checksum)?;
    Ok(written)
}

/// Writes a dump without its EOF marker and checksum.
pub(crate) fn write_to(
    target: &mut dyn ConvertTarget,
    sources: &[ConvertSource],
    plan: &ConvertPlan,
    options: &ConvertOptions,
) -> std::result::Result<Written, ConvertError> {
    let mut totals = WriteTotals::default();
    let mut scripts = HashSet::new();
    RecordWriter::new(target, plan, options, &mut totals).preface()?;
    items::each(
        sources,
        options,
        &|item, out, totals| RecordWriter::new(out, plan, options, totals).item(item),
        &mut |piece| match piece {
            Piece::Output(db, keys) => target.keys(db, keys),
            Piece::Found(more) => {
                totals.keys += more.keys;
                totals.losses.merge(more.losses);
                totals.warnings.merge(more.warnings);
                totals.stripped.merge(more.stripped);
                // The last key of a run that has failed may be incomplete, so such a run is not passed on.
                if more.is_failed { Ok(()) } else { target.end_run() }
            }
            Piece::Record(_, record) => {
                RecordWriter::new(target, plan, options, &mut totals).record(record, &mut scripts)
            }
        },
    )?;
    let mut output = RecordWriter::new(target, plan, options, &mut totals);
    for aux in plan.module_aux.iter().filter(|aux| !aux.is_before_keys()) {
        output.module_aux(aux)?;
    }
    let WriteTotals { keys, losses, warnings, stripped, .. } = totals;
    Ok(Written { format: plan.format, keys, losses, warnings, stripped })
}

impl<'a, 'w> RecordWriter<'a, 'w> {
    #[inline]
    fn new(
        out: &'w mut dyn Write,
        plan: &'a ConvertPlan,
        options: &'a ConvertOptions,
        totals: &'a mut WriteTotals,
    ) -> Self {
        Self { out: Writer::new(out, plan.format, options.save.compress), plan, options, totals }
    }

    #[inline]
    fn item(&mut self, item: PassItem<'_>) -> Result<()> {
        match item {
            PassItem::Key(key) if self.plan.loses_clash(&key) || self.plan.dropped_dbs.contains(&key.db) => {}
            PassItem::Key(key) => self.key(key).inspect_err(|_| self.totals.is_failed = true)?,
            PassItem::Stripped(path) => self.totals.stripped.add(Stripped::Keys, || Some(path)),
        }
        Ok(())
    }

    /// Handles a record that is not a key. `scripts` holds the IDs of the scripts that have been written already.
    fn record(&mut self, record: Record, scripts: &mut HashSet<ScriptId>) -> Result<()> {
        match record {
            Record::ModuleAux(aux) if self.options.strip_modules => {
                self.totals.stripped.add(Stripped::AuxRecords, || Some(module_id::name_of(aux.id)));
            }
            Record::Script { code } if scripts.insert(ScriptId::of(&code)) => self.script(&code)?,
            Record::PreviewFunction => self.totals.losses.add(Loss::PreviewFunction, || None),
            Record::SlotImport => self.totals.losses.add(Loss::SlotImport, || None),
            _ => {}
        }
        Ok(())
    }

    fn format(&self) -> Format {
        self.out.format
    }

    fn warn(&mut self, warning: ConvertWarning, path: impl FnOnce() -> String) {
        self.totals.warnings.add(warning, || Some(path()));
    }

    fn lose(&mut self, what: &'static str, path: impl FnOnce() -> String) {
        self.totals.losses.add(Loss::CannotHold { format: self.format().to_string(), what }, || Some(path()));
    }

    fn may_have_module(&self, type_name: &str) -> bool {
        let modules = self.options.live.as_ref().and_then(|live| live.modules.as_ref());
        modules.is_none_or(|modules| module::may_be_among(type_name, modules))
    }

    /// Checks that the target server has a module. Fails if it cannot have it, and warns if the user has to load it.
    fn need_module(&mut self, id: u64, path: &dyn Fn() -> String) -> Result<()> {
        let Some(server) = &self.options.to else { return Ok(()) };
        let name = module_id::name_of(id);
        match server.release.module_support(id) {
            ModuleSupport::BuiltIn => {}
            ModuleSupport::Separate if self.options.live.is_some() => {
                if !self.may_have_module(&name) {
                    return Err(Error::unfit(format!("the server has no module for the type {name}")));
                }
            }
            ModuleSupport::Separate => {
                self.warn(ConvertWarning::NeedsModule { server: server.to_string(), module: name }, path)
            }
            ModuleSupport::Never => return Err(Error::unfit(format!("{server} does not have the type {name}"))),
        }
        Ok(())
    }
}
