//! One pass over the commands of all the files, each with its number, time and db.

use std::ops::ControlFlow;

use super::effect;
use super::files::{Log, Part};
use super::records::{self, Flaw, LONGEST_COMMAND, Record, Words};
use crate::advice::Advice;
use crate::rdb::format::MAX_DB;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Reader, Result};
use crate::text::scalar::counted;

/// After damage, a place counts as a command's start if this many records parse from there, within so many bytes.
const PROOF_RECORDS: usize = 3;
const PROOF_BYTES: usize = 64 << 10;
/// Further damage is only counted.
const LISTED_DAMAGE: usize = 100;

pub struct Command<'a> {
    /// From 1 on. It is 0 in a base, whose commands are no history. `SELECT` is not a command here.
    pub number: u64,
    /// In Unix seconds.
    pub time: Option<i64>,
    pub db: u32,
    /// The number of its `MULTI`.
    pub transaction: Option<u64>,
    /// Never empty.
    pub words: &'a [&'a [u8]],
}

#[derive(Default)]
pub struct Walked {
    /// The last number that was given out.
    pub commands: u64,
    /// Whether it has ended before the log has.
    pub is_stopped: bool,
    /// The number of a `MULTI` that it has ended inside of.
    pub open_transaction: Option<u64>,
    /// What a salvage has gone on after.
    pub damage: Vec<Error>,
    pub damage_count: u64,
    /// What was dropped from the end, as a server drops it.
    pub dropped: Vec<String>,
    /// Whether some of that seems to be whole commands, behind a wrong length.
    pub has_dropped_commands: bool,
    /// Where the first timestamp is that is no number.
    pub bad_time: Option<String>,
}

impl Walked {
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<String> = self.damage.iter().map(Error::to_string).collect();
        if self.damage_count > 0 {
            warnings.push(format!(
                "the commands in {} are lost, so any key may be wrong, or in another db if a SELECT was among them",
                counted(self.damage_count, "damaged place")
            ));
        }
        warnings.extend(self.dropped.iter().chain(&self.bad_time).cloned());
        warnings
    }
}

type Flow = Result<ControlFlow<()>>;

struct Walk<'a, V> {
    log: &'a Log,
    salvages: bool,
    before: u64,
    visit: V,
    time: Option<i64>,
    db: u32,
    walked: Walked,
}

impl Log {
    /// Without `salvages`, damage is an error, which comes after the commands before it.
    pub fn walk(&self, salvages: bool, visit: impl FnMut(&Command<'_>) -> Flow) -> Result<Walked> {
        self.walk_before(u64::MAX, salvages, visit)
    }

    /// It reads nothing of the command of this number, which may be the one that is damaged.
    pub fn walk_before(&self, before: u64, salvages: bool, visit: impl FnMut(&Command<'_>) -> Flow) -> Result<Walked> {
        let mut walk = Walk { log: self, salvages, before, visit, time: None, db: 0, walked: Walked::default() };
        for part in &self.parts {
            if walk.part(part)?.is_break() {
                return Ok(Walked { is_stopped: true, ..walk.walked });
            }
        }
        Ok(walk.walked)
    }
}

fn is_start_of_commands(bytes: &[u8]) -> bool {
    let mut at = 0;
    for count in 0..PROOF_RECORDS {
        let mut words = Words::new();
        let parsed = records::parse(&bytes[at..], &mut words);
        let is_known =
            matches!(parsed, Ok((Record::Time(_), _))) || words.first().is_some_and(|name| effect::is_known(name));
        if count == 0 && !is_known {
            return false;
        }
        match parsed {
            Ok((_, len)) => at += len,
            Err(Flaw::Incomplete(_)) => return true,
            Err(Flaw::Bad(..)) => return false,
        }
    }
    true
}

/// Moves on to where commands start again, or to the end. Returns whether it found any.
fn find_commands(reader: &mut Reader) -> Result<bool> {
    reader.skip(1)?;
    loop {
        let ahead = reader.peek(2 * PROOF_BYTES)?;
        let searched = if ahead.len() < 2 * PROOF_BYTES { ahead.len() } else { ahead.len() - PROOF_BYTES };
        let is_start = |at: &usize| is_start_of_commands(&ahead[*at..ahead.len().min(at + PROOF_BYTES)]);
        let found = memchr::memchr2_iter(b'*', b'#', &ahead[..searched]).find(is_start);
        reader.skip(found.unwrap_or(searched) as u64)?;
        if found.is_some() || searched == 0 {
            return Ok(found.is_some());
        }
    }
}

impl<V: FnMut(&Command<'_>) -> Flow> Walk<'_, V> {
    fn part(&mut self, part: &Part) -> Flow {
        let Some(start) = part.commands_at else { return Ok(ControlFlow::Continue(())) };
        let blame = |error: Error| part.input.blame(error);
        let mut reader = Reader::new(part.input.source.clone(), start);
        // A server reads each file as a new client.
        self.db = 0;
        let mut wanted = 1;
        loop {
            if self.walked.commands + 1 == self.before && !part.is_snapshot {
                return Ok(ControlFlow::Break(()));
            }
            let at = reader.offset();
            let ahead = reader.peek(wanted).map_err(blame)?;
            if ahead.is_empty() {
                self.end_of(part, at)?;
                return Ok(ControlFlow::Continue(()));
            }
            let (mut words, held) = (Words::new(), ahead.len());
            let mut parsed = records::parse(ahead, &mut words);
            match parsed {
                Ok((Record::Command, _)) if words[0].eq_ignore_ascii_case(b"SELECT") => match selected_db(&words) {
                    Some(db) => self.db = db,
                    None => parsed = Err(Flaw::Bad(0, "a SELECT names no db")),
                },
                Ok((Record::Command, _)) if self.command(part, &words)?.is_break() => {
                    return Ok(ControlFlow::Break(()));
                }
                Ok((Record::Time(seconds), _)) => self.time = Some(seconds),
                Ok((Record::BadTime, _)) => self.note_bad_time(part, at),
                _ => {}
            }
            drop(words);
            let is_at_end = held < std::mem::replace(&mut wanted, 1);
            match parsed {
                Ok((_, len)) => reader.skip(len as u64)?,
                Err(Flaw::Bad(within, why)) => self.pass_damage(part, &mut reader, at + within as u64, why)?,
                Err(Flaw::Incomplete(needed)) if is_at_end || reader.ensure(needed as u64).is_err() => {
                    self.pass_cut(part, &mut reader)?;
                }
                Err(Flaw::Incomplete(needed)) if needed > LONGEST_COMMAND => {
                    self.pass_damage(part, &mut reader, at, "a command is longer than the limit of 2 GiB")?;
                }
                Err(Flaw::Incomplete(needed)) => wanted = needed.max(2 * held).min(LONGEST_COMMAND),
            }
        }
    }

    #[inline]
    fn command(&mut self, part: &Part, words: &[&[u8]]) -> Flow {
        self.walked.commands += u64::from(!part.is_snapshot);
        let number = self.walked.commands;
        if words[0].eq_ignore_ascii_case(b"MULTI") {
            self.walked.open_transaction.get_or_insert(number);
        }
        let transaction = self.walked.open_transaction;
        if words[0].eq_ignore_ascii_case(b"EXEC") {
            self.walked.open_transaction = None;
        }
        (self.visit)(&Command { number, time: self.time, db: self.db, transaction, words })
    }

    #[cold]
    fn note_bad_time(&mut self, part: &Part, at: u64) {
        self.walked.bad_time.get_or_insert_with(|| {
            let file = part.path.display();
            format!(
                "the timestamp at byte {at} of {file} is no number, so the commands after it seem older than they are"
            )
        });
    }

    fn is_last(&self, part: &Part) -> bool {
        self.log.parts.last().is_some_and(|last| std::ptr::eq(last, part)) && !part.is_snapshot
    }

    /// `lost` is what a salvage makes of it.
    fn damage(&mut self, part: &Part, at: u64, why: &str, lost: &str) -> Result<()> {
        let error = part.input.blame(Error::damaged(why).at(at));
        if !self.salvages {
            let advice =
                if part.is_snapshot { Advice::SalvageLog } else { Advice::StopOrSalvage(self.walked.commands + 1) };
            return Err(error.advise(advice));
        }
        self.walked.damage_count += 1;
        if self.walked.damage.len() < LISTED_DAMAGE {
            self.walked.damage.push(error.advise(lost));
        }
        Ok(())
    }

    fn pass_damage(&mut self, part: &Part, reader: &mut Reader, at: u64, why: &str) -> Result<()> {
        let start = reader.offset();
        if self.salvages {
            find_commands(reader).map_err(|error| part.input.blame(error))?;
        }
        // Its EXEC may be among what is lost, and that must not cost all the commands after it.
        self.walked.open_transaction = None;
        let lost = format!("bytes {start} to {} after command {} are lost", reader.offset(), self.walked.commands);
        self.damage(part, at, why, &lost)
    }

    /// For a record that the file ends inside of. That may also come from a wrong length, far from the end.
    fn pass_cut(&mut self, part: &Part, reader: &mut Reader) -> Result<()> {
        let start = reader.offset();
        let has_more = find_commands(reader).map_err(|error| part.input.blame(error))?;
        if !self.is_last(part) || (has_more && self.salvages) {
            reader.seek(start)?;
            let why = if has_more { "a length reaches beyond the file" } else { "the file ends inside a command" };
            return self.pass_damage(part, reader, start, why);
        }
        while let rest @ 1.. = reader.peek(1)?.len() {
            reader.skip(rest as u64)?;
        }
        self.walked.has_dropped_commands = has_more;
        let (file, bytes) = (part.path.display(), counted(reader.offset() - start, "byte"));
        let doubt = if has_more { "; but they seem to hold more commands, which --salvage reads" } else { "" };
        self.walked.dropped.push(format!(
            "{file} ends inside a command, so {bytes} from byte {start} on are dropped, as a server drops them{doubt}"
        ));
        Ok(())
    }

    fn end_of(&mut self, part: &Part, at: u64) -> Result<()> {
        let Some(start) = self.walked.open_transaction else { return Ok(()) };
        if !self.is_last(part) {
            self.walked.open_transaction = None;
            return self.damage(part, at, "the file ends inside a transaction", "the rest of that is lost");
        }
        self.walked.dropped.push(format!(
            "{} ends inside a transaction, so the commands from {start} on are dropped, as a server drops them",
            part.path.display()
        ));
        Ok(())
    }
}

fn selected_db(words: &[&[u8]]) -> Option<u32> {
    let [_, db] = words else { return None };
    u32::try_from(canonical_integer(db)?).ok().filter(|db| *db <= MAX_DB)
}
