//! The second pass: writing the new dump, and listing what its format has no place for.

mod keys;
mod records;

use std::collections::{BTreeSet, HashSet};
use std::io::Write;

use super::items::{self, Item, Origin};
use super::{Failed, Options, Survey, Tally, Written};
use crate::batch::pipeline::Piece;
use crate::rdb::module::{self};
use crate::rdb::release::ModuleSupport;
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Format, Record, Result, Writer};
use crate::store::save::sink::Sink;
use crate::text::script::ScriptId;

/// What was written, and what there is to say of it.
#[derive(Default)]
struct Account {
    keys: u64,
    losses: Tally,
    warnings: Tally,
    /// Here so that a run of keys shares its buffers.
    validator: Validator,
}

/// Writes one record.
struct Output<'a, 'w> {
    out: Writer<'w>,
    survey: &'a Survey,
    options: &'a Options,
    account: &'a mut Account,
}

/// What the file has so far.
#[derive(Default)]
struct Progress {
    db: Option<u32>,
    sized_dbs: BTreeSet<u32>,
    scripts: HashSet<ScriptId>,
}

pub fn write(
    sink: &mut Sink<'_>,
    origins: &[Origin],
    survey: &Survey,
    options: &Options,
) -> std::result::Result<Written, Failed> {
    let mut account = Account::default();
    let mut progress = Progress::default();
    Output::new(sink, survey, options, &mut account).preface()?;
    let tails = items::each(
        origins,
        options,
        &|item, out, account| Output::new(out, survey, options, account).item(item),
        &mut |piece| Output::new(sink, survey, options, &mut account).piece(piece, &mut progress),
    )?;
    let mut output = Output::new(sink, survey, options, &mut account);
    for tail in tails {
        output.tail(tail);
    }
    for aux in survey.module_aux.iter().filter(|aux| !aux.is_before_keys()) {
        output.module_aux(aux)?;
    }
    sink.end_dump(survey.format, options.save.checksum)?;
    Ok(Written { format: survey.format, keys: account.keys, losses: account.losses, warnings: account.warnings })
}

impl<'a, 'w> Output<'a, 'w> {
    #[inline]
    fn new(out: &'w mut dyn Write, survey: &'a Survey, options: &'a Options, account: &'a mut Account) -> Self {
        Self { out: Writer::new(out, survey.format, options.save.compress), survey, options, account }
    }

    #[inline]
    fn item(&mut self, item: Item<'_>) -> Result<()> {
        match item {
            Item::Key(key) if self.survey.loses_clash(&key) => {}
            Item::Key(key) => self.key(key)?,
            Item::Stripped(path) => self.warn("--strip-modules left out these keys", || path),
        }
        Ok(())
    }

    fn piece(&mut self, piece: Piece<'_, Account>, progress: &mut Progress) -> Result<()> {
        match piece {
            Piece::Output(db, keys) => {
                self.select(db, progress)?;
                self.out.raw(keys)?;
            }
            Piece::Found(more) => {
                self.account.keys += more.keys;
                self.account.losses.merge(more.losses);
                self.account.warnings.merge(more.warnings);
            }
            Piece::Record(_, Record::ModuleAux(aux)) if self.options.strip_modules => {
                self.warn("--strip-modules left out these modules' aux records", || module::name_of(aux.id));
            }
            Piece::Record(_, Record::Script { code }) if progress.scripts.insert(ScriptId::of(&code)) => {
                self.script(&code)?
            }
            Piece::Record(_, Record::PreviewFunction) => {
                self.leave_behind("a function from a Redis 7.0 preview is not carried over");
            }
            Piece::Record(_, Record::SlotImport) => {
                self.leave_behind("the record of a slot migration under way is not carried over");
            }
            Piece::Record(..) => {}
        }
        Ok(())
    }

    fn select(&mut self, db: u32, progress: &mut Progress) -> Result<()> {
        if progress.db.replace(db) == Some(db) {
            return Ok(());
        }
        self.out.select_db(db)?;
        // Merged inputs may come back to a db, whose size is stated only the first time.
        if let Some(size) = self.survey.counts.get(&db)
            && progress.sized_dbs.insert(db)
        {
            self.out.resize_db(size.keys, size.expiring)?;
        }
        Ok(())
    }

    fn format(&self) -> Format {
        self.out.format
    }

    /// Notes a loss that no choice of format would avoid.
    fn leave_behind(&mut self, sentence: &str) {
        self.account.losses.add(sentence, || None);
    }

    fn warn(&mut self, sentence: &str, path: impl FnOnce() -> String) {
        self.account.warnings.add(sentence, || Some(path()));
    }

    fn lose(&mut self, what: &str, path: impl FnOnce() -> String) {
        self.account.losses.add(format!("{} cannot hold {what}", self.format()), || Some(path()));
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
