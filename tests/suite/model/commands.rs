//! Each step as the calls that a tool would make. The longer ones are in `writing.rs` and `directories.rs`.

use super::driver::{By, Open};
use super::naive::{Entry, Origin};
use super::paths::{backup_of, in_view, is_key, is_scratch, is_within, key_of, name, parent};
use super::run::{Answer, Progress, Run};
use super::steps::{Edit, Step};

impl Run {
    pub fn take(&mut self, step: &Step) -> Progress {
        match step {
            Step::Write(edit, method, manner) => self.write(edit, *method, *manner)?,
            Step::Remove(path) => self.remove(path)?,
            Step::RemoveInView(view, key) => self.remove_in_view(view, key),
            Step::Rename(from, to) => self.rename(from, to),
            Step::BackUp(path) if self.model.is_file(path) => _ = self.back_up(path, By::Command),
            Step::BackUp(_) => {}
            Step::RenameByWayOfBackup(from, to) => self.rename_by_way_of_backup(from, to)?,
            Step::SetAsideAndMkdir(from, to) => self.set_aside_and_mkdir(from, to)?,
            Step::CopyByWayOfScratch(from, to) => self.copy_by_way_of_scratch(from, to)?,
            Step::Truncate(path, size) => self.truncate(path, *size),
            Step::Mkdir(key) => {
                self.call("mkdir", self.after(|model| model.mkdir(key)), |driver| driver.mkdir(key));
                self.model.end_backup(key);
            }
            Step::SetExpiry(path, ms) => {
                let after = self.model.get(path).and_then(|_| self.after(|model| model.set_expiry(path, Some(*ms))));
                self.call("setxattr", after, |driver| driver.set_expiry(path, *ms));
            }
            Step::Revert(path) => self.revert(path),
            Step::WhileOpen(path, content, meanwhile) => self.write_during(path, &content.0, meanwhile)?,
            Step::Remount => self.remount(),
        }
        self.pause()
    }

    pub fn unlink(&mut self, path: &str, by: By) -> Answer {
        let after = self.after(|model| model.remove(path));
        self.call(&format!("unlink {path}"), after, |driver| driver.unlink(path, by))
    }

    fn remove(&mut self, path: &str) -> Progress {
        if !self.model.is_dir(path) {
            self.unlink(path, By::Command);
            return Ok(());
        }
        for child in self.model.children(path) {
            self.unlink(&child, By::Command);
            self.pause()?;
        }
        if self.model.entries[path].shows_type {
            let after = self.after(|model| model.entries.get_mut(path).map(|dir| dir.shows_type = false));
            self.call("unlink .type", after, |driver| driver.unlink(&format!("{path}/.type"), By::Command));
        }
        self.call("rmdir", self.after(|model| model.remove(path)), |driver| driver.rmdir(path));
        Ok(())
    }

    fn truncate(&mut self, path: &str, size: usize) {
        let Some(file) = self.model.get(path).filter(|file| !file.is_dir()) else { return };
        let content: String = file.content.chars().chain(std::iter::repeat('\0')).take(size).collect();
        let after = self.after(|model| model.write(path, &content));
        self.call("truncate", after, |driver| driver.truncate(path, size as u64));
    }

    fn remove_in_view(&mut self, view: &str, key: &str) {
        let after = self.after(|model| model.remove_in_view(view, key));
        self.call("unlink", after, |driver| driver.unlink(&in_view(view, key), By::Command));
    }

    pub fn back_up(&mut self, path: &str, by: By) -> Answer {
        let after = self.after(|model| model.back_up(path));
        self.call("rename to the backup", after, |driver| driver.rename(path, &backup_of(path), by))
    }

    fn rename(&mut self, from: &str, to: &str) {
        if self.model.get(from).is_none() || self.model.is_rename_unspecified(from, to) {
            return;
        }
        // The kernel refuses this by itself, so a backup at `to` would go on standing for its file.
        if self.model.is_dir(from) && is_within(parent(to), from) {
            return;
        }
        let after = self.after(|model| model.rename(from, to));
        self.call("rename", after, |driver| driver.rename(from, to, By::Command));
        self.model.end_backup(to);
    }

    fn revert(&mut self, top: &str) {
        let is_element = top.matches('/').count() == 2;
        let is_known =
            top.len() <= "db0".len() || [&self.model, &self.at_mount].iter().any(|it| it.entries.contains_key(top));
        let key = self.model.get(key_of(top));
        // In any other key an element may be refused, in favour of reverting the key.
        let is_sure = !is_element || key.is_some_and(|key| key.origin == Origin::Dump && key.kind != "stream");
        let outcome = self.driver.revert(top);
        self.note(format!("revert: {outcome:?}"));
        if outcome.is_err() {
            assert!(!(is_known && is_sure), "the model accepts this");
            return;
        }
        let before = self.model.clone();
        // The elements of a key that has a new name go back to what they were under its old one.
        let mut source = top.to_owned();
        if is_element
            && !self.at_mount.entries.contains_key(parent(top))
            && let Some(old_name) = &before.entries[parent(top)].renamed_from
        {
            source = format!("{old_name}/{}", name(top));
        }
        self.model.entries.retain(|path, _| !is_within(path, top) || is_scratch(path));
        for (path, entry) in self.at_mount.entries.iter().filter(|(path, _)| is_within(path, &source)) {
            let path = &format!("{top}{}", &path[source.len()..]);
            let is_as_it_was = entry.is_dir() || before.get(path).is_some_and(|now| now.origin == Origin::Dump);
            let origin = if is_as_it_was { Origin::Dump } else { Origin::Mixed };
            self.model.entries.insert(path.clone(), Entry { origin, ..entry.clone() });
        }
        if !is_element {
            self.accept_loss_of_scratch(top);
        }
    }

    /// A collection that a revert replaces loses its scratch files. So does one that was renamed from a reverted name,
    /// as that becomes a copy.
    fn accept_loss_of_scratch(&mut self, reverted: &str) {
        for (path, entry) in self.model.entries.clone() {
            let key = self.model.entries.get(key_of(&path));
            if !is_within(&path, reverted) && key.is_some_and(|key| key.origin != Origin::Mixed) {
                continue;
            }
            if is_scratch(&path) && !is_key(&path) && self.driver.stat(&path).is_err() {
                self.model.entries.remove(&path);
            } else if entry.is_backed_up && self.driver.stat(&path).is_ok() {
                self.model.end_backup(&path);
            } else if entry.is_dir() && self.driver.stat(&format!("{path}/.type")).is_ok() {
                self.model.entries.insert(path, Entry { shows_type: true, ..entry });
            }
        }
    }

    /// What is written follows its file through renames, and goes with a file that is removed. If the file's value is
    /// replaced by another path, the writer either wins or is told that it has lost.
    fn write_during(&mut self, path: &str, content: &str, meanwhile: &Step) -> Progress {
        // A file that may be a temporary one is renamed with what has been written so far.
        let is_plain = self.model.get(path).is_some_and(|file| !file.is_dir() && file.origin == Origin::Dump);
        if !is_plain || content.len() < 2 {
            return Ok(());
        }
        let (first, second) = content.as_bytes().split_at(content.len() / 2);
        let Ok(file) = self.driver.open(path, Open::Truncate) else { panic!("cannot open {path}") };
        self.model.entries.get_mut(path).unwrap().is_held = true;
        let mut outcome = self.driver.write(file, first);
        self.note(format!("write: {outcome:?}"));
        self.pause()?;
        let fitted_at_first = outcome.is_ok();
        self.take(meanwhile)?;

        outcome = outcome.and_then(|()| self.driver.write(file, second));
        outcome = outcome.and(self.driver.close(file));
        self.note(format!("write and close: {outcome:?}"));
        let held = self.model.entries.iter_mut().find(|(_, entry)| entry.is_held).map(|(path, entry)| {
            entry.is_held = false;
            path.clone()
        });
        let may_be_replaced = matches!(meanwhile, Step::Revert(_) | Step::Write(Edit::Whole { .. }, ..));
        if outcome.is_err() && (may_be_replaced || !fitted_at_first) {
            return Ok(());
        }
        match held {
            Some(now) => _ = self.settle(outcome, self.after(|model| model.write(&now, content))),
            None if may_be_replaced => _ = self.settle(outcome, self.after(|model| model.write(path, content))),
            None => {}
        }
        Ok(())
    }
}
