//! Random operations over a tiny alphabet of names, against a naive map. The whole tree is compared after each.

use std::collections::BTreeMap;

use rdbfs::tree::ROOT;

use crate::support::offline::{Offline, saved};
use crate::support::{Dice, Release};

const KEYS: [&str; 8] = ["db0/a", "db0/b", "db0/c", "db0/d", "db0/e", "db0/f", "db1/a", "db1/b"];
const ELEMENTS: [&str; 7] = ["0", "1", "2", "1.5", "-1", "x", "y"];
const CONTENTS: [&str; 5] =
    ["", "7", "-2.5", "v", "a value that is long enough to be compressed, compressed, compressed"];
const KINDS: [&str; 4] = ["hash", "list", "set", "zset"];

#[derive(Clone, Debug, PartialEq)]
enum Value {
    String(String),
    Dir { kind: &'static str, files: BTreeMap<String, String>, is_new: bool, shows_type: bool },
}

#[derive(Clone, Default)]
struct Model(BTreeMap<String, Value>);

/// What a file holds after `content` is written to it, if that is allowed.
fn stored(kind: &str, name: &str, content: &str) -> Option<String> {
    match kind {
        "list" => name.parse::<f64>().ok().map(|_| content.into()),
        "set" => content.is_empty().then(String::new),
        "zset" => content.trim().parse::<f64>().ok().map(|score| format!("{score}\n")),
        _ => Some(content.into()),
    }
}

impl Model {
    fn read(&self, path: &str) -> Option<String> {
        match (self.0.get(path), path.rsplit_once('/').and_then(|(key, name)| Some((self.0.get(key)?, name)))) {
            (Some(Value::String(content)), _) => Some(content.clone()),
            (_, Some((Value::Dir { files, .. }, name))) => files.get(name).cloned(),
            _ => None,
        }
    }

    fn write(&mut self, path: &str, content: &str) -> Option<()> {
        if KEYS.contains(&path) {
            let is_dir = matches!(self.0.get(path), Some(Value::Dir { .. }));
            return (!is_dir).then(|| drop(self.0.insert(path.into(), Value::String(content.into()))));
        }
        let (key, name) = path.rsplit_once('/')?;
        let Value::Dir { kind, files, .. } = self.0.get_mut(key)? else { return None };
        files.insert(name.into(), stored(kind, name, content)?);
        Some(())
    }

    fn remove(&mut self, path: &str) -> Option<()> {
        let (key, name) = path.rsplit_once('/')?;
        match self.0.get_mut(key) {
            Some(Value::Dir { files, .. }) => files.remove(name).map(drop),
            _ => self.0.remove(path).map(drop),
        }
    }

    fn rename(&mut self, from: &str, to: &str) -> Option<()> {
        if let Some(content) = self.read(from) {
            return if from == to { Some(()) } else { self.write(to, &content).and_then(|()| self.remove(from)) };
        }
        let is_free = match self.0.get(to) {
            Some(Value::Dir { files, .. }) => files.is_empty() || from == to,
            other => other.is_none() && KEYS.contains(&to),
        };
        let dir = is_free.then(|| self.0.remove(from))??;
        self.0.insert(to.into(), dir);
        Some(())
    }

    fn set_type(&mut self, key: &str, new: &'static str) -> Option<()> {
        let Value::Dir { kind, files, is_new, shows_type } = self.0.get_mut(key)? else { return None };
        if *kind != new {
            let converted = files.iter().map(|(name, content)| Some((name.clone(), stored(new, name, content)?)));
            *files = converted.collect::<Option<_>>().filter(|_| *is_new)?;
        }
        (*kind, *shows_type) = (new, true);
        Some(())
    }

    /// As it is after a save and a new mount.
    fn reopened(&self) -> Self {
        let reopen = |(key, value): (&String, &Value)| match value {
            Value::Dir { files, .. } if files.is_empty() => None,
            Value::Dir { kind, files, .. } => {
                let rename = |(at, (name, content)): (usize, (String, String))| {
                    (if *kind == "list" { at.to_string() } else { name }, content)
                };
                let files = ordered(kind, files).into_iter().enumerate().map(rename).collect();
                Some((key.clone(), Value::Dir { kind, files, is_new: false, shows_type: true }))
            }
            string => Some((key.clone(), string.clone())),
        };
        Self(self.0.iter().filter_map(reopen).collect())
    }

    #[track_caller]
    fn compare(&self, real: &mut Offline, history: &[String]) {
        let (mut found, mut expected) = (Vec::new(), BTreeMap::new());
        real.walk(ROOT, "", &mut found).unwrap();
        found.retain(|entry| entry.0.contains('/'));
        for (key, value) in &self.0 {
            expected.insert(key.clone(), self.read(key).map(String::into_bytes));
            let Value::Dir { kind, files, shows_type, .. } = value else { continue };
            expected.extend(
                files.iter().map(|(name, content)| (format!("{key}/{name}"), Some(content.clone().into_bytes()))),
            );
            expected.extend(shows_type.then(|| (format!("{key}/.type"), Some(format!("{kind}\n").into_bytes()))));
            if matches!(*kind, "list" | "zset") {
                let listed: Vec<&str> = found
                    .iter()
                    .filter_map(|entry| entry.0.strip_prefix(&format!("{key}/")))
                    .filter(|name| *name != ".type")
                    .collect();
                assert_eq!(
                    listed,
                    ordered(kind, files).iter().map(|file| &file.0).collect::<Vec<_>>(),
                    "order of {key} after {history:#?}"
                );
            }
        }
        found.sort();
        assert_eq!(found, expected.into_iter().collect::<Vec<_>>(), "after {history:#?}");
    }
}

fn ordered(kind: &str, files: &BTreeMap<String, String>) -> Vec<(String, String)> {
    let mut files: Vec<(String, String)> = files.clone().into_iter().collect();
    let number =
        |file: &(String, String)| if kind == "list" { &file.0 } else { &file.1 }.trim().parse::<f64>().unwrap_or(0.0);
    files.sort_by(|a, b| number(a).total_cmp(&number(b)));
    files
}

fn start(compact: bool) -> (Vec<u8>, Model) {
    let mut server = Release::debian().start();
    if !compact {
        server.run("CONFIG SET hash-max-ziplist-entries 0\nCONFIG SET zset-max-ziplist-entries 0\nCONFIG SET list-max-ziplist-size 1\nCONFIG SET set-max-intset-entries 0");
    }
    server.run("SET a 7\nHSET b x v 0 7\nRPUSH c v 7 v\nSADD d 0 1\nZADD e 7 x 7 y -2.5 1\nSELECT 1\nSET a v");
    let file = tempfile::NamedTempFile::new().unwrap();
    server.save_to(file.path());
    let dir = |kind, files: &[(&str, &str)]| Value::Dir {
        kind,
        files: files.iter().map(|(name, content)| (name.to_string(), content.to_string())).collect(),
        is_new: false,
        shows_type: true,
    };
    let values = [
        ("db0/a", Value::String("7".into())),
        ("db0/b", dir("hash", &[("x", "v"), ("0", "7")])),
        ("db0/c", dir("list", &[("0", "v"), ("1", "7"), ("2", "v")])),
        ("db0/d", dir("set", &[("0", ""), ("1", "")])),
        ("db0/e", dir("zset", &[("x", "7\n"), ("y", "7\n"), ("1", "-2.5\n")])),
        ("db1/a", Value::String("v".into())),
    ];
    (std::fs::read(file).unwrap(), Model(values.into_iter().map(|(key, value)| (key.into(), value)).collect()))
}

fn open(dump: Vec<u8>) -> Offline {
    let options = rdbfs::tree::Options { newline: rdbfs::tree::Newline::Raw, ..Default::default() };
    let mut real = Offline::with_options(dump, options).unwrap();
    ["db0", "db1"].into_iter().for_each(|db| _ = real.mkdir(db));
    real
}

fn run(seed: u64, (dump, mut model): (Vec<u8>, Model)) {
    let (mut dice, mut real, mut at_mount, mut on_disk) = (Dice(seed), open(dump.clone()), model.clone(), dump);
    let mut history = vec![format!("seed {seed}")];
    for _ in 0..80 {
        let mut path = || {
            if dice.below(3) == 0 {
                dice.pick(&KEYS).to_owned()
            } else {
                format!("{}/{}", dice.pick(&KEYS), dice.pick(&ELEMENTS))
            }
        };
        let (path, other) = (path(), path());
        let (key, other_key, content, kind) =
            (dice.pick(&KEYS), dice.pick(&KEYS), dice.pick(&CONTENTS), dice.pick(&KINDS));
        let mut next = model.clone();
        let is_score = |path: &str| matches!(model.0.get(&path[..5]), Some(Value::Dir { kind: "zset", .. }));
        let (what, expected, actual) = match dice.below(20) {
            // An empty score is refused only after its close, which another test covers.
            0..6 if content.is_empty() && is_score(&path) => continue,
            0..5 => (
                format!("write {path} {content}"),
                next.write(&path, content),
                real.write(&path, content.as_bytes(), false),
            ),
            5 => {
                let whole = model.read(&path).unwrap_or_default() + content;
                (
                    format!("append {path} {content}"),
                    next.write(&path, &whole),
                    real.write(&path, content.as_bytes(), true),
                )
            }
            6..8 => (format!("rm -r {path}"), next.remove(&path), real.remove(&path)),
            8..11 => (format!("mv {path} {other}"), next.rename(&path, &other), real.rename(&path, &other)),
            11 => (format!("mv {key} {other_key}"), next.rename(key, other_key), real.rename(key, other_key)),
            12 => {
                let parked = format!("{path}~");
                let there_and_on = real
                    .rename(&path, &parked)
                    .and_then(|()| real.rename(&parked, &other).inspect_err(|_| real.rename(&parked, &path).unwrap()));
                (format!("mv {path} {parked}; mv {parked} {other}"), next.rename(&path, &other), there_and_on)
            }
            13..15 => {
                let dir = Value::Dir { kind: "hash", files: BTreeMap::new(), is_new: true, shows_type: false };
                (format!("mkdir {key}"), next.0.insert(key.into(), dir).is_none().then_some(()), real.mkdir(key))
            }
            15 | 16 => (
                format!("type {key} {kind}"),
                next.set_type(key, kind),
                real.write(&format!("{key}/.type"), format!("{kind}\n").as_bytes(), false),
            ),
            17 => {
                let was_there = next.0.remove(key).is_some();
                next.0.extend(at_mount.0.get_key_value(key).map(|(key, value)| (key.clone(), value.clone())));
                (
                    format!("revert {key}"),
                    (was_there || at_mount.0.contains_key(key)).then_some(()),
                    real.revert(key).map(drop),
                )
            }
            18 => {
                on_disk = saved(real.tree.store());
                real.tree.mark_saved(real.tree.store().freeze());
                model.reopened().compare(&mut open(on_disk.clone()), &history);
                ("save".into(), Some(()), Ok(()))
            }
            _ => {
                on_disk = saved(real.tree.store());
                (real, next) = (open(on_disk.clone()), model.reopened());
                at_mount = next.clone();
                ("save and reopen".into(), Some(()), Ok(()))
            }
        };
        history.push(format!("{what}: {actual:?}"));
        assert_eq!(actual.is_ok(), expected.is_some(), "{history:#?}");
        model = if expected.is_some() { next } else { model };
        model.compare(&mut real, &history);
    }
}

#[test]
fn the_tree_follows_a_naive_map() {
    let starts = [start(true), start(false)];
    (0..600).for_each(|seed| run(seed, starts[seed as usize % 2].clone()));
}
