//! The second pass of a conversion. It writes the new dump, and lists what the dump's format cannot hold.

mod keys;
mod records;

use std::collections::HashSet;
use std::io::Write;

use super::findings::{ConvertWarning, Loss, Stripped};
use super::items::{self, Failed, Item, Origin};
use super::options::Options;
use super::outlet::{DumpFile, Outlet};
use super::survey::Survey;
use crate::dataset::scan::Piece;
use crate::output::sink::Sink;
use crate::rdb::release::ModuleSupport;
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Format, Record, Result, Writer, module, module_id};
use crate::tally::Tally;
use crate::text::script::ScriptId;

pub struct Written {
    pub format: Format,
    pub keys: u64,
    pub losses: Tally<Loss>,
    pub warnings: Tally<ConvertWarning>,
    pub stripped: Tally<Stripped>,
}

/// The number of keys written so far, and the findings about them.
#[derive(Default)]
struct Account {
    keys: u64,
    losses: Tally<Loss>,
    warnings: Tally<ConvertWarning>,
    stripped: Tally<Stripped>,
    is_failed: bool,
    /// The validator is kept here so that a run of keys can reuse its buffers.
    validator: Validator,
}

/// Writes one record.
struct Output<'a, 'w> {
    out: Writer<'w>,
    survey: &'a Survey,
    options: &'a Options,
    account: &'a mut Account,
}

/// Writes a whole dump.
pub fn write(
    sink: &mut Sink<'_>,
    origins: &[Origin],
    survey: &Survey,
    options: &Options,
) -> std::result::Result<Written, Failed> {
    let written = write_to(&mut DumpFile::new(sink, survey.format, &survey.counts), origins, survey, options)?;
    sink.end_dump(survey.format, options.save.checksum)?;
    Ok(written)
}

/// Writes a dump without its EOF marker and checksum.
pub fn write_to(
    outlet: &mut dyn Outlet,
    origins: &[Origin],
    survey: &Survey,
    options: &Options,
) -> std::result::Result<Written, Failed> {
    let mut account = Account::default();
    let mut scripts = HashSet::new();
    Output::new(outlet, survey, options, &mut account).preface()?;
    items::each(
        origins,
        options,
        &|item, out, account| Output::new(out, survey, options, account).item(item),
        &mut |piece| match piece {
            Piece::Output(db, keys) => outlet.keys(db, keys),
            Piece::Found(more) => {
                account.keys += more.keys;
                account.losses.merge(more.losses);
                account.warnings.merge(more.warnings);
                account.stripped.merge(more.stripped);
                // The last key of a run that has failed may be incomplete, so such a run is not passed on.
                if more.is_failed { Ok(()) } else { outlet.end_run() }
            }
            Piece::Record(_, record) => Output::new(outlet, survey, options, &mut account).record(record, &mut scripts),
        },
    )?;
    let mut output = Output::new(outlet, survey, options, &mut account);
    for aux in survey.module_aux.iter().filter(|aux| !aux.is_before_keys()) {
        output.module_aux(aux)?;
    }
    let Account { keys, losses, warnings, stripped, .. } = account;
    Ok(Written { format: survey.format, keys, losses, warnings, stripped })
}

impl<'a, 'w> Output<'a, 'w> {
    #[inline]
    fn new(out: &'w mut dyn Write, survey: &'a Survey, options: &'a Options, account: &'a mut Account) -> Self {
        Self { out: Writer::new(out, survey.format, options.save.compress), survey, options, account }
    }

    #[inline]
    fn item(&mut self, item: Item<'_>) -> Result<()> {
        match item {
            Item::Key(key) if self.survey.loses_clash(&key) || self.survey.dropped_dbs.contains(&key.db) => {}
            Item::Key(key) => self.key(key).inspect_err(|_| self.account.is_failed = true)?,
            Item::Stripped(path) => self.account.stripped.add(Stripped::Keys, || Some(path)),
        }
        Ok(())
    }

    /// Handles a record that is not a key. `scripts` holds the IDs of the scripts that have been written already.
    fn record(&mut self, record: Record, scripts: &mut HashSet<ScriptId>) -> Result<()> {
        match record {
            Record::ModuleAux(aux) if self.options.strip_modules => {
                self.account.stripped.add(Stripped::AuxRecords, || Some(module_id::name_of(aux.id)));
            }
            Record::Script { code } if scripts.insert(ScriptId::of(&code)) => self.script(&code)?,
            Record::PreviewFunction => self.account.losses.add(Loss::PreviewFunction, || None),
            Record::SlotImport => self.account.losses.add(Loss::SlotImport, || None),
            _ => {}
        }
        Ok(())
    }

    fn format(&self) -> Format {
        self.out.format
    }

    fn warn(&mut self, warning: ConvertWarning, path: impl FnOnce() -> String) {
        self.account.warnings.add(warning, || Some(path()));
    }

    fn lose(&mut self, what: &'static str, path: impl FnOnce() -> String) {
        self.account.losses.add(Loss::CannotHold { format: self.format().to_string(), what }, || Some(path()));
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
