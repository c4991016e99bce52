//! Writing a file in each way that tools do. It takes effect whole or leaves the old value, whichever call is refused.

use super::driver::{By, Handle, MAX_OVERLAY, Open, Outcome};
use super::naive::{Entry, Model, Origin};
use super::paths::{backup_of, in_view, is_key, is_scratch, is_within, parent};
use super::run::{Answer, Progress, Run};
use super::steps::{Edit, Manner, Method};

/// An edit, made concrete.
struct Writing {
    path: String,
    bytes: Vec<u8>,
    exists: bool,
}

impl Run {
    /// `None` for an edit that makes no sense now.
    fn prepare(&mut self, edit: &Edit) -> Option<Writing> {
        let model = &self.model;
        let (path, bytes, exists) = match edit {
            Edit::File { path, content } => (path.clone(), content.0.clone().into_bytes(), model.is_file(path)),
            Edit::Expiry { key, ms } => {
                let text = ms.map_or("soon\n".into(), |ms| format!("@{ms}\n"));
                (in_view(".expires", key), text.into_bytes(), model.expiry(key).is_some())
            }
            Edit::Type { key, kind } => {
                let shows_type = model.get(key).filter(|key| key.is_dir())?.shows_type;
                (format!("{key}/.type"), format!("{kind}\n").into_bytes(), shows_type)
            }
            Edit::Whole { view, from, key, is_cut } => {
                model.saved().get(from)?;
                let mut bytes = self.driver.read(&in_view(view, from)).unwrap();
                if *is_cut {
                    bytes.truncate(bytes.len() / 2);
                }
                (in_view(view, key), bytes, model.entries.contains_key(key))
            }
        };
        Some(Writing { path, bytes, exists })
    }

    /// The model once the edit is made.
    fn edited(&self, edit: &Edit, method: Method) -> Option<Model> {
        self.after(|model| match edit {
            Edit::File { path, content } => {
                let start = model.get(path).filter(|_| method == Method::Append).map_or("", |old| &old.content);
                let is_same_file = matches!(method, Method::Truncate | Method::Append);
                model.write(path, &format!("{start}{}", content.0))?;
                if !is_same_file {
                    model.entries.get_mut(path)?.origin = Origin::Mixed;
                }
                Some(())
            }
            Edit::Expiry { key, ms } => model.set_expiry(key, Some((*ms)?)),
            Edit::Type { key, kind } => model.set_type(key, kind),
            Edit::Whole { is_cut: true, .. } => None,
            Edit::Whole { view, from, key, .. } => {
                let mut copy = model.saved().take(from);
                for (_, entry) in &mut copy {
                    entry.origin = Origin::Mixed;
                }
                if *view == ".dump" {
                    copy[0].1.expires = model.expiry(key);
                }
                model.graft(key, copy);
                Some(())
            }
        })
    }

    pub fn write(&mut self, edit: &Edit, method: Method, manner: Manner) -> Progress {
        let Some(writing) = self.prepare(edit) else { return Ok(()) };
        let mut after = self.edited(edit, method);
        let is_creation = !writing.exists || method == Method::BackUpAndCreate;
        if writing.bytes.is_empty() && after.is_none() && is_creation && method != Method::RenameOver {
            // A new file that is closed empty is not refused until the next `rdbfs save`, as it may yet be filled.
            return Ok(());
        }
        if manner == Manner::EndsInHugeHole {
            after = None;
        }
        if method == Method::RenameOver {
            return self.rename_over(edit, &writing, manner, after);
        }
        let streams = self.stored().streams;
        let open = match method {
            Method::Append if writing.exists => Open::Append,
            Method::UnlinkAndCreate | Method::BackUpAndCreate if writing.exists => {
                if self.vacate(edit, &writing.path, method)? == Answer::Refused {
                    return Ok(());
                }
                Open::Exclusive
            }
            _ => Open::Truncate,
        };
        if let Edit::File { path, .. } = edit {
            self.model.end_backup(path);
            if let (Some(after), Some(backup)) = (&mut after, self.model.entries.get(&backup_of(path))) {
                after.entries.insert(backup_of(path), backup.clone());
            }
        }
        let answer = self.fill(edit, &writing, (open, manner), after)?;
        if answer == Answer::Refused && manner != Manner::TwoCommands {
            assert_eq!(self.stored().streams, streams, "a refusal changed a stream");
        }
        if method == Method::BackUpAndCreate && writing.exists && !matches!(edit, Edit::File { .. }) {
            self.free_overlay();
            self.driver.unlink(&backup_of(&writing.path), By::Writer).unwrap();
        }
        Ok(())
    }

    /// The first half of a replacement. It leaves the model as it must be once the name is created, or that is refused.
    fn vacate(&mut self, edit: &Edit, path: &str, method: Method) -> Progress<Answer> {
        let mut before = self.model.clone();
        let view = parent(path).rsplit('/').next().unwrap();
        let answer = match (edit, method) {
            (Edit::File { .. }, Method::BackUpAndCreate) => self.back_up(path, By::Writer),
            (Edit::File { .. }, _) => self.unlink(path, By::Writer),
            (_, Method::BackUpAndCreate) => self.call("rename to the backup", Some(before.clone()), |driver| {
                driver.rename(path, &backup_of(path), By::Writer)
            }),
            (Edit::Expiry { key, .. } | Edit::Type { key, .. } | Edit::Whole { key, .. }, _) => {
                let after = self.after(|model| model.remove_in_view(view, key));
                self.call("unlink", after, |driver| driver.unlink(path, By::Writer))
            }
        };
        if answer == Answer::Refused {
            return Ok(answer);
        }
        // After an unlink the data is gone, until the create brings it back. After a rename it never is.
        self.pause()?;
        if method == Method::UnlinkAndCreate {
            match edit {
                Edit::File { .. } => before.entries.get_mut(path).unwrap().origin = Origin::Mixed,
                Edit::Whole { key, .. } => strip_to_data(&mut before, key),
                _ => {}
            }
            self.model = before;
        }
        Ok(answer)
    }

    /// Opens, writes and closes a file. The model stays as it is until the file is complete.
    fn fill(&mut self, edit: &Edit, writing: &Writing, how: (Open, Manner), after: Option<Model>) -> Progress<Answer> {
        let (open, manner) = how;
        let file = match self.driver.open(&writing.path, open) {
            Ok(file) => file,
            Err(errno) => {
                self.note(format!("open: {errno}"));
                return Ok(self.settle(Err(errno), after));
            }
        };
        self.pause()?;
        let mut fallback = self.model.clone();
        let middle = if matches!(manner, Manner::InHalves | Manner::TwoCommands) { writing.bytes.len() / 2 } else { 0 };
        let (first, second) = writing.bytes.split_at(middle);
        let mut outcome = self.write_piece(file, first)?;
        if let Edit::File { path, .. } = edit
            && let Some(half) = self.with_first_half(path, first, open, after.as_ref())
            && manner == Manner::TwoCommands
            && outcome.is_ok()
        {
            // A value that is being replaced comes back if the rest is refused. Anything else keeps the first half.
            let is_replacement = open != Open::Append && !is_scratch(path) && self.model.entries.contains_key(path);
            outcome = self.driver.close_copy(file);
            self.note(format!("close a copy: {outcome:?}"));
            if self.settle(outcome, Some(half)) == Answer::Done && !is_replacement {
                fallback = self.model.clone();
            }
            self.pause()?;
        }
        if outcome.is_ok() {
            outcome = self.write_piece(file, second)?;
        }
        if outcome.is_ok() && manner == Manner::EndsInHugeHole {
            outcome = self.driver.resize(file, 2 * MAX_OVERLAY);
        }
        if outcome.is_ok() && manner == Manner::Synced {
            outcome = self.driver.fsync(file);
        }
        outcome = outcome.and(self.driver.close(file));
        self.note(format!("close: {outcome:?}"));
        self.model = fallback;
        Ok(self.settle(outcome, after))
    }

    /// The model once a close has committed the start of a file, if that is valid by itself.
    fn with_first_half(&self, path: &str, first: &[u8], open: Open, after: Option<&Model>) -> Option<Model> {
        let start = self.model.get(path).filter(|_| open == Open::Append).map_or("", |old| &old.content);
        let content = format!("{start}{}", std::str::from_utf8(first).unwrap());
        let mut half = after.filter(|_| !first.is_empty())?.clone();
        half.write(path, &content).map(|()| half)
    }

    fn write_piece(&mut self, file: Handle, bytes: &[u8]) -> Progress<Outcome<()>> {
        if bytes.is_empty() {
            return Ok(Ok(()));
        }
        let outcome = self.driver.write(file, bytes);
        self.note(format!("write: {outcome:?}"));
        if outcome.is_ok() {
            self.pause()?;
        }
        Ok(outcome)
    }

    fn rename_over(&mut self, edit: &Edit, writing: &Writing, manner: Manner, after: Option<Model>) -> Progress {
        let temporary = format!("{}/.temporary", parent(&writing.path));
        let file = match self.driver.open(&temporary, Open::Exclusive) {
            Ok(file) => file,
            Err(errno) => {
                self.settle(Err(errno), after);
                return Ok(());
            }
        };
        let mut outcome = self.write_piece(file, &writing.bytes)?;
        if outcome.is_ok() && manner == Manner::EndsInHugeHole {
            outcome = self.driver.resize(file, 2 * MAX_OVERLAY);
        }
        outcome = outcome.and(self.driver.close(file));
        self.pause()?;
        let is_renamed = outcome.is_ok();
        outcome = outcome.and_then(|()| self.driver.rename(&temporary, &writing.path, By::Command));
        self.note(format!("close and rename: {outcome:?}"));
        if self.settle(outcome, after) == Answer::Refused {
            self.free_overlay();
            assert!(matches!(self.driver.unlink(&temporary, By::Command), Ok(()) | Err(libc::ENOENT)));
            if let (Edit::File { path, .. }, true) = (edit, is_renamed) {
                self.model.end_backup(path);
            }
        }
        Ok(())
    }
}

/// A key that is removed and comes back has lost what was not data.
fn strip_to_data(model: &mut Model, key: &str) {
    model.entries.retain(|path, _| !(is_within(path, key) && is_scratch(path) && !is_key(path)));
    for (_, entry) in model.entries.iter_mut().filter(|(path, _)| is_within(path, key)) {
        let origin = if entry.is_dir() { entry.origin } else { Origin::Mixed };
        *entry = Entry { is_backed_up: false, shows_type: true, origin, ..entry.clone() };
    }
}
