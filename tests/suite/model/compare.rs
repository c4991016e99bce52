//! Comparing a tree, a file or a server's data with the model. A difference is returned as a sentence.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use rdbfs::text::{json_in, json_parser, time};

use super::driver::Files;
use super::naive::Model;
use super::offline::tree_of;
use super::paths::{DBS, in_view, is_key, is_scratch, name, parent};
use crate::support::described::{Data, Described};
use crate::support::offline::store_of;

pub type Verdict = Result<(), String>;

fn same<T: PartialEq + std::fmt::Debug>(what: &str, path: &str, found: T, expected: T) -> Verdict {
    if found == expected {
        return Ok(());
    }
    let (found, expected) = (format!("{found:?}"), format!("{expected:?}"));
    Err(format!("{what} of {path}: found {found:.600}, expected {expected:.600}"))
}

fn content(files: &mut dyn Files, path: &str, expected: &str) -> Verdict {
    let found = files.read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    same("the content", path, found.as_deref(), Ok(expected))?;
    same("the size", path, files.stat(path).map(|stat| stat.size), Ok(expected.len() as u64))
}

fn listing(files: &mut dyn Files, model: &Model, dir: &str) -> Verdict {
    let mut found = match files.list(dir) {
        Ok(names) => names,
        // No file holds an empty db.
        Err(libc::ENOENT) if DBS.contains(&dir) => Vec::new(),
        Err(errno) => return Err(format!("listing {dir} gave errno {errno}")),
    };
    let mut expected: Vec<String> = model.children(dir).iter().map(|path| name(path).into()).collect();
    if let Some(entry) = model.get(dir) {
        if matches!(entry.kind, "list" | "zset" | "stream" | "array") {
            let stored = |names: &[String]| names.iter().filter(|it| !is_scratch(it)).cloned().collect::<Vec<_>>();
            same("the order", dir, stored(&found), stored(&expected))?;
        }
        if entry.shows_type {
            expected.push(".type".into());
            content(files, &format!("{dir}/.type"), &format!("{}\n", entry.kind))?;
        }
        if entry.kind == "stream" {
            expected.push(".stream".into());
        }
    }
    found.sort();
    expected.sort();
    same("the listing", dir, found, expected)
}

/// Children come before their parents and listings last, as a look at those would refresh the kernel's cache.
fn tree(files: &mut dyn Files, model: &Model) -> Verdict {
    for (path, entry) in model.entries.iter().rev().filter(|(_, entry)| !entry.is_backed_up) {
        if entry.is_dir() {
            same("being a directory", path, files.stat(path).map(|stat| stat.is_dir), Ok(true))?;
            listing(files, model, path)?;
        } else {
            content(files, path, &entry.content)?;
        }
        same("the expiry", path, files.expiry(path), Ok(model.expiry(path)))?;
    }
    for db in DBS {
        listing(files, model, db)?;
    }
    Ok(())
}

fn views(files: &mut dyn Files, model: &Model) -> Verdict {
    for (key, entry) in model.entries.iter().filter(|(path, _)| is_key(path) && !is_scratch(path)) {
        content(files, &in_view(".type", key), &format!("{}\n", entry.kind))?;
        let path = in_view(".expires", key);
        match entry.expires {
            Some(ms) => content(files, &path, &format!("{}\n", time::format(ms)))?,
            None => same("the error", &path, files.read(&path).err(), Some(libc::ENOENT))?,
        }
    }
    Ok(())
}

/// Each stream's counters and groups. The model has none of those, but no save or recovery may change them.
pub type Streams = BTreeMap<String, serde_json::Value>;

pub fn streams(files: &mut dyn Files, model: &Model) -> Streams {
    let mut streams = Streams::new();
    for (key, _) in model.entries.iter().filter(|(_, entry)| entry.kind == "stream") {
        // A step may be under way that has given it its backup name.
        let text = files.read(&format!("{key}/.stream")).or_else(|_| files.read(&format!("{key}~/.stream")));
        let mut description: serde_json::Value = serde_json::from_slice(&text.unwrap()).unwrap();
        // An entry that is put in the middle may have been counted before, so a save raises the count only if it must.
        let length = model.saved().children(key).len() as u64;
        description["entries_added"] = description["entries_added"].as_u64().unwrap().max(length).into();
        streams.insert(key.clone(), description);
    }
    streams
}

/// What a file must hold.
#[derive(Clone)]
pub struct Stored {
    pub model: Model,
    pub streams: Streams,
}

pub fn dump(dump: Vec<u8>, expected: &Stored) -> Verdict {
    let mut files = tree_of(store_of(dump).unwrap());
    tree(&mut files, &expected.model)?;
    for (key, found) in streams(&mut files, &expected.model) {
        same("the description", &key, found.to_string(), expected.streams[&key].to_string())?;
    }
    Ok(())
}

/// Looks at a tree after each step, and remembers what a cache or a copier would.
#[derive(Default)]
pub struct Watcher {
    paths: BTreeSet<String>,
    versions: BTreeMap<String, (Vec<u8>, SystemTime)>,
}

impl Watcher {
    pub fn compare(&mut self, files: &mut dyn Files, model: &Model) -> Verdict {
        for gone in self.paths.iter().rev().filter(|path| model.get(path).is_none()) {
            let errno = if model.is_file(parent(gone)) { libc::ENOTDIR } else { libc::ENOENT };
            same("the error", gone, files.stat(gone).err(), Some(errno))?;
        }
        tree(files, model)?;
        views(files, model)?;
        self.paths = model.entries.keys().cloned().collect();

        let mut contents = Vec::new();
        for (path, entry) in &model.entries {
            if model.is_file(path) {
                contents.push((path.clone(), entry.content.as_bytes().to_vec()));
            }
            if is_key(path) && !is_scratch(path) {
                let record = in_view(".json", path);
                contents.push((record.clone(), files.read(&record).unwrap()));
            }
        }
        let mut versions = BTreeMap::new();
        for (path, content) in contents {
            let modified = files.stat(&path).unwrap().modified;
            if self.versions.get(&path).is_some_and(|old| old.0 != content && old.1 == modified) {
                return Err(format!("{path} has another content, but the same time"));
            }
            versions.insert(path, (content, modified));
        }
        self.versions = versions;
        Ok(())
    }
}

/// A saved model in the terms of a server's answers.
pub fn described(model: &Model) -> Data {
    let mut data = Data::new();
    for (key, entry) in model.entries.iter().filter(|(path, _)| is_key(path)) {
        let value = |content: &str| match entry.kind {
            "zset" => format!("{:?}", content.trim().parse::<f64>().unwrap()),
            "stream" => format!("{:?}", json_in::fields(json_parser::document(content.as_bytes()).unwrap()).unwrap()),
            _ => content.as_bytes().escape_ascii().to_string(),
        };
        let mut elements = Vec::new();
        if !entry.is_dir() {
            elements.push((String::new(), value(&entry.content), None));
        }
        for child in model.children(key) {
            elements.push((name(&child).into(), value(&model.entries[&child].content), model.expiry(&child)));
        }
        if matches!(entry.kind, "set" | "hash") {
            elements.sort();
        }
        let described = Described { kind: entry.kind.into(), expires: entry.expires, elements, state: String::new() };
        data.insert((parent(key)["db".len()..].parse().unwrap(), name(key).into()), described);
    }
    data
}
