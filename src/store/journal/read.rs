//! Reads a journal: finds out which dumps it applies to, and brings one of them up to date.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::apply::{Fit, NamedEdits};
use super::format::{self, FIRST_FRAME, INCOMPLETE_AT, JournalHeader, MAGIC, Original, VERSION, record};
use super::frames::{self, FrameStatus, Length};
use super::reconcile::{self, SplitEdits, Touched};
use super::replay::ReplayedState;
use super::version1;
use crate::output::disk::Stamp;
use crate::rdb::{Error, Fault, Reader, Result, Source};
use crate::store::Store;

/// The length of a `SAVED` record, which is a tag, a stamp and a flag.
const SAVED_LEN: u64 = 1 + 40 + 1;

/// How up to date a dump is, as the number of the journal's `EDITS` records that it includes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checkpoint(u64);

impl Checkpoint {
    pub(crate) const ORIGINAL: Self = Self(0);
}

pub struct JournalFile {
    pub(crate) path: PathBuf,
    pub(crate) header: JournalHeader,
    source: Source,
    size: u64,
    is_version1: bool,
    original_checksum: Option<u64>,
    edits: Vec<Range<u64>>,
    /// The latest save that is known to have finished and the saves sealed since then, each with its file's checksum.
    saves: Vec<(Checkpoint, u64)>,
    /// The offset at which the intact records end.
    end: u64,
    flaw: Option<FrameStatus>,
}

impl JournalFile {
    /// Opens a journal, and reads only its header.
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
            let FrameStatus::Record(first) = frames::read(&mut reader, size)? else {
                return Err(Error::damaged("the journal's header is damaged"));
            };
            (JournalHeader::read(&mut Reader::new(source.clone(), first.start + 1))?, None, FrameStatus::next(&first))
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

    /// The stamp of the last saved file, if that file has every edit. This reads only the last record.
    pub(crate) fn settled_in(&self) -> Option<Stamp> {
        let start = self.size.checked_sub(frames::size_of_frame(SAVED_LEN)).filter(|_| !self.is_version1)?;
        let mut reader = Reader::new(self.source.clone(), start);
        let FrameStatus::Record(last) = frames::read(&mut reader, self.size).ok()? else { return None };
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

    /// Reads through the records, up to the first bad one. Call this before any of the methods below.
    pub fn survey(&mut self) -> Result<()> {
        let mut reader = Reader::new(self.source.clone(), self.end);
        reader.expect_more();
        loop {
            let range = match frames::read(&mut reader, self.size)? {
                FrameStatus::Record(range) => range,
                FrameStatus::End => return Ok(()),
                flaw => {
                    self.flaw = Some(flaw);
                    return Ok(());
                }
            };
            self.end = FrameStatus::next(&range);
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

    pub(crate) fn has_saves(&self) -> bool {
        !self.saves.is_empty()
    }

    /// The checkpoint of an intact dump, or `None` if it is neither the original nor one of this journal's saves.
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

    /// Replays the journal, and splits its edits at a checkpoint.
    fn history(&self, checkpoint: Checkpoint) -> Result<SplitEdits> {
        if self.is_version1 {
            let unsaved = version1::read_edits(self.source.clone())?;
            return Ok(SplitEdits { whole: NamedEdits::default(), saved: NamedEdits::default(), unsaved });
        }
        let mut reader = Reader::new(self.source.clone(), 0);
        reader.expect_more();
        let (mut state, mut saved, at_mount) =
            (ReplayedState::default(), ReplayedState::default(), ReplayedState::default());
        for (count, record) in (1..).zip(&self.edits) {
            reader.seek(record.start)?;
            state.replay(&mut reader, record.end, self.header.format)?;
            if Checkpoint(count) == checkpoint {
                saved = state.clone();
            }
        }
        Ok(SplitEdits { whole: state.since(&at_mount), saved: saved.since(&at_mount), unsaved: state.since(&saved) })
    }

    /// The checkpoint of the last sealed save. It may have replaced the dump even if the mount died before noting so.
    fn last_save(&self) -> Checkpoint {
        self.saves.last().map_or(Checkpoint::ORIGINAL, |save| save.0)
    }

    /// Adds the keys that this journal's mount edited to `touched`.
    pub(crate) fn note_touched(&self, touched: &mut Touched) -> Result<()> {
        let SplitEdits { whole, unsaved, .. } = self.history(self.last_save())?;
        touched.add(&whole);
        touched.add(&unsaved);
        Ok(())
    }

    /// Applies the edits after a checkpoint. With `None`, the dump's history is unknown, and this applies the edits
    /// that it seems to lack. Keys that `later` mounts have edited are left to them. Returns a sentence for each loss
    /// or doubt.
    pub fn apply(&self, store: &mut Store, since: Option<Checkpoint>, later: &Touched) -> Result<Vec<String>> {
        let (fit, (mut steps, mut problems)) = match since {
            Some(checkpoint) => (Fit::Exact, (vec![self.history(checkpoint)?.unsaved], Vec::new())),
            None => (Fit::Forced, self.history(self.last_save())?.steps_for(store.data())?),
        };
        problems.extend(reconcile::yield_to(later, &mut steps));
        let last = steps.len() - 1;
        for (number, mut edits) in steps.into_iter().enumerate() {
            // `steps_for` has already checked the saved renames. Version 1 files keep their old, unchecked behaviour.
            if fit == Fit::Forced && number == last && !self.is_version1 {
                problems.extend(reconcile::drop_unsafe_renames(store.data(), &mut edits)?);
            }
            problems.extend(edits.apply(store, self.header.format, fit)?);
        }
        if self.is_incomplete() {
            problems.push("the mount could not write all of its journal, so its later edits are missing".into());
        }
        if matches!(self.flaw, Some(FrameStatus::Damaged)) {
            problems
                .push(format!("the journal is damaged at byte {}, so the edits from there on are missing", self.end));
        }
        Ok(problems)
    }

    /// Whether the journal ends in a partial record. The call that made that edit had not returned yet.
    pub(crate) fn is_torn(&self) -> bool {
        matches!(self.flaw, Some(FrameStatus::Torn))
    }

    /// Records that the dump with this checksum has all the edits, so that a recovery that is interrupted after its
    /// save can be run again. A damaged journal is left untouched, so that someone can inspect the rest of it.
    pub fn note_recovered(&self, checksum: u64) -> Result<()> {
        if self.is_version1 || matches!(self.flaw, Some(FrameStatus::Damaged)) {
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
