//! The reading end of a journal: which files it serves, and bringing one of them up to date.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::apply::{Fit, NamedEdits};
use super::format::{self, FIRST_FRAME, Header, INCOMPLETE_AT, MAGIC, Original, VERSION, record};
use super::frames::{self, Found, Length};
use super::reconcile::{self, History, Touched};
use super::replay::State;
use super::version1;
use crate::output::disk::Stamp;
use crate::rdb::{Error, Fault, Reader, Result, Source};
use crate::store::Store;

/// A `SAVED` record: its tag, a stamp and a flag.
const SAVED_LEN: u64 = 1 + 40 + 1;

/// A file that a journal serves, as the number of its `EDITS` records that the file includes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checkpoint(u64);

impl Checkpoint {
    pub const ORIGINAL: Self = Self(0);
}

pub struct JournalFile {
    pub path: PathBuf,
    pub header: Header,
    source: Source,
    size: u64,
    is_version1: bool,
    original_checksum: Option<u64>,
    edits: Vec<Range<u64>>,
    /// The latest save that is known to have ended, and those sealed since, with their checksums.
    saves: Vec<(Checkpoint, u64)>,
    /// Where the sound records end.
    end: u64,
    flaw: Option<Found>,
}

impl JournalFile {
    /// Reads the header only.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        let source = Source::new(Arc::new(file));
        let mut reader = Reader::new(source.clone(), 0);
        let start = reader.peek(MAGIC.len() + 1)?;
        let version = match start.strip_prefix(MAGIC) {
            Some([version @ 1..=VERSION, ..]) => *version,
            Some([_, ..]) => return Err(Error::unsupported("a newer rdbfs wrote this rescue file")),
            _ => return Err(Error::new(Fault::Foreign("it is not an rdbfs rescue file".into()))),
        };
        let (header, original_checksum, end) = if version == 1 {
            let (header, checksum) = version1::read_header(&mut reader)?;
            (header, Some(checksum), size)
        } else {
            reader.seek(FIRST_FRAME)?;
            let Found::Record(first) = frames::read(&mut reader, size)? else {
                return Err(Error::damaged("the journal's header is damaged"));
            };
            (Header::read(&mut Reader::new(source.clone(), first.start + 1))?, None, Found::next(&first))
        };
        Ok(Self {
            path: path.into(),
            header,
            source,
            size,
            is_version1: version == 1,
            original_checksum,
            edits: Vec::new(),
            saves: Vec::new(),
            end,
            flaw: None,
        })
    }

    /// The file of the last save, if that has every edit. This reads only the last record.
    pub fn settled_in(&self) -> Option<Stamp> {
        let start = self.size.checked_sub(frames::size_of_frame(SAVED_LEN)).filter(|_| !self.is_version1)?;
        let mut reader = Reader::new(self.source.clone(), start);
        let Found::Record(last) = frames::read(&mut reader, self.size).ok()? else { return None };
        reader.seek(last.start).ok()?;
        if reader.byte().ok()? != record::SAVED || self.is_incomplete() {
            return None;
        }
        let stamp = format::read_stamp(&mut reader).ok()?;
        (reader.byte().ok()? == 1).then_some(stamp)
    }

    fn is_incomplete(&self) -> bool {
        !self.is_version1 && Reader::new(self.source.clone(), INCOMPLETE_AT).byte().is_ok_and(|flag| flag != 0)
    }

    /// Checks the records, up to the first that is not sound. Call this before what follows.
    pub fn survey(&mut self) -> Result<()> {
        let mut reader = Reader::new(self.source.clone(), self.end);
        reader.expect_more();
        loop {
            let range = match frames::read(&mut reader, self.size)? {
                Found::Record(range) => range,
                Found::End => return Ok(()),
                flaw => {
                    self.flaw = Some(flaw);
                    return Ok(());
                }
            };
            self.end = Found::next(&range);
            reader.seek(range.start)?;
            match reader.byte()? {
                record::EDITS => self.edits.push(range.start + 1..range.end),
                record::ORIGINAL => self.original_checksum = Some(reader.i64_le()? as u64),
                record::SEALED => self.saves.push((Checkpoint(reader.length()?), reader.i64_le()? as u64)),
                record::SAVED => self.saves = self.saves.pop().into_iter().collect(),
                _ => return Err(Error::damaged("unknown record in a journal").at(range.start)),
            }
            reader.seek(self.end)?;
        }
    }

    pub fn has_saves(&self) -> bool {
        !self.saves.is_empty()
    }

    /// How far a sound dump has come, if it is a file that this journal serves.
    pub fn checkpoint_of(&self, checksum: u64, found: &Original) -> Option<Checkpoint> {
        if let Some((checkpoint, _)) = self.saves.iter().rfind(|save| save.1 == checksum) {
            return Some(*checkpoint);
        }
        let is_original = match self.original_checksum {
            Some(original) => original == checksum,
            None => self.header.original.is(found, checksum),
        };
        is_original.then_some(Checkpoint::ORIGINAL)
    }

    /// The edits in all, and before and after a checkpoint.
    fn history(&self, checkpoint: Checkpoint) -> Result<History> {
        if self.is_version1 {
            let unsaved = version1::read_edits(self.source.clone())?;
            return Ok(History { whole: NamedEdits::default(), saved: NamedEdits::default(), unsaved });
        }
        let mut reader = Reader::new(self.source.clone(), 0);
        reader.expect_more();
        let (mut state, mut saved, at_mount) = (State::default(), State::default(), State::default());
        for (count, record) in (1..).zip(&self.edits) {
            reader.seek(record.start)?;
            state.replay(&mut reader, record.end, self.header.format)?;
            if Checkpoint(count) == checkpoint {
                saved = state.clone();
            }
        }
        Ok(History { whole: state.since(&at_mount), saved: saved.since(&at_mount), unsaved: state.since(&saved) })
    }

    /// A save that was sealed may have taken the dump's place, though the mount did not live to note that.
    fn last_save(&self) -> Checkpoint {
        self.saves.last().map_or(Checkpoint::ORIGINAL, |save| save.0)
    }

    /// Adds the names that the mount edited.
    pub fn note_touched(&self, touched: &mut Touched) -> Result<()> {
        let History { whole, unsaved, .. } = self.history(self.last_save())?;
        touched.add(&whole);
        touched.add(&unsaved);
        Ok(())
    }

    /// Makes the edits that follow a checkpoint, or with `None`, those that a dump of unknown descent lacks. What later
    /// mounts have touched is left to them. Returns a sentence for each thing that is missing from the result or in doubt.
    pub fn apply(&self, store: &mut Store, since: Option<Checkpoint>, later: &Touched) -> Result<Vec<String>> {
        let (fit, (mut steps, mut problems)) = match since {
            Some(checkpoint) => (Fit::Exact, (vec![self.history(checkpoint)?.unsaved], Vec::new())),
            None => (Fit::Forced, self.history(self.last_save())?.steps_for(store.data())?),
        };
        problems.extend(reconcile::yield_to(later, &mut steps));
        let last = steps.len() - 1;
        for (number, mut edits) in steps.into_iter().enumerate() {
            // Saved renames have been decided. A version 1 file applies as it always has.
            if fit == Fit::Forced && number == last && !self.is_version1 {
                problems.extend(reconcile::drop_unsafe_renames(store.data(), &mut edits)?);
            }
            problems.extend(edits.apply(store, self.header.format, fit)?);
        }
        if self.is_incomplete() {
            problems.push("the mount could not write all of its journal, so its later edits are missing".into());
        }
        if matches!(self.flaw, Some(Found::Damaged)) {
            problems
                .push(format!("the journal is damaged at byte {}, so the edits from there on are missing", self.end));
        }
        Ok(problems)
    }

    /// Whether the journal ends in part of a record, whose call had not returned.
    pub fn is_torn(&self) -> bool {
        matches!(self.flaw, Some(Found::Torn))
    }

    /// Notes that a file with this checksum has all of the edits, so that a recovery which is cut short after its save
    /// can be run again. The bytes after any damage are left for a person to look at.
    pub fn note_recovered(&self, checksum: u64) -> Result<()> {
        if self.is_version1 || matches!(self.flaw, Some(Found::Damaged)) {
            return Ok(());
        }
        let file = File::options().write(true).open(&self.path)?;
        file.set_len(self.end)?;
        frames::append(&file, self.end, (self.header.format, Length::Any), |out| {
            out.byte(record::SEALED)?;
            out.length(self.edits.len() as u64)?;
            out.i64_le(checksum as i64)
        })?;
        Ok(file.sync_data()?)
    }
}
