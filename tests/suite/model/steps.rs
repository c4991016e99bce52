//! The generator: what a user might do next, over so few names that they collide.

use std::fmt;

use super::naive::Model;
use super::paths::{DBS, backup_of, is_scratch, key_of};
use super::start::EXPIRIES;
use crate::support::Dice;

const KEYS: [&str; 9] = ["db0/a", "db0/b", "db0/c", "db0/d", "db0/e", "db0/f", "db0/g", "db1/a", "db1/b"];
const ELEMENTS: [&str; 10] = ["0", "1", "2", "1.5", "-1", "x", "y", "1-0", "2-0", "4-0"];
const KINDS: [&str; 6] = ["hash", "list", "set", "zset", "stream", "array"];
const SCORES: [&str; 3] = ["7", "-2.5", "12\n"];
const STREAM_ENTRIES: [&str; 2] = ["{\"f\":\"v\"}", "{\"g\":\"7\",\"h\":\"\"}\n"];
const TEXTS: [&str; 3] = ["", "v", "a value that is long enough to be compressed, compressed, compressed"];

#[derive(Clone)]
pub struct Content(pub String);

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.len() > 40 { write!(f, "{} bytes", self.0.len()) } else { self.0.fmt(f) }
    }
}

/// What a file is, and what is written to it.
#[derive(Clone, Debug)]
pub enum Edit {
    /// A string, an element or scratch.
    File { path: String, content: Content },
    /// `.expires/KEY`; without a time, text that is none.
    Expiry { key: String, ms: Option<i64> },
    /// `KEY/.type`.
    Type { key: String, kind: &'static str },
    /// Copies one key's file in `.json` or `.dump` to another's, or only its first half.
    Whole { view: &'static str, from: String, key: String, is_cut: bool },
}

/// How a tool comes by the file that it writes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// As `>` and `cp`.
    Truncate,
    Append,
    /// As `install`, and `mv` from another disk.
    UnlinkAndCreate,
    /// As vim and `cp -b`.
    BackUpAndCreate,
    /// As `sed -i` and rsync.
    RenameOver,
}

/// How it writes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    AtOnce,
    InHalves,
    /// As two commands with one output: a close follows each half.
    TwoCommands,
    Synced,
    /// It goes on to make a hole that is larger than the overlay.
    EndsInHugeHole,
}

#[derive(Clone, Debug)]
pub enum Step {
    Write(Edit, Method, Manner),
    /// As `rm -r`.
    Remove(String),
    /// Removes a key's file in `.json` or `.expires`.
    RemoveInView(&'static str, String),
    Rename(String, String),
    /// Renames a file to its backup name, and leaves it there.
    BackUp(String),
    /// Renames a directory to its backup name, and then to another name or back.
    RenameByWayOfBackup(String, String),
    /// The same, but a new directory takes its name meanwhile.
    SetAsideAndMkdir(String, String),
    /// Copies a directory to a scratch name, and renames that to a key.
    CopyByWayOfScratch(String, String),
    Mkdir(String),
    /// By path, with no file open.
    Truncate(String, usize),
    SetExpiry(String, i64),
    Revert(String),
    /// Empties a file, and writes it while another step is taken.
    WhileOpen(String, Content, Box<Step>),
    Remount,
}

/// The keys that a run edits. With few of them, long chains of edits meet on one name.
pub fn choose_keys(dice: &mut Dice) -> Vec<&'static str> {
    match dice.pick(&[2, 3, 4, KEYS.len()]) {
        count if count == KEYS.len() => KEYS.into(),
        count => (0..count).map(|_| dice.pick(&KEYS)).collect(),
    }
}

struct Generator<'a> {
    dice: &'a mut Dice,
    keys: &'a [&'static str],
    model: &'a Model,
}

pub fn next(dice: &mut Dice, keys: &[&'static str], model: &Model) -> Step {
    Generator { dice, keys, model }.step()
}

impl Generator<'_> {
    fn key(&mut self) -> String {
        self.dice.pick(self.keys).into()
    }

    /// Any key, if no entry is as wanted.
    fn existing(&mut self, is_wanted: impl Fn(&Model, &str) -> bool) -> String {
        let paths = self.model.entries.keys().map(String::as_str);
        let paths = paths.filter(|path| self.keys.contains(&key_of(path).trim_end_matches('~')));
        let wanted: Vec<&str> = paths.filter(|path| is_wanted(self.model, path)).collect();
        if wanted.is_empty() { self.key() } else { self.dice.pick(&wanted).into() }
    }

    fn stored_file(&mut self) -> String {
        self.existing(|model, path| !is_scratch(path) && !model.is_dir(path))
    }

    fn shown(&mut self) -> String {
        self.existing(|model, path| model.get(path).is_some())
    }

    /// A name that is not scratch.
    fn place(&mut self) -> String {
        match self.dice.below(5) {
            0 => self.key(),
            1 | 2 => self.stored_file(),
            _ => format!("{}/{}", self.existing(Model::is_dir), self.dice.pick(&ELEMENTS)),
        }
    }

    /// It mostly fits the place.
    fn content(&mut self, path: &str) -> Content {
        let mut kind = self.model.get(key_of(path)).map_or("string", |key| key.kind);
        if self.dice.below(4) == 0 {
            kind = self.dice.pick(&KINDS);
        }
        Content(match (kind, self.dice.below(60)) {
            ("set", _) => String::new(),
            ("zset", _) => self.dice.pick(&SCORES).into(),
            ("stream", _) => self.dice.pick(&STREAM_ENTRIES).into(),
            // More than a page, and more than the journal writes whole.
            (_, 0) => "page".repeat(66_000),
            (_, 1..10) => self.dice.pick(&["long", "LONG"]).repeat(1200),
            _ => self.dice.pick(&TEXTS).into(),
        })
    }

    fn whole(&mut self, key: String) -> Edit {
        let view = self.dice.pick(&[".json", ".dump"]);
        let from = if self.dice.below(2) == 0 { self.key() } else { self.dice.pick(&KEYS).into() };
        Edit::Whole { view, from, key, is_cut: self.dice.below(4) == 0 }
    }

    fn write(&mut self) -> Step {
        use {Manner::*, Method::*};
        let mut method = self.dice.pick(&[Truncate, Truncate, UnlinkAndCreate, BackUpAndCreate, RenameOver]);
        let manner = self.dice.pick(&[AtOnce, AtOnce, AtOnce, InHalves, TwoCommands, Synced, EndsInHugeHole]);
        let edit = match self.dice.below(16) {
            0 | 1 => {
                Edit::Expiry { key: self.key(), ms: self.dice.pick(&[Some(EXPIRIES[0]), Some(EXPIRIES[1]), None]) }
            }
            2..5 => {
                let key = self.key();
                self.whole(key)
            }
            5 | 6 => {
                let key = self.existing(|model, path| model.is_dir(path) && model.children(path).len() < 2);
                return Step::Write(Edit::Type { key, kind: self.dice.pick(&KINDS) }, Truncate, AtOnce);
            }
            roll => {
                let mut path = self.place();
                let content = self.content(&path);
                if roll == 7 {
                    (path, method) = (backup_of(&path), Truncate);
                } else if roll == 8 && !content.0.is_empty() {
                    method = Append;
                }
                Edit::File { path, content }
            }
        };
        Step::Write(edit, method, manner)
    }

    fn revert(&mut self, path: &str) -> Step {
        Step::Revert(match self.dice.below(12) {
            0 => String::new(),
            1 => self.dice.pick(&DBS).into(),
            2..7 => key_of(path).into(),
            _ => path.into(),
        })
    }

    fn while_open(&mut self) -> Step {
        let path = self.stored_file();
        let key = key_of(&path).to_owned();
        let meanwhile = match self.dice.below(8) {
            0 => Step::Remove(path.clone()),
            1 => Step::Remove(key),
            2 => Step::Rename(path.clone(), self.place()),
            3 => Step::Rename(self.stored_file(), path.clone()),
            4 => Step::Rename(key, self.key()),
            5 => Step::BackUp(path.clone()),
            6 => self.revert(&path),
            _ => Step::Write(self.whole(key), Method::Truncate, Manner::AtOnce),
        };
        Step::WhileOpen(path.clone(), self.content(&path), meanwhile.into())
    }

    fn step(&mut self) -> Step {
        match self.dice.below(54) {
            0..22 => self.write(),
            22..25 => Step::Remove(self.shown()),
            25 => Step::RemoveInView(self.dice.pick(&[".json", ".expires"]), self.key()),
            26..30 => Step::Rename(self.shown(), self.place()),
            30..32 => Step::Rename(self.key(), self.key()),
            32..34 => Step::BackUp(self.stored_file()),
            34 => Step::RenameByWayOfBackup(self.existing(Model::is_dir), self.key()),
            35..38 => Step::Mkdir(self.key()),
            38..40 => Step::SetExpiry(self.place(), self.dice.pick(&EXPIRIES)),
            40..45 => {
                let path = self.place();
                self.revert(&path)
            }
            45..49 => self.while_open(),
            49 => Step::SetAsideAndMkdir(self.existing(Model::is_dir), self.key()),
            50 | 51 => Step::CopyByWayOfScratch(self.existing(Model::is_dir), self.key()),
            52 => Step::Truncate(self.stored_file(), self.dice.pick(&[0, 1, 1500])),
            _ => Step::Remount,
        }
    }
}
