//! Steps in which a collection goes by a scratch name for a while.

use super::driver::{By, Open, Outcome};
use super::naive::{Entry, Origin};
use super::paths::{backup_of, is_scratch, name, parent};
use super::run::{Answer, Progress, Run};

impl Run {
    /// The model does not change, as the collection is still saved under its own name.
    fn set_aside(&mut self, key: &str) -> Answer {
        let backup = backup_of(key);
        if !self.model.is_dir(key) || self.model.get(&backup).is_some() {
            return Answer::Refused;
        }
        self.call("rename away", Some(self.model.clone()), |driver| driver.rename(key, &backup, By::Command))
    }

    pub fn rename_by_way_of_backup(&mut self, from: &str, to: &str) -> Progress {
        if self.set_aside(from) == Answer::Refused {
            return Ok(());
        }
        self.pause()?;
        let (backup, after) = (backup_of(from), self.after(|model| model.rename(from, to)));
        if self.call("rename on", after, |driver| driver.rename(&backup, to, By::Command)) == Answer::Refused {
            self.bring_back(from);
        }
        self.model.end_backup(to);
        Ok(())
    }

    fn bring_back(&mut self, key: &str) {
        self.free_overlay();
        self.driver.rename(&backup_of(key), key, By::Command).unwrap();
    }

    pub fn set_aside_and_mkdir(&mut self, from: &str, to: &str) -> Progress {
        if self.set_aside(from) == Answer::Refused {
            return Ok(());
        }
        let mut after = self.model.clone();
        let mut old = after.take(from);
        after.mkdir(from).unwrap();
        if self.call("mkdir", Some(after), |driver| driver.mkdir(from)) == Answer::Refused {
            self.bring_back(from);
            return Ok(());
        }
        self.pause()?;
        self.free_overlay();
        let to = if self.model.entries.contains_key(to) { from } else { to };
        let dir = &mut old[0].1;
        if dir.origin == Origin::Dump {
            dir.origin = Origin::Mixed;
            dir.renamed_from = Some(from.into());
        }
        let mut after = self.model.clone();
        after.graft(to, old);
        self.call("rename on", Some(after), |driver| driver.rename(&backup_of(from), to, By::Command));
        Ok(())
    }

    fn write_scratch(&mut self, path: &str, content: &str) -> Outcome<()> {
        let file = self.driver.open(path, Open::Exclusive)?;
        let written = self.driver.write(file, content.as_bytes());
        written.and(self.driver.close(file))
    }

    pub fn copy_by_way_of_scratch(&mut self, from: &str, to: &str) -> Progress {
        if !self.model.is_dir(from) {
            return Ok(());
        }
        let (scratch, kind) = (format!("{}/.copy", parent(to)), self.model.entries[from].kind);
        let mut copy = vec![(String::new(), Entry::new(kind, "", Origin::New))];
        self.free_overlay();
        self.driver.mkdir(&scratch).unwrap();
        self.write_scratch(&format!("{scratch}/.type"), &format!("{kind}\n")).unwrap();
        for path in self.model.children(from).into_iter().filter(|path| !is_scratch(path)) {
            let content = self.model.entries[&path].content.clone();
            self.write_scratch(&format!("{scratch}/{}", name(&path)), &content).unwrap();
            copy.push((format!("/{}", name(&path)), Entry::new("string", &content, Origin::Mixed)));
        }
        self.pause()?;
        let after = self.after(|model| {
            let is_free = !model.is_file(to) && model.children(to).is_empty();
            is_free.then(|| model.graft(to, copy))
        });
        if self.call("rename", after, |driver| driver.rename(&scratch, to, By::Command)) == Answer::Refused {
            self.free_overlay();
            for name in self.driver.list(&scratch).unwrap() {
                self.driver.unlink(&format!("{scratch}/{name}"), By::Command).unwrap();
            }
            self.driver.rmdir(&scratch).unwrap();
        }
        self.model.end_backup(to);
        Ok(())
    }
}
