//! One run: random steps on a driver and the model, with a save, a crash or a full overlay between any two calls.

use super::compare::{self, Stored, Verdict, Watcher};
use super::driver::{Disk, Driver, Outcome};
use super::naive::Model;
use super::paths::DBS;
use super::start::Start;
use super::{recovery, steps};
use crate::support::{Dice, described};

/// The mount was killed in the middle of a step, which ends there.
pub struct Crashed;

pub type Progress<T = ()> = Result<T, Crashed>;

/// Whether a call was accepted.
#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Done,
    Refused,
}

pub struct Run {
    pub driver: Box<dyn Driver>,
    pub model: Model,
    pub at_mount: Model,
    pub dice: Dice,
    /// Any call may then fail for lack of room.
    pub is_overlay_full: bool,
    watcher: Watcher,
    /// What a crash would have left at the last pause, and what that must recover to.
    last_pause: Option<(Disk, Stored)>,
    history: Vec<String>,
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.history.join("\n"));
        }
    }
}

#[track_caller]
fn require(what: &str, verdict: Verdict) {
    if let Err(difference) = verdict {
        panic!("{what} differs from the model: {difference}");
    }
}

impl Run {
    pub fn new(seed: u64, driver: Box<dyn Driver>, start: &Start) -> Self {
        let mut run = Self {
            driver,
            model: start.model.clone(),
            at_mount: start.model.clone(),
            dice: Dice(seed),
            is_overlay_full: false,
            watcher: Watcher::default(),
            last_pause: None,
            history: vec![format!("seed {seed}")],
        };
        run.compare_tree();
        run
    }

    pub fn take_steps(&mut self, count: usize) {
        let keys = steps::choose_keys(&mut self.dice);
        for _ in 0..count {
            let step = steps::next(&mut self.dice, &keys, &self.model);
            self.history.push(format!("{step:?}"));
            self.maybe_fill_overlay(8);
            if self.take(&step).is_ok() {
                self.free_overlay();
            }
            // Looking refreshes the kernel's cache, so some staleness shows only if nobody has looked for a while.
            if self.dice.below(4) != 0 {
                self.compare_tree();
            }
        }
        self.compare_tree();
    }

    /// Ends the mount, and has a real server read its file.
    pub fn judge(&mut self, start: &Start) {
        let Some(release) = &start.judge else { return };
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, self.driver.remount()).unwrap();
        let mut found = release.load(file.path()).data();
        for key in found.values_mut() {
            key.state.clear();
        }
        described::assert_same(&found, &compare::described(&self.model.saved()), &release.name);
    }

    fn compare_tree(&mut self) {
        require("the tree", self.watcher.compare(&mut *self.driver, &self.model));
    }

    pub fn note(&mut self, event: String) {
        self.history.push(format!("    {event}"));
    }

    /// Makes a call that the model accepts, with the result `after`, or refuses. A refused call changes nothing.
    pub fn call(
        &mut self,
        what: &str,
        after: Option<Model>,
        call: impl FnOnce(&mut dyn Driver) -> Outcome<()>,
    ) -> Answer {
        let outcome = call(&mut *self.driver);
        self.note(format!("{what}: {outcome:?}"));
        self.settle(outcome, after)
    }

    pub fn settle(&mut self, outcome: Outcome<()>, after: Option<Model>) -> Answer {
        match (outcome, after) {
            (Ok(()), Some(after)) => {
                self.model = after;
                Answer::Done
            }
            (Ok(()), None) => panic!("the model refuses this"),
            (Err(libc::ENOSPC), _) if self.is_overlay_full => Answer::Refused,
            (Err(errno), Some(_)) => panic!("the model accepts this, but it gave errno {errno}"),
            (Err(errno), None) => {
                assert_ne!(errno, libc::EIO);
                Answer::Refused
            }
        }
    }

    /// The model after a change, unless it refuses that.
    pub fn after(&self, change: impl FnOnce(&mut Model) -> Option<()>) -> Option<Model> {
        let mut after = self.model.clone();
        change(&mut after).map(|()| after)
    }

    /// Comes between any two calls. Whatever happens here, the data must be the model's.
    pub fn pause(&mut self) -> Progress {
        let stored = self.stored();
        if self.dice.below(12) == 0 {
            self.note("save".into());
            require("the saved file", compare::dump(self.driver.save(), &stored));
        }
        self.compare_recoveries(&stored);
        if self.dice.below(150) == 0 {
            self.note("crash".into());
            let dump = self.driver.crash();
            self.begin_again(dump, stored);
            return Err(Crashed);
        }
        self.maybe_fill_overlay(25);
        Ok(())
    }

    pub fn remount(&mut self) {
        self.free_overlay();
        let stored = self.stored();
        let dump = self.driver.remount();
        self.begin_again(dump, stored);
    }

    pub fn stored(&mut self) -> Stored {
        Stored { model: self.model.saved(), streams: compare::streams(&mut *self.driver, &self.model) }
    }

    fn begin_again(&mut self, dump: Vec<u8>, stored: Stored) {
        require("the dump after the mount", compare::dump(dump, &stored));
        self.model = stored.model;
        self.at_mount = self.model.clone();
        self.is_overlay_full = false;
        self.watcher = Watcher::default();
        self.last_pause = None;
        for db in DBS {
            assert!(matches!(self.driver.mkdir(db), Ok(()) | Err(libc::EEXIST)));
        }
    }

    fn compare_recoveries(&mut self, stored: &Stored) {
        let disk = self.driver.disk();
        let last_pause = self.last_pause.replace((disk.clone(), stored.clone()));
        if let Some((earlier, before)) = &last_pause
            && *earlier == disk
            && before.streams == stored.streams
            && compare::described(&before.model) == compare::described(&stored.model)
        {
            return;
        }
        for (index, dump) in disk.dumps.iter().enumerate() {
            let recovered = recovery::recover(&disk.journal, dump);
            require(&format!("the recovery of dump {index}"), compare::dump(recovered, stored));
        }

        // A journal appears whole, so only what was appended to one can be torn.
        let Some((earlier, before)) = last_pause.filter(|(earlier, _)| !earlier.journal.is_empty()) else { return };
        if disk.journal.len() > earlier.journal.len() {
            let cut = earlier.journal.len() + self.dice.below(disk.journal.len() - earlier.journal.len());
            // A later save may have ended before the cut.
            let dump = if earlier.dumps == disk.dumps { disk.dumps.last().unwrap() } else { &disk.dumps[0] };
            let recovered = recovery::recover(&disk.journal[..cut], dump);
            if compare::dump(recovered.clone(), &before).is_err() {
                require(&format!("the recovery of a journal cut at {cut}"), compare::dump(recovered, stored));
            }
        }
    }

    fn maybe_fill_overlay(&mut self, one_in: usize) {
        /// What closes, renames and removals may take beyond the limit.
        const RESERVE: i64 = super::driver::MAX_OVERLAY as i64 / 16;
        if self.is_overlay_full || self.dice.below(one_in) != 0 {
            return;
        }
        let room = self.dice.below(1500) as i64 - self.dice.pick(&[0, RESERVE + 500]);
        self.note(format!("fill the overlay but for {room} bytes"));
        self.driver.fill_overlay(room);
        self.is_overlay_full = true;
    }

    pub fn free_overlay(&mut self) {
        if std::mem::take(&mut self.is_overlay_full) {
            self.driver.free_overlay();
        }
    }
}
