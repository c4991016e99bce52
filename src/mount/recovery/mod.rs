//! `rdbfs recover`: applying the journals and rescue files that mounts have left.

pub(crate) mod journals;
pub(crate) mod state_dir;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use super::options::MountOptions;
use super::{setup, table};
use crate::advice::Advice;
use crate::aof::{self, detect};
use crate::failure::{Failure, Result, code, shell_word};
use crate::index::blocking;
use crate::output::indexing;
use crate::rdb::Fault;
use crate::source::archive::starts_archive;
use crate::source::input::{Input, InputOptions};
use crate::source::location::Location;
use crate::source::secrets;
use crate::store::Store;
use crate::store::journal::{
    APPLIED, Checkpoint, JournalFile, JournalHeader, LIVE, Original, SETTLED, Touched, is_journal,
};
use crate::store::save::Destination;
use crate::sys::filesystem::resolve;

pub(crate) struct Recovery {
    /// The dump whose journals to recover, or a single rescue file.
    pub(crate) source: PathBuf,
    pub(crate) dump: Option<PathBuf>,
    pub(crate) output: Option<PathBuf>,
    pub(crate) force: bool,
    pub(crate) discard: bool,
}

/// A message from a recovery to the user.
pub(crate) enum RecoveryMessage {
    Done(String),
    /// Something is missing from the result, or the user should check it.
    Warning(String),
}

/// The dump that edits are recovered onto, read to its end, and the destination of the save.
struct RecoveryTarget {
    path: PathBuf,
    store: Store,
    destination: Destination,
    checksum: u64,
    original: Original,
}

impl RecoveryTarget {
    fn open(path: &Path, output: &Path, force: bool) -> Result<Self> {
        let mut options = MountOptions::new(path.into(), PathBuf::new());
        options.output = Some(output.into());
        options.force = force;
        options.verify = true;
        if detect::is_part_of_log(&Location::of(path)) {
            // The edits were made on the AOF's RDB preamble. The output keeps any commands that follow it in the file.
            options.replay.commands = aof::Commands::Never;
        }
        let opened = setup::open(&mut options, &mut |_| {})?;
        let destination =
            opened.destination.map_err(|why| Failure::io(why.to_string()).advise(Advice::SaveElsewhere))?;
        let ending = blocking(|| opened.base.parts()[0].ending()).map_err(|error| Failure::reading(path, error))?;
        let store = Store::over(opened.base, options.cache);
        Ok(Self { path: options.dump, store, destination, checksum: ending.checksum, original: opened.original })
    }

    /// Keeps a backup of the dump if one of the mounts had `--backup` and has not made it yet.
    fn keep_backup_for<'h>(&mut self, mut headers: impl Iterator<Item = &'h JournalHeader>) {
        let backup = self.path.with_added_extension("orig");
        if self.destination.path == self.path && headers.any(|header| header.backup) && !backup.exists() {
            self.destination.backup = Some(backup);
        }
    }

    fn checkpoint_in(&self, file: &JournalFile) -> Option<Checkpoint> {
        file.checkpoint_of(self.checksum, &self.original)
    }
}

fn unreadable(path: &Path, error: crate::rdb::Error) -> Failure {
    Failure { message: format!("{}: {error}", path.display()), ..Failure::reading(path, error) }
}

/// Applies or discards the waiting journals. Fails with exit code 1 if an edit could not be applied in full.
pub(crate) fn recover(request: &Recovery, say: &mut dyn FnMut(RecoveryMessage)) -> Result<()> {
    let mut outcome = Ok(());
    let mut files = Vec::new();
    let journals = find(&request.source)?;
    if request.discard && secrets::has_query(&request.source) && !journals.is_empty() {
        // Two URLs that differ only in their queries may be two dumps, and a journal never records a query.
        let paths =
            journals.iter().map(|found| shell_word(found.as_ref().map_or_else(|(path, _)| path, |file| &file.path)));
        return Err(Failure::refused("the edits may belong to another dump at this address")
            .advise(format!("name the file to discard: {}", Vec::from_iter(paths).join(" or "))));
    }
    let dump = resolve(&request.source).unwrap_or(request.source.clone());
    for marker in journals::gaps(&dump) {
        if request.discard {
            discard(&marker, say)?;
        } else {
            say(RecoveryMessage::Warning(journals::describe_gap(&marker, &dump)));
            outcome = Err(Failure::new(code::NO_MATCH, ""));
        }
    }
    if request.discard {
        for file in journals::applied(&dump) {
            discard(&file.path, say)?;
        }
    }
    for found in journals {
        match found {
            Ok(file) if request.discard => discard(&file.path, say)?,
            Err((path, _)) if request.discard => discard(&path, say)?,
            Ok(mut file) => {
                file.survey().map_err(|error| unreadable(&file.path, error))?;
                files.push(file);
            }
            Err((path, error)) => outcome = Err(unreadable(&path, error)),
        }
    }
    if files.is_empty() && outcome.is_ok() && !request.discard {
        say(RecoveryMessage::Done(nothing_to_recover(&request.source, &dump)));
    }
    // Mounts of one dump may have saved to different files.
    while let Some(first) = files.first() {
        let output = first.header.output.clone();
        let group: Vec<JournalFile> = files.extract_if(.., |file| file.header.output == output).collect();
        if let Err(failure) = recover_group(request, group, say)
            && let Err(earlier) = std::mem::replace(&mut outcome, Err(failure))
            && !earlier.message.is_empty()
        {
            say(RecoveryMessage::Warning(earlier.message));
        }
    }
    journals::remove_settled();
    outcome
}

fn nothing_to_recover(source: &Path, dump: &Path) -> String {
    if let Some(mount) = table::all().into_iter().find(|mount| mount.dump == dump) {
        return format!("nothing to recover; the mount at {} keeps its own edits", mount.dir.display());
    }
    let applied = Some(source.with_extension(APPLIED)).filter(|file| is_journal(file));
    match applied.or_else(|| journals::applied(dump).pop().map(|file| file.path)) {
        Some(file) => format!(
            "nothing to recover; {} has been applied already (name that file to apply it again)",
            shell_word(&file)
        ),
        None if journals::is_recovered(source) => {
            format!("nothing to recover: {} is gone, as it is once its edits are saved", source.display())
        }
        None => format!("nothing to recover: this user has no journal of {}", dump.display()),
    }
}

fn find(source: &Path) -> Result<Vec<journals::FoundJournal>> {
    if is_journal(source) {
        if journals::has_extension(source, LIVE) && journals::is_in_use(source) {
            let why = format!("{} belongs to a mount that is still running", source.display());
            return Err(Failure::refused(why).advise("`rdbfs save` saves its edits"));
        }
        return Ok(vec![JournalFile::open(source).map_err(|error| (source.into(), error))]);
    }
    if !source.exists() && is_journal(&source.with_extension(APPLIED)) {
        return Ok(Vec::new());
    }
    // A recovery removes its journal, and running it a second time must not be an error.
    if journals::is_recovered(source) {
        return Ok(Vec::new());
    }
    let dump = resolve(source).map_err(|error| Failure::reading(source, error.into()))?;
    let found = journals::waiting(&dump);
    if found.is_empty() && journals::gaps(&dump).is_empty() {
        // A mistyped name must not pass for a dump that has nothing to recover.
        check_is_dump(source).map_err(|error| match error.fault() {
            Fault::Foreign(_) => unreadable(source, error).advise("give a dump, or a rescue file"),
            _ => Failure::reading(source, error),
        })?;
    }
    Ok(found)
}

fn check_is_dump(source: &Path) -> crate::rdb::Result<()> {
    let input = Input::open(&Location::of(source), InputOptions::default())?;
    if starts_archive(&input.start()?) { Ok(()) } else { input.walker().map(drop) }
}

fn discard(path: &Path, say: &mut dyn FnMut(RecoveryMessage)) -> Result<()> {
    journals::remove(path)?;
    say(RecoveryMessage::Done(format!("removed {}", path.display())));
    Ok(())
}

fn modified(path: &Path) -> Option<SystemTime> {
    fs::metadata(path).and_then(|found| found.modified()).ok()
}

/// Opens the dump to apply `files` to. They are all journals of mounts that saved to the same path.
fn choose_base(request: &Recovery, files: &[JournalFile]) -> Result<RecoveryTarget> {
    let header = &files[0].header;
    if let Some(dump) = &request.dump {
        // A mount with `--output` was meant to leave its dump as it is, and that goes for a copy too.
        let usual = if header.output == header.dump { dump } else { &header.output };
        return RecoveryTarget::open(dump, request.output.as_ref().unwrap_or(usual), request.force);
    }
    let output = request.output.as_ref().unwrap_or(&header.output);
    // If a mount with `--output`, or anyone since, has written the output, build on that file so as not to lose it.
    if header.output != header.dump
        && files.iter().any(|file| file.has_saves() || modified(&header.output) > modified(&file.path))
        && let Ok(saved) = RecoveryTarget::open(&header.output, output, request.force)
        // With another output, nothing is lost by starting from the dump.
        && (*output == header.output || files.iter().all(|file| saved.checkpoint_in(file).is_some()))
    {
        return Ok(saved);
    }
    RecoveryTarget::open(&header.dump, output, request.force).map_err(|failure| failure.advise(Advice::ApplyToCopy))
}

/// Adds to `touched` the edits of later mounts whose journals have already been applied.
fn note_applied_since(file: &JournalFile, touched: &mut Touched) -> Result<()> {
    for mut applied in journals::applied(&file.header.dump) {
        let is_later = journals::began(&applied.path).zip(journals::began(&file.path)).is_some_and(|(a, b)| a > b);
        if is_later && applied.header.output == file.header.output {
            let noted = applied.survey().and_then(|()| applied.note_touched(touched));
            noted.map_err(|error| unreadable(&applied.path, error))?;
        }
    }
    Ok(())
}

fn recover_group(request: &Recovery, files: Vec<JournalFile>, say: &mut dyn FnMut(RecoveryMessage)) -> Result<()> {
    let mut base = choose_base(request, &files)?;
    base.keep_backup_for(files.iter().map(|file| &file.header));
    let (mut chosen, mut strangers) = (Vec::new(), Vec::new());
    for file in files {
        match base.checkpoint_in(&file) {
            None if !request.force => strangers.push(shell_word(&file.path)),
            since => chosen.push((file, since)),
        }
    }
    let (mut problems, mut recovered) = (Vec::new(), Vec::new());
    for (number, (file, since)) in chosen.iter().enumerate() {
        let mut later = Touched::default();
        for (other, _) in &chosen[number + 1..] {
            other.note_touched(&mut later).map_err(|error| unreadable(&other.path, error))?;
        }
        if since.is_none() {
            note_applied_since(file, &mut later)?;
        }
        let missing = file.apply(&mut base.store, *since, &later).map_err(|error| unreadable(&file.path, error))?;
        recovered.push(Recovered {
            path: file.path.clone(),
            dump: file.header.dump.clone(),
            is_whole: missing.is_empty(),
        });
        for problem in missing {
            problems.push(if chosen.len() > 1 { format!("{}: {problem}", file.path.display()) } else { problem });
        }
        if file.is_torn() {
            say(RecoveryMessage::Warning(format!(
                "{} ends in an edit that was still being written at the crash, and that is left out",
                file.path.display()
            )));
        }
    }
    let refusal =
        format!("{} is not the file that the edits in {} were made on", base.path.display(), strangers.join(" and "));
    if !chosen.is_empty() {
        let dump = base.destination.path.display().to_string();
        let is_written = save(base, chosen.into_iter().map(|(file, _)| file).collect())?;
        for problem in &problems {
            say(RecoveryMessage::Warning(problem.clone()));
        }
        for file in recovered {
            file.retire(say);
        }
        say(RecoveryMessage::Done(match (is_written, problems.is_empty()) {
            (true, _) => format!("applied the edits and saved {dump}"),
            (false, true) => format!("{dump} already has the edits"),
            (false, false) => format!("{dump} is unchanged"),
        }));
    }
    if !strangers.is_empty() {
        return Err(Failure::refused(refusal).advise(Advice::NameCopyOrForce));
    }
    if problems.is_empty() { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}

/// A journal whose edits have been saved durably, as far as they could be applied.
struct Recovered {
    path: PathBuf,
    dump: PathBuf,
    is_whole: bool,
}

impl Recovered {
    /// Removes the journal, as it holds user data. It is kept if the dump lacks an edit, or an earlier journal needs
    /// it.
    fn retire(self, say: &mut dyn FnMut(RecoveryMessage)) {
        let kept = self.path.with_extension(if self.is_whole { SETTLED } else { APPLIED });
        let retired = if self.is_whole && !journals::follows_waiting(&self.path, &self.dump) {
            fs::remove_file(&self.path)
        } else {
            fs::rename(&self.path, &kept)
        };
        match retired {
            Err(error) => say(RecoveryMessage::Warning(format!("cannot remove {}: {error}", self.path.display()))),
            Ok(()) if self.is_whole => {}
            Ok(()) => say(RecoveryMessage::Warning(format!(
                "the edits are kept in {}, {}",
                shell_word(&kept),
                Advice::UntilDiscarded(self.dump.clone())
            ))),
        }
    }
}

/// Saves the recovered dump, and returns whether it had to be written. Applying a journal twice could repeat its list
/// edits, so each journal records the new dump's checksum before the rename, and is retired afterwards. Either step may
/// fail, because the journal may be on a read-only medium.
fn save(base: RecoveryTarget, applied: Vec<JournalFile>) -> Result<bool> {
    let RecoveryTarget { path, store, mut destination, .. } = base;
    destination.before_rename = Some(Box::new(move |checksum, _| {
        for file in applied.iter().filter(|file| !journals::is_in_use(&file.path)) {
            let _ = file.note_recovered(checksum);
        }
    }));
    let frozen = store.freeze();
    let mut is_written = destination.save(&frozen, false, &AtomicU64::new(0))?;
    if !is_written && destination.path != path {
        let output = destination.path.clone();
        destination.save_copy(&frozen.data, &output, false, &AtomicU64::new(0))?;
        is_written = true;
    }
    if is_written {
        indexing::run(&destination.path, destination.had_index_beside);
    }
    Ok(is_written)
}
