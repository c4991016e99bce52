//! Finding the whole records of a damaged file. Records have no marks between them, so after damage the next
//! start is a guess: the place from which the most plausible run of records parses and validates.

use std::collections::HashSet;
use std::ops::Range;

use crate::rdb::format::{HEADER_LEN, op};
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Fault, Format, Reader, Record, Result, Source, Walker};
use crate::snapshot::input::Input;
use crate::text::names::key_path;

/// This many records in a row, or fewer and then the file's end, count as footing.
const RUN: usize = 8;
/// A run may instead stop at more damage or a cut, after this many.
const SHORT_RUN: usize = 4;
/// How far beyond the first footing a better one is looked for.
const RIVAL_WINDOW: u64 = 32 << 10;

/// Whole records, and the db that is selected where they start.
#[derive(Clone, Debug)]
pub struct Segment {
    pub range: Range<u64>,
    pub db: u32,
}

pub struct Salvage {
    pub segments: Vec<Segment>,
    /// What was lost and what is guessed, a sentence each.
    pub findings: Vec<String>,
}

struct Search {
    source: Source,
    walker: Walker,
    validator: Validator,
    /// Keys seen whose names are text, less those whose names are not.
    text_names: i64,
}

/// What one attempt to read a record gave.
enum Step {
    Key { is_text: bool },
    SelectDb,
    Other,
    End,
}

/// The records that parse from one place: where each ends, and how much it speaks for the place.
#[derive(Default)]
struct Trial {
    records: Vec<(u64, i64)>,
    reaches_end: bool,
}

impl Trial {
    fn score(&self) -> i64 {
        self.records.iter().map(|record| record.1).sum()
    }
}

pub fn find(input: &Input, format: Format) -> Result<Salvage> {
    let source = input.source.clone();
    let walker = Walker::resume(Reader::new(source.clone(), HEADER_LEN as u64), format, 0);
    let mut search = Search { source, walker, validator: Validator::default(), text_names: 0 };
    let mut salvage = Salvage { segments: Vec::new(), findings: Vec::new() };
    let mut next = Some((HEADER_LEN as u64, false));
    while let Some((start, is_guess)) = next {
        next = search.segment(start, is_guess, &mut salvage)?;
    }
    match verify(input) {
        Err(error) if error.io().is_some() => return Err(error),
        Err(error) if salvage.findings.is_empty() => {
            salvage.findings.push(format!(
                "guess: every record is whole, but a changed byte may be in any name or value ({error})"
            ));
        }
        _ => {}
    }
    Ok(salvage)
}

fn verify(input: &Input) -> Result<()> {
    let mut walker = input.walker()?;
    while !matches!(walker.advance()?, Record::End { .. }) {}
    input.finish(&mut walker).map(drop)
}

impl Search {
    fn step(&mut self) -> Result<Step> {
        let walker = &mut self.walker;
        Ok(match walker.advance()? {
            Record::Key => {
                self.validator.value(&mut walker.value().1).map_err(|error| error.in_key(&walker.key.name))?;
                walker.finish_key()?;
                let name = std::str::from_utf8(&walker.key.name);
                Step::Key { is_text: name.is_ok_and(|name| !name.is_empty() && !name.contains(char::is_control)) }
            }
            Record::Function { code } => crate::text::function::parse(&code).map(|_| Step::Other)?,
            Record::SelectDb(_) => Step::SelectDb,
            // A stray EOF byte has the rest of the file after it; a true one at most a transfer mark or commands.
            Record::End { .. } => match walker.reader.peek(64).map_or(&[][..], |tail| tail) {
                [] | [b'*', b'0'..=b'9', ..] => Step::End,
                mark if mark.len() == 40 && mark.iter().all(u8::is_ascii_hexdigit) => Step::End,
                _ => return Err(Error::damaged("an end mark in the middle of the file").at(walker.start)),
            },
            _ => Step::Other,
        })
    }

    /// Reads whole records from `start`. Returns where to go on after damage, and whether that place is a guess.
    fn segment(&mut self, start: u64, is_guess: bool, salvage: &mut Salvage) -> Result<Option<(u64, bool)>> {
        let first_db = self.walker.key.db;
        self.walker.jump(start)?;
        let (mut end, mut db, mut last_name, mut keys) = (start, first_db, Vec::new(), 0u64);
        let (mut keys_in_guessed_db, mut is_db_guessed, mut empty_names) = (0u64, is_guess, 0);
        let damage = loop {
            match self.step() {
                Ok(Step::Key { is_text }) => {
                    // Zeroed bytes parse as empty strings under the empty name, again and again.
                    let is_blank = self.walker.key.name.is_empty() && self.walker.reader.offset() - end == 3;
                    empty_names += i32::from(is_blank);
                    if is_blank
                        && (empty_names > 1 || self.walker.reader.peek(3).is_ok_and(|next| next.starts_with(&[0, 0])))
                    {
                        break Some(Error::damaged("a run of zero bytes").at(end));
                    }
                    if is_guess && keys == 0 {
                        let path = key_path(db, &self.walker.key.name);
                        salvage.findings.push(format!(
                            "guess: {path} is the first key after the damage; it may be no real key, or lack its expiry"
                        ));
                    }
                    self.walker.key.name.clone_into(&mut last_name);
                    self.text_names += if is_text { 1 } else { -1 };
                    (keys, keys_in_guessed_db) = (keys + 1, keys_in_guessed_db + u64::from(is_db_guessed));
                }
                Ok(Step::SelectDb) => (db, is_db_guessed) = (self.walker.key.db, false),
                Ok(Step::Other) => {}
                Ok(Step::End) => break None,
                Err(error) if error.io().is_some() => return Err(error),
                Err(error) => break Some(error),
            }
            end = self.walker.reader.offset();
        };
        salvage.segments.push(Segment { range: start..end, db: first_db });
        if keys_in_guessed_db > 0 {
            let count = crate::text::scalar::counted(keys_in_guessed_db, "key");
            salvage.findings.push(format!(
                "guess: the {count} from byte {start} on went to db{first_db}, as the damage may hide a change of db"
            ));
        }
        let Some(damage) = damage else { return Ok(None) };
        let next = self.footing(end, db)?;
        self.walker.key.db = db;
        let extent =
            next.map_or(format!("everything from byte {end} on"), |(next, _)| format!("bytes {end} to {next}"));
        let is_cut = next.is_none() && matches!(damage.fault(), Fault::Truncated);
        if keys > 0 && !is_cut && next.is_none_or(|(_, is_guess)| is_guess) {
            salvage.findings.push(format!(
                "guess: {} is the last key before damage, which may have begun inside it",
                key_path(db, &last_name)
            ));
        }
        salvage.findings.push(format!("lost: {extent} ({damage})"));
        Ok(next)
    }

    fn trial(&mut self, start: u64, db: u32) -> Result<Trial> {
        let (mut trial, mut names) = (Trial::default(), HashSet::new());
        self.walker.key.db = db;
        if self.walker.jump(start).is_err() {
            return Ok(trial);
        }
        while trial.records.len() < RUN {
            let before = self.walker.key.db;
            let weight = match self.step() {
                Ok(Step::Key { is_text }) if names.insert((before, self.walker.key.name.clone())) => {
                    if is_text {
                        2
                    } else if self.text_names >= 0 {
                        -1
                    } else {
                        1
                    }
                }
                // Dbs come in ascending order, and from version 7 on each with its size.
                Ok(Step::SelectDb)
                    if self.walker.key.db >= before
                        && (self.walker.format.version < 7 || self.is_next(op::RESIZE_DB)) =>
                {
                    2
                }
                Ok(Step::Other) => 0,
                Err(error) if error.io().is_some() => return Err(error),
                step => {
                    trial.reaches_end = matches!(step, Ok(Step::End));
                    break;
                }
            };
            trial.records.push((self.walker.reader.offset(), weight));
        }
        Ok(trial)
    }

    fn is_next(&mut self, opcode: u8) -> bool {
        self.walker.reader.peek(1).is_ok_and(|next| next.first() == Some(&opcode))
    }

    fn is_footing(trial: &Trial) -> bool {
        let is_all_text = trial.records.iter().all(|record| record.1 >= 0) && trial.score() >= 2 * SHORT_RUN as i64;
        (trial.score() > 0 && (trial.reaches_end || trial.records.len() == RUN)) || is_all_text
    }

    /// Where records go on after the damaged one at `damaged`, and whether that is a guess.
    fn footing(&mut self, damaged: u64, db: u32) -> Result<Option<(u64, bool)>> {
        // If only the inside of the value is damaged, its stated end is right.
        let is_key = self
            .walker
            .jump(damaged)
            .and_then(|()| self.walker.advance())
            .is_ok_and(|record| matches!(record, Record::Key));
        let is_blank = self.walker.key.name.is_empty();
        if is_key && !is_blank && self.walker.finish_key().is_ok() {
            let end = self.walker.reader.offset();
            let trial = self.trial(end, db)?;
            if trial.reaches_end || Self::is_footing(&trial) {
                return Ok(Some((end, false)));
            }
        }
        let mut start = damaged + 1;
        while self.source.reaches(start + 1).unwrap_or(false) {
            let trial = self.trial(start, db)?;
            if Self::is_footing(&trial) {
                return self.best_near(start, &trial, db).map(|best| Some((best, true)));
            }
            start += 1;
        }
        Ok(None)
    }

    /// A false start can fall into step with the true records after swallowing some. Of the starts that lead to
    /// one of its record ends, this takes the one with the best records up to there.
    fn best_near(&mut self, first: u64, run: &Trial, db: u32) -> Result<u64> {
        let horizon = run.records.last().map_or(first, |record| record.0);
        let mut best = (run.score(), first);
        for start in first + 1..horizon.min(first + RIVAL_WINDOW) {
            let (mut at, mut score) = (start, 0);
            while at < horizon {
                let trial = self.trial(at, db)?;
                let within: Vec<&(u64, i64)> = trial.records.iter().take_while(|record| record.0 <= horizon).collect();
                let Some(last) = within.last() else { break };
                (at, score) = (last.0, score + within.iter().map(|record| record.1).sum::<i64>());
            }
            if at == horizon && score > best.0 {
                best = (score, start);
            }
        }
        Ok(best.1)
    }
}
