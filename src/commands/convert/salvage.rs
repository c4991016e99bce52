//! Finding the intact records of a damaged file. An RDB file has no markers between records, so the start of the next
//! record after damage is a guess. It is the offset from which the most plausible run of records parses and validates.

use std::collections::HashSet;
use std::ops::Range;

use super::findings::SalvageFinding;
use crate::rdb::format::{HEADER_LEN, op};
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Fault, Format, Reader, Record, Result, Source, Walker};
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::text::function;
use crate::text::names::key_path;

/// An offset counts as a footing, a place to resume reading, if this many records in a row parse from it. Fewer are
/// enough if the file ends after them.
const RUN: usize = 8;
/// A run of this many records with text names is also enough, even if more damage or a truncation follows it.
const SHORT_RUN: usize = 4;
/// How many bytes beyond the first footing are searched for a better one.
const RIVAL_WINDOW: u64 = 32 << 10;

/// A byte range of intact records, and the db that is selected at its start.
#[derive(Clone, Debug)]
pub(crate) struct IntactRange {
    pub(crate) range: Range<u64>,
    pub(crate) db: u32,
}

pub struct Salvage {
    pub(crate) ranges: Vec<IntactRange>,
    pub(crate) findings: Vec<SalvageFinding>,
}

struct Salvager {
    source: Source,
    walker: Walker,
    validator: Validator,
    /// The number of keys so far whose names are text, minus the number whose names are not.
    text_names: i64,
    /// What follows the EOF marker, once that has been reached.
    tail: Tail,
}

/// What one attempt to read a record gave.
enum SalvagedRecord {
    Key { is_text: bool },
    SelectDb,
    Other,
    End(Tail),
}

/// An offset from which records are read.
#[derive(Clone, Copy)]
struct Start {
    offset: u64,
    is_guess: bool,
}

/// The intact records that follow one start, up to damage or the end of the file.
struct Stretch {
    end: u64,
    /// The db that is selected at the end.
    db: u32,
    keys: u64,
    last_name: Vec<u8>,
    /// The number of keys between a guessed start and the next record that selects a db.
    keys_in_guessed_db: u64,
    /// The damage that ended the stretch, or `None` if the file ended.
    damage: Option<Error>,
}

/// The records that parse from one candidate offset.
#[derive(Default)]
struct Trial {
    records: Vec<Evidence>,
    reaches_end: bool,
}

/// Where a record ends, and how strongly it suggests that the candidate offset is a true record boundary.
struct Evidence {
    end: u64,
    weight: i64,
}

impl Trial {
    fn score(&self) -> i64 {
        self.records.iter().map(|record| record.weight).sum()
    }

    fn is_footing(&self) -> bool {
        let is_all_text = self.records.iter().all(|record| record.weight >= 0) && self.score() >= 2 * SHORT_RUN as i64;
        (self.score() > 0 && (self.reaches_end || self.records.len() == RUN)) || is_all_text
    }
}

pub fn find(input: &Input, format: Format) -> Result<Salvage> {
    let source = input.source.clone();
    let walker = Walker::resume(Reader::new(source.clone(), HEADER_LEN as u64), format, 0);
    let mut salvager = Salvager { source, walker, validator: Validator::default(), text_names: 0, tail: Tail::Nothing };
    let mut salvage = Salvage { ranges: Vec::new(), findings: Vec::new() };
    let mut next = Some(Start { offset: HEADER_LEN as u64, is_guess: false });
    while let Some(start) = next {
        next = salvager.intact_range(start, &mut salvage)?;
    }
    match verify(input) {
        Err(error) if error.io().is_some() => return Err(error),
        Err(error) if salvage.findings.is_empty() => {
            salvage.findings.push(SalvageFinding::ChangedBytes(error));
            salvage
                .findings
                .extend(salvager.tail.gaps().found.into_iter().map(|gap| SalvageFinding::LostTail(gap.what)));
        }
        _ => {}
    }
    Ok(salvage)
}

fn verify(input: &Input) -> Result<()> {
    let mut walker = input.walker()?;
    while !matches!(walker.advance()?, Record::End { .. }) {}
    input.finish(&mut walker)?;
    Ok(())
}

/// Returns what follows an EOF marker, or `None` if the marker is a stray byte in the middle of the file. Only a
/// replication transfer mark, commands or another dump can follow a true one.
fn end_tail(walker: &mut Walker) -> Result<Option<Tail>> {
    let at = walker.reader.offset();
    Ok(match walker.reader.peek(64).unwrap_or_default() {
        [] => Some(Tail::Nothing),
        [b'*', b'0'..=b'9', ..] => Some(Tail::Commands),
        mark if mark.len() == 40 && mark.iter().all(u8::is_ascii_hexdigit) => Some(Tail::Nothing),
        header if Format::from_header(header).is_ok() => Some(Tail::Dump { at }),
        _ => None,
    })
}

impl Salvager {
    fn step(&mut self) -> Result<SalvagedRecord> {
        let walker = &mut self.walker;
        Ok(match walker.advance()? {
            Record::Key => {
                self.validator.value(&mut walker.value().1).map_err(|error| error.in_key(&walker.key.name))?;
                walker.finish_key()?;
                let name = std::str::from_utf8(&walker.key.name);
                SalvagedRecord::Key {
                    is_text: name.is_ok_and(|name| !name.is_empty() && !name.contains(char::is_control)),
                }
            }
            Record::Function { code } => {
                function::load_anywhere(&code)?;
                SalvagedRecord::Other
            }
            Record::SelectDb(_) => SalvagedRecord::SelectDb,
            Record::End { .. } => match end_tail(walker)? {
                Some(tail) => SalvagedRecord::End(tail),
                None => return Err(Error::damaged("an end mark in the middle of the file").at(walker.start)),
            },
            _ => SalvagedRecord::Other,
        })
    }

    /// Adds the intact range at `start` to the salvage, and notes what is lost after it. Returns where to resume
    /// reading.
    fn intact_range(&mut self, start: Start, salvage: &mut Salvage) -> Result<Option<Start>> {
        let first_db = self.walker.key.db;
        let Stretch { end, db, keys, last_name, keys_in_guessed_db, damage } =
            self.stretch(start, &mut salvage.findings)?;
        salvage.ranges.push(IntactRange { range: start.offset..end, db: first_db });
        if keys_in_guessed_db > 0 {
            salvage.findings.push(SalvageFinding::GuessedDb {
                keys: keys_in_guessed_db,
                from: start.offset,
                db: first_db,
            });
        }
        let Some(damage) = damage else { return Ok(None) };
        let next = self.footing(end, db)?;
        self.walker.key.db = db;
        let is_cut = next.is_none() && matches!(damage.fault(), Fault::Truncated);
        if keys > 0 && !is_cut && next.is_none_or(|next| next.is_guess) {
            salvage.findings.push(SalvageFinding::LastKeyBeforeDamage { path: key_path(db, &last_name) });
        }
        salvage.findings.push(match next {
            Some(next) => SalvageFinding::LostBytes(end..next.offset, damage),
            None => SalvageFinding::LostFrom(end, damage),
        });
        Ok(next)
    }

    /// Reads whole records up to damage or the file's end.
    fn stretch(&mut self, start: Start, findings: &mut Vec<SalvageFinding>) -> Result<Stretch> {
        let db = self.walker.key.db;
        let mut stretch =
            Stretch { end: start.offset, db, keys: 0, last_name: Vec::new(), keys_in_guessed_db: 0, damage: None };
        let mut is_db_guessed = start.is_guess;
        let mut has_blank_key = false;
        self.walker.jump(start.offset)?;
        stretch.damage = loop {
            match self.step() {
                Ok(SalvagedRecord::Key { is_text }) => {
                    // Zeroed bytes parse as empty strings under the empty name, again and again.
                    if self.walker.key.name.is_empty() && self.walker.reader.offset() - stretch.end == 3 {
                        if has_blank_key || self.walker.reader.peek(3).is_ok_and(|next| next.starts_with(&[0, 0])) {
                            break Some(Error::damaged("a run of zero bytes").at(stretch.end));
                        }
                        has_blank_key = true;
                    }
                    if start.is_guess && stretch.keys == 0 {
                        let path = key_path(stretch.db, &self.walker.key.name);
                        findings.push(SalvageFinding::FirstKeyAfterDamage { path });
                    }
                    self.walker.key.name.clone_into(&mut stretch.last_name);
                    self.text_names += if is_text { 1 } else { -1 };
                    stretch.keys += 1;
                    stretch.keys_in_guessed_db += u64::from(is_db_guessed);
                }
                Ok(SalvagedRecord::SelectDb) => {
                    stretch.db = self.walker.key.db;
                    is_db_guessed = false;
                }
                Ok(SalvagedRecord::Other) => {}
                Ok(SalvagedRecord::End(tail)) => {
                    self.tail = tail;
                    // An undamaged file is converted like any other, and that conversion refuses its tail.
                    if !findings.is_empty() {
                        findings.extend(tail.gaps().found.into_iter().map(|gap| SalvageFinding::LostTail(gap.what)));
                    }
                    break None;
                }
                Err(error) if error.io().is_some() => return Err(error),
                Err(error) => break Some(error),
            }
            stretch.end = self.walker.reader.offset();
        };
        Ok(stretch)
    }

    fn trial(&mut self, start: u64, db: u32) -> Result<Trial> {
        let mut trial = Trial::default();
        let mut names = HashSet::new();
        self.walker.key.db = db;
        if self.walker.jump(start).is_err() {
            return Ok(trial);
        }
        while trial.records.len() < RUN {
            let before = self.walker.key.db;
            let weight = match self.step() {
                Ok(SalvagedRecord::Key { is_text }) if names.insert((before, self.walker.key.name.clone())) => {
                    self.key_weight(is_text)
                }
                Ok(SalvagedRecord::SelectDb) if self.is_plausible_db(before) => 2,
                Ok(SalvagedRecord::Other) => 0,
                Err(error) if error.io().is_some() => return Err(error),
                step => {
                    trial.reaches_end = matches!(step, Ok(SalvagedRecord::End(_)));
                    break;
                }
            };
            trial.records.push(Evidence { end: self.walker.reader.offset(), weight });
        }
        Ok(trial)
    }

    /// A name that is not text counts against a candidate offset, unless most names in the file are not text.
    fn key_weight(&self, is_text: bool) -> i64 {
        if is_text {
            2
        } else if self.text_names >= 0 {
            -1
        } else {
            1
        }
    }

    /// Whether a record that selects a db looks real. Dbs come in ascending order, and from version 7 on a size hint
    /// follows.
    fn is_plausible_db(&mut self, previous: u32) -> bool {
        self.walker.key.db >= previous && (self.walker.format.version < 7 || self.is_next(op::RESIZE_DB))
    }

    fn is_next(&mut self, opcode: u8) -> bool {
        self.walker.reader.peek(1).is_ok_and(|next| next.first() == Some(&opcode))
    }

    /// Finds the offset at which intact records resume after the damaged record at `damaged`.
    fn footing(&mut self, damaged: u64, db: u32) -> Result<Option<Start>> {
        // If the damage is only inside the value, the value's stated length still leads to the next record.
        let is_key = self.walker.jump(damaged).is_ok() && matches!(self.walker.advance(), Ok(Record::Key));
        let is_blank = self.walker.key.name.is_empty();
        if is_key && !is_blank && self.walker.finish_key().is_ok() {
            let end = self.walker.reader.offset();
            let trial = self.trial(end, db)?;
            if trial.reaches_end || trial.is_footing() {
                return Ok(Some(Start { offset: end, is_guess: false }));
            }
        }
        let mut start = damaged + 1;
        while self.source.reaches(start + 1).unwrap_or(false) {
            let trial = self.trial(start, db)?;
            if trial.is_footing() {
                return Ok(Some(Start { offset: self.best_near(start, &trial, db)?, is_guess: true }));
            }
            start += 1;
        }
        Ok(None)
    }

    /// Looks for a better start than `first`. A false start can swallow some true records and then fall into step with
    /// the rest. Of the starts that reach the end of `run`, this takes the one whose records score best.
    fn best_near(&mut self, first: u64, run: &Trial, db: u32) -> Result<u64> {
        let horizon = run.records.last().map_or(first, |record| record.end);
        let mut best = first;
        let mut best_score = run.score();
        for start in first + 1..horizon.min(first + RIVAL_WINDOW) {
            let mut at = start;
            let mut score = 0;
            while at < horizon {
                let mut trial = self.trial(at, db)?;
                trial.records.retain(|record| record.end <= horizon);
                let Some(last) = trial.records.last() else { break };
                at = last.end;
                score += trial.score();
            }
            if at == horizon && score > best_score {
                best = start;
                best_score = score;
            }
        }
        Ok(best)
    }
}
