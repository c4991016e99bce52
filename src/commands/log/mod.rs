//! `log`: the commands of an append-only file.

mod bursts;
mod lines;

use std::io::Write;
use std::ops::ControlFlow;

use crate::aof::effect::{DbChange, Effect, SideEffects};
use crate::aof::{self, Log, LoggedCommand};
use crate::dataset::select::Selector;
use crate::gaps::{Gap, Gaps, WithGaps};
use crate::rdb::Result;
use bursts::{Burst, Bursts};
pub(crate) use lines::LineFormat;
use lines::LineWriter;

pub(crate) struct LogOptions<'a> {
    /// The selector, of which only the dbs and the patterns are used.
    pub(crate) selector: &'a Selector,
    /// If this is set, only destructive commands are listed, and a burst needs this many deleted keys.
    pub(crate) destructive: Option<u64>,
    pub(crate) replay: &'a aof::ReplayOptions,
    pub(crate) form: LineFormat,
    /// Whether the user knows that files are missing.
    pub(crate) means_part: bool,
}

struct LogPrinter<'a> {
    selector: &'a Selector,
    out: &'a mut dyn Write,
    lines: LineWriter,
    line: Vec<u8>,
    count: u64,
}

/// Lists the commands, and returns how many lines it has written. `gaps` are those of the AOF's directory.
pub(crate) fn list(log: &Log, mut gaps: Gaps, options: &LogOptions<'_>, out: &mut dyn Write) -> Result<WithGaps<u64>> {
    let mut printer = LogPrinter {
        selector: options.selector,
        out,
        lines: LineWriter::new(options.form),
        line: Vec::new(),
        count: 0,
    };
    let mut bursts = options.destructive.map(Bursts::new);
    let walked = log.walk(options.replay, |command| {
        match &mut bursts {
            _ if command.number == 0 => {}
            Some(bursts) => printer.if_destructive(command, bursts)?,
            None if printer.is_selected(command) => printer.write(command)?,
            None => {}
        }
        Ok(ControlFlow::Continue(()))
    });
    printer.write_burst(bursts.and_then(|mut bursts| bursts.end()))?;
    gaps.merge(log.gaps.clone());
    gaps.merge(walked?.gaps_and_damage());
    // These would make a replay incomplete, but every command has been listed.
    gaps.excuse(|gap| matches!(gap, Gap::TornTransaction(_) | Gap::LoneIncrement));
    gaps.excuse(|gap| options.means_part && gap.is_of_missing_files());
    Ok(gaps.with(printer.count))
}

/// The number of a burst's first command, and the start of its line.
type BurstStart = (u64, Vec<u8>);

impl LogPrinter<'_> {
    /// Whether a command is listed. A flush, a swap or a command of unknown effect belongs to the history of every key
    /// that it may have changed.
    fn is_selected(&self, command: &LoggedCommand<'_>) -> bool {
        let (selector, db) = (self.selector, command.db);
        if selector.is_everything() {
            return true;
        }
        let is_named = |name: &&[u8]| selector.accepts_name(db, name);
        match Effect::of(db, command.words) {
            Effect::Keys(_, uses) => {
                uses.written.iter().chain(&uses.read).any(is_named)
                    || uses.elsewhere.is_some_and(|(db, name)| selector.accepts_name(db, name))
            }
            // It may be a flush under another name, or a script that flushes.
            Effect::Opaque(found) if found.reach == SideEffects::AnyKey => true,
            Effect::Opaque(found) if found.written.iter().chain(found.suspects).any(is_named) => true,
            Effect::Dbs(DbChange::FlushAll) | Effect::FlushSlots(_) => true,
            Effect::Dbs(DbChange::Flush(db)) => selector.accepts_db(db),
            Effect::Dbs(DbChange::Swap(first, second)) => selector.accepts_db(first) || selector.accepts_db(second),
            Effect::Opaque(_) | Effect::Functions | Effect::Nothing => {
                selector.patterns.is_empty() && selector.accepts_db(db)
            }
        }
    }

    fn if_destructive(&mut self, command: &LoggedCommand<'_>, bursts: &mut Bursts<BurstStart>) -> Result<()> {
        let is =
            |at: usize, word: &str| command.words.get(at).is_some_and(|it| it.eq_ignore_ascii_case(word.as_bytes()));
        if is(0, "DEL") || is(0, "UNLINK") {
            let keys = command.words[1..].iter().filter(|name| self.selector.accepts_name(command.db, name)).count();
            if keys > 0 {
                let ended = bursts.deletion(command.number, command.time, keys as u64, || {
                    let mut line = Vec::new();
                    self.lines.start(&mut line, command, true);
                    (command.number, line)
                });
                return self.write_burst(ended);
            }
        }
        let is_flush = match Effect::of(command.db, command.words) {
            Effect::Dbs(_) | Effect::FlushSlots(_) => true,
            Effect::Functions => is(1, "FLUSH") || (is(1, "RESTORE") && is(3, "FLUSH")),
            Effect::Nothing => return Ok(()),
            Effect::Opaque(found) => found.reach == SideEffects::AnyKey,
            Effect::Keys(..) => false,
        };
        if !is_flush || !self.is_selected(command) {
            return self.write_burst(bursts.other());
        }
        self.write_burst(bursts.end())?;
        self.write(command)
    }

    fn write(&mut self, command: &LoggedCommand<'_>) -> Result<()> {
        self.line.clear();
        self.lines.start(&mut self.line, command, false);
        self.finish_line()
    }

    fn write_burst(&mut self, burst: Option<Burst<BurstStart>>) -> Result<()> {
        let Some(Burst { first: (number, line), extent, .. }) = burst else { return Ok(()) };
        self.line = line;
        self.lines.add_burst(&mut self.line, number, extent);
        self.finish_line()
    }

    fn finish_line(&mut self) -> Result<()> {
        self.lines.end(&mut self.line);
        self.count += 1;
        Ok(self.out.write_all(&self.line)?)
    }
}
