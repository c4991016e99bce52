//! One pass over the commands of all the files, each with its number, time and db.

use std::ops::ControlFlow;

use super::effect;
use super::files::{Log, LogFile};
use super::options::ReplayOptions;
use super::records::{self, LONGEST_COMMAND, LogRecord, ParseError, Words};
use super::transactions::Transactions;
use crate::advice::Advice;
use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::format::MAX_DB;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Reader, Result};

/// After damage, a place counts as a command's start if this many records parse from there, within so many bytes.
const PROOF_RECORDS: usize = 3;
const PROOF_BYTES: usize = 64 << 10;
/// Further damage is only counted.
const LISTED_DAMAGE: usize = 100;

pub(crate) struct LoggedCommand<'a> {
    /// From 1 on. It is 0 in a base, whose commands are no history. `SELECT` is not a command here.
    pub(crate) number: u64,
    /// In Unix seconds.
    pub(crate) time: Option<i64>,
    pub(crate) db: u32,
    /// The number of its `MULTI`.
    pub(crate) transaction: Option<u64>,
    /// Never empty.
    pub(crate) words: &'a [&'a [u8]],
}

#[derive(Default)]
pub(crate) struct Walked {
    /// The last number that was given out.
    pub(crate) commands: u64,
    /// Whether it has ended before the log has.
    pub(crate) is_stopped: bool,
    /// The number of a `MULTI` that it has ended inside of.
    pub(crate) open_transaction: Option<u64>,
    /// What a salvage has gone on after.
    pub(crate) damage: Vec<Error>,
    pub(crate) damage_count: u64,
    /// What is wrong with the end of the AOF, its transactions or its timestamps.
    pub(crate) gaps: Gaps,
}

impl Walked {
    /// Returns the gaps, with a note for each piece of damage that a salvage has gone on after.
    pub(crate) fn gaps_and_damage(&self) -> Gaps {
        let mut gaps = Gaps::default();
        for damage in &self.damage {
            gaps.note(Note::Salvaged(damage.clone()));
        }
        if self.damage_count > 0 {
            gaps.add(Gap::LostCommands(self.damage_count));
        }
        gaps.merge(self.gaps.clone());
        gaps
    }
}

type Flow = Result<ControlFlow<()>>;

struct LogWalk<'a, V> {
    log: &'a Log,
    salvages: bool,
    before: u64,
    visit: V,
    time: Option<i64>,
    db: u32,
    transactions: Transactions<'a>,
    /// Whether a salvage has found that the lines of the current file end in LF.
    takes_lf: bool,
    walked: Walked,
}

impl Log {
    /// Visits every command, even one that `options` skip or stop before. Unless they ask for a salvage, damage is an
    /// error, which comes after the commands before it.
    pub(crate) fn walk(
        &self,
        options: &ReplayOptions,
        visit: impl FnMut(&LoggedCommand<'_>) -> Flow,
    ) -> Result<Walked> {
        self.walk_before(u64::MAX, options, visit)
    }

    /// Stops before the command with the number `before`. It reads nothing of that, which may be the damaged one.
    pub(crate) fn walk_before(
        &self,
        before: u64,
        options: &ReplayOptions,
        visit: impl FnMut(&LoggedCommand<'_>) -> Flow,
    ) -> Result<Walked> {
        let mut walk = LogWalk {
            log: self,
            salvages: options.salvages,
            before,
            visit,
            time: None,
            db: 0,
            transactions: Transactions::new(&options.skips),
            takes_lf: false,
            walked: Walked::default(),
        };
        for file in &self.files {
            if walk.file(file)?.is_break() {
                walk.walked.is_stopped = true;
                break;
            }
        }
        if let Some(gap) = walk.transactions.gap() {
            walk.walked.gaps.add(gap);
        }
        Ok(Walked { open_transaction: walk.transactions.open, ..walk.walked })
    }
}

fn is_start_of_commands(bytes: &[u8], takes_lf: bool) -> bool {
    let mut at = 0;
    for count in 0..PROOF_RECORDS {
        let mut words = Words::new();
        let parsed = records::parse(&bytes[at..], &mut words, takes_lf);
        let is_known =
            matches!(parsed, Ok((LogRecord::Time(_), _))) || words.first().is_some_and(|name| effect::is_known(name));
        if count == 0 && !is_known {
            return false;
        }
        match parsed {
            Ok((_, len)) => at += len,
            Err(ParseError::Incomplete(_)) => return true,
            Err(ParseError::Bad(..)) => return false,
        }
    }
    true
}

/// Whether the start of a file shows that an editor or a transfer has turned each CR LF into LF.
fn has_bare_line_feeds(start: &[u8]) -> bool {
    memchr::memmem::find(start, b"\n$").is_some_and(|at| at > 0 && start[at - 1] != b'\r')
}

/// Moves on to where commands start again, or to the end. Returns whether it found any.
fn find_commands(reader: &mut Reader, takes_lf: bool) -> Result<bool> {
    reader.skip(1)?;
    loop {
        let ahead = reader.peek(2 * PROOF_BYTES)?;
        let searched = if ahead.len() < 2 * PROOF_BYTES { ahead.len() } else { ahead.len() - PROOF_BYTES };
        let is_start = |at: &usize| is_start_of_commands(&ahead[*at..ahead.len().min(at + PROOF_BYTES)], takes_lf);
        let found = memchr::memchr2_iter(b'*', b'#', &ahead[..searched]).find(is_start);
        reader.skip(found.unwrap_or(searched) as u64)?;
        if found.is_some() || searched == 0 {
            return Ok(found.is_some());
        }
    }
}

impl<V: FnMut(&LoggedCommand<'_>) -> Flow> LogWalk<'_, V> {
    fn file(&mut self, file: &LogFile) -> Flow {
        let Some(start) = file.commands_at else { return Ok(ControlFlow::Continue(())) };
        let blame = |error: Error| file.input.blame(error);
        let mut reader = Reader::new(file.input.source.clone(), start);
        // A server reads each file as a new client.
        self.db = 0;
        let mut has_selected = false;
        self.takes_lf = self.salvages && has_bare_line_feeds(reader.peek(PROOF_BYTES).map_err(blame)?);
        if self.takes_lf {
            self.walked.gaps.note(Note::BareLineFeeds(file.location.path.clone()));
        }
        let mut wanted = 1;
        loop {
            if self.walked.commands + 1 == self.before && !file.is_snapshot {
                return Ok(ControlFlow::Break(()));
            }
            let at = reader.offset();
            let ahead = reader.peek(wanted).map_err(blame)?;
            if ahead.is_empty() {
                self.end_of(file, at)?;
                return Ok(ControlFlow::Continue(()));
            }
            let (mut words, held) = (Words::new(), ahead.len());
            let mut parsed = records::parse(ahead, &mut words, self.takes_lf);
            match parsed {
                Ok((LogRecord::Command, _)) if words[0].eq_ignore_ascii_case(b"SELECT") => match selected_db(&words) {
                    Some(db) => {
                        self.transactions.select(self.walked.commands, has_selected && db == self.db);
                        (self.db, has_selected) = (db, true);
                    }
                    None => parsed = Err(ParseError::Bad(0, "a SELECT names no db")),
                },
                Ok((LogRecord::Command, _)) if self.command(file, &words)?.is_break() => {
                    return Ok(ControlFlow::Break(()));
                }
                Ok((LogRecord::Time(seconds), _)) => self.time = Some(seconds),
                Ok((LogRecord::BadTime, _)) => self.note_bad_time(file, at),
                _ => {}
            }
            drop(words);
            let is_at_end = held < std::mem::replace(&mut wanted, 1);
            match parsed {
                Ok((_, len)) => reader.skip(len as u64)?,
                Err(ParseError::Bad(within, why)) => self.pass_damage(file, &mut reader, at + within as u64, why)?,
                Err(ParseError::Incomplete(needed)) if is_at_end || reader.ensure(needed as u64).is_err() => {
                    self.pass_cut(file, &mut reader)?;
                }
                Err(ParseError::Incomplete(needed)) if needed > LONGEST_COMMAND => {
                    self.pass_damage(file, &mut reader, at, "a command is longer than the limit of 2 GiB")?;
                }
                Err(ParseError::Incomplete(needed)) => wanted = needed.max(2 * held).min(LONGEST_COMMAND),
            }
        }
    }

    #[inline]
    fn command(&mut self, file: &LogFile, words: &[&[u8]]) -> Flow {
        self.walked.commands += u64::from(!file.is_snapshot);
        let number = self.walked.commands;
        let transaction = self.transactions.command(number, words[0]);
        (self.visit)(&LoggedCommand { number, time: self.time, db: self.db, transaction, words })
    }

    #[cold]
    fn note_bad_time(&mut self, file: &LogFile, at: u64) {
        if !self.walked.gaps.notes.iter().any(|note| matches!(note.what, Note::BadTimestamp(..))) {
            self.walked.gaps.note(Note::BadTimestamp(file.location.path.clone(), at));
        }
    }

    fn is_last(&self, file: &LogFile) -> bool {
        self.log.files.last().is_some_and(|last| std::ptr::eq(last, file)) && !file.is_snapshot
    }

    /// `lost` is what a salvage makes of it.
    fn damage(&mut self, file: &LogFile, at: u64, why: &str, lost: &str) -> Result<()> {
        let error = file.input.blame(Error::damaged(why).at(at));
        if !self.salvages {
            let advice =
                if file.is_snapshot { Advice::SalvageLog } else { Advice::StopOrSalvage(self.walked.commands + 1) };
            return Err(error.advise(advice));
        }
        self.walked.damage_count += 1;
        if self.walked.damage.len() < LISTED_DAMAGE {
            self.walked.damage.push(error.advise(lost));
        }
        Ok(())
    }

    fn pass_damage(&mut self, file: &LogFile, reader: &mut Reader, at: u64, why: &str) -> Result<()> {
        let start = reader.offset();
        if self.salvages {
            find_commands(reader, self.takes_lf).map_err(|error| file.input.blame(error))?;
        }
        // Its EXEC may be among what is lost, and that must not cost all the commands after it.
        self.transactions.close();
        let lost = format!("bytes {start} to {} after command {} are lost", reader.offset(), self.walked.commands);
        self.damage(file, at, why, &lost)
    }

    /// For a record that the file ends inside of. That may also come from a wrong length, far from the end.
    fn pass_cut(&mut self, file: &LogFile, reader: &mut Reader) -> Result<()> {
        let start = reader.offset();
        let has_more = find_commands(reader, self.takes_lf).map_err(|error| file.input.blame(error))?;
        if !self.is_last(file) || (has_more && self.salvages) {
            reader.seek(start)?;
            let why = if has_more { "a length reaches beyond the file" } else { "the file ends inside a command" };
            return self.pass_damage(file, reader, start, why);
        }
        while let rest @ 1.. = reader.peek(1)?.len() {
            reader.skip(rest as u64)?;
        }
        let (file, bytes) = (file.location.path.clone(), start..reader.offset());
        if has_more {
            self.walked.gaps.add(Gap::DroppedCommands { file, bytes });
        } else {
            self.walked.gaps.note(Note::CutCommand { file, bytes });
        }
        Ok(())
    }

    fn end_of(&mut self, file: &LogFile, at: u64) -> Result<()> {
        if self.is_last(file) {
            self.transactions.end(&file.location.path, self.walked.commands, &mut self.walked.gaps);
        } else if self.transactions.open.is_some() {
            self.transactions.close();
            return self.damage(file, at, "the file ends inside a transaction", "the rest of that is lost");
        }
        Ok(())
    }
}

fn selected_db(words: &[&[u8]]) -> Option<u32> {
    let [_, db] = words else { return None };
    u32::try_from(canonical_integer(db)?).ok().filter(|db| *db <= MAX_DB)
}
