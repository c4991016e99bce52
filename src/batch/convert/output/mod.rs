//! The second pass: writing the new dump, and listing what its format has no place for.

mod keys;
mod records;

use std::collections::{BTreeSet, HashSet};

use super::items::{self, Item, Origin};
use super::{Failed, Options, Survey, Tally, Written};
use crate::rdb::module::{self};
use crate::rdb::release::ModuleSupport;
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Format, Record, Result, Writer};
use crate::store::save::sink::Sink;
use crate::text::script::ScriptId;

struct Output<'a, 'w> {
    out: Writer<'w>,
    survey: &'a Survey,
    options: &'a Options,
    db: Option<u32>,
    sized_dbs: BTreeSet<u32>,
    keys: u64,
    scripts: HashSet<ScriptId>,
    validator: Validator,
    losses: Tally,
    warnings: Tally,
}

pub fn write(
    sink: &mut Sink<'_>,
    origins: &[Origin],
    survey: &Survey,
    options: &Options,
) -> std::result::Result<Written, Failed> {
    let format = survey.format;
    let out = Writer::new(sink, format, options.save.compress);
    let mut output = Output {
        out,
        survey,
        options,
        db: None,
        sized_dbs: BTreeSet::new(),
        keys: 0,
        scripts: HashSet::new(),
        validator: Validator::default(),
        losses: Tally::default(),
        warnings: Tally::default(),
    };
    output.preface()?;
    let mut number = 0;
    items::each(origins, options, &mut |item| {
        match item {
            Item::Key(key) => {
                number += 1;
                if !survey.loses_clash(&key, number) {
                    output.key(key)?;
                }
            }
            Item::Stripped(path) => output.warn("--strip-modules left out these keys", || path),
            Item::Other(Record::ModuleAux(aux)) if options.strip_modules => {
                output.warn("--strip-modules left out these modules' aux records", || module::name_of(aux.id))
            }
            Item::Other(Record::Script { code }) => output.script(&code)?,
            Item::Tail(tail) => output.tail(tail),
            Item::Other(Record::PreviewFunction) => {
                output.leave_behind("a function from a Redis 7.0 preview is not carried over")
            }
            Item::Other(Record::SlotImport) => {
                output.leave_behind("the record of a slot migration under way is not carried over")
            }
            Item::Other(_) => {}
        }
        Ok(())
    })?;
    for aux in survey.module_aux.iter().filter(|aux| !aux.is_before_keys()) {
        output.module_aux(aux)?;
    }
    let Output { keys, losses, warnings, .. } = output;
    sink.end_dump(format, options.save.checksum)?;
    Ok(Written { format, keys, losses, warnings })
}

impl Output<'_, '_> {
    fn format(&self) -> Format {
        self.out.format
    }

    /// Notes a loss that no choice of format would avoid.
    fn leave_behind(&mut self, sentence: &str) {
        self.losses.add(sentence, || None);
    }

    fn warn(&mut self, sentence: &str, path: impl FnOnce() -> String) {
        self.warnings.add(sentence, || Some(path()));
    }

    fn lose(&mut self, what: &str, path: impl FnOnce() -> String) {
        self.losses.add(format!("{} cannot hold {what}", self.format()), || Some(path()));
    }

    /// Fails if the server that `--to` names cannot have the module, and warns if someone has to load it.
    fn need_module(&mut self, id: u64, path: &dyn Fn() -> String) -> Result<()> {
        let Some(server) = &self.options.to else { return Ok(()) };
        let name = module::name_of(id);
        match server.release.module_support(id) {
            ModuleSupport::BuiltIn => {}
            ModuleSupport::Separate => {
                self.warn(&format!("warning: {server} loads the file only if it has the module {name}"), path)
            }
            ModuleSupport::Never => return Err(Error::unfit(format!("{server} does not have the type {name}"))),
        }
        Ok(())
    }
}
