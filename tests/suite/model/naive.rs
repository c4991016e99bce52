//! The model: a map from paths to files and directories, with the rules of `docs/editing.md`.
//!
//! A method that returns `None` is a refusal, and may leave the model half changed; call it on a copy.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::paths::{backup_of, is_key, is_scratch, is_within, name, parent};

/// Whether a file or directory was made during this mount, on which a few rules depend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Dump,
    New,
    /// It has been renamed, replaced or reverted, and the documents do not say what it counts as.
    Mixed,
}

#[derive(Clone, Debug)]
pub struct Entry {
    /// `string` for every file.
    pub kind: &'static str,
    pub content: Rc<str>,
    pub expires: Option<i64>,
    pub origin: Origin,
    /// It goes by its backup name, and is still saved under its own.
    pub is_backed_up: bool,
    pub shows_type: bool,
    /// The file that a test holds open, wherever it is renamed to.
    pub is_held: bool,
    /// The name that the dump has for a directory that goes by another.
    pub renamed_from: Option<Rc<str>>,
}

impl Entry {
    pub fn new(kind: &'static str, content: &str, origin: Origin) -> Self {
        let content = content.into();
        Self {
            kind,
            content,
            expires: None,
            origin,
            is_backed_up: false,
            shows_type: true,
            is_held: false,
            renamed_from: None,
        }
    }

    pub fn is_dir(&self) -> bool {
        self.kind != "string"
    }
}

/// What the version of the dump can hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Features {
    Basic,
    FieldExpiries,
    ArraysAndFieldExpiries,
}

#[derive(Clone)]
pub struct Model {
    /// Keys, elements and scratch files.
    pub entries: BTreeMap<String, Entry>,
    pub features: Features,
}

fn is_stream_id(name: &str) -> bool {
    name.split_once('-').is_some_and(|(ms, serial)| ms.parse::<u64>().is_ok() && serial.parse::<u64>().is_ok())
}

/// What an element reads as after `content` is written to it.
fn normal_form(kind: &str, name: &str, content: &str) -> Option<String> {
    let fits = match kind {
        "hash" => true,
        "list" => name.parse::<f64>().is_ok(),
        "array" => name.parse::<u64>().is_ok(),
        "set" => content.is_empty(),
        "zset" => return content.trim().parse::<f64>().ok().map(|score| format!("{score}\n")),
        "stream" => {
            let is_map = serde_json::from_str::<BTreeMap<String, String>>(content).is_ok();
            return (is_stream_id(name) && is_map).then(|| format!("{}\n", content.trim()));
        }
        _ => false,
    };
    fits.then(|| content.into())
}

impl Model {
    /// What a path shows.
    pub fn get(&self, path: &str) -> Option<&Entry> {
        self.entries.get(path).filter(|entry| !entry.is_backed_up)
    }

    pub fn is_file(&self, path: &str) -> bool {
        self.get(path).is_some_and(|entry| !entry.is_dir())
    }

    pub fn is_dir(&self, path: &str) -> bool {
        self.get(path).is_some_and(Entry::is_dir)
    }

    /// The stored file that a backup stands for.
    fn behind<'p>(&self, path: &'p str) -> Option<&'p str> {
        path.strip_suffix('~').filter(|own| self.entries.get(*own).is_some_and(|entry| entry.is_backed_up))
    }

    pub fn expiry(&self, path: &str) -> Option<i64> {
        self.entries.get(self.behind(path).unwrap_or(path))?.expires
    }

    /// The paths that a directory shows, in order if it has one.
    pub fn children(&self, dir: &str) -> Vec<String> {
        let mut paths: Vec<String> =
            self.entries.keys().filter(|path| parent(path) == dir && self.get(path).is_some()).cloned().collect();
        let is_zset = self.get(dir).is_some_and(|dir| dir.kind == "zset");
        let rank = |path: &String| {
            let text = if is_zset { &self.entries[path].content } else { name(path) };
            text.trim().trim_end_matches("-0").parse::<f64>().unwrap_or(0.0)
        };
        paths.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
        paths
    }

    fn check_expiry(&self, path: &str, expires: Option<i64>) -> Option<()> {
        let is_field = self.get(parent(path)).is_some_and(|dir| dir.kind == "hash");
        let may_expire = is_key(path) || (is_field && self.features != Features::Basic);
        (expires.is_none() || may_expire).then_some(())
    }

    /// Creates or replaces a file.
    pub fn put(&mut self, path: &str, mut file: Entry) -> Option<()> {
        if self.is_dir(path) || !(is_key(path) || self.is_dir(parent(path))) {
            return None;
        }
        if !is_scratch(path) {
            self.check_expiry(path, file.expires)?;
            if !is_key(path) {
                file.content = normal_form(self.get(parent(path))?.kind, name(path), &file.content)?.into();
            }
        }
        self.entries.insert(path.into(), file);
        Some(())
    }

    /// Gives a file new content. One that is there keeps all else.
    pub fn write(&mut self, path: &str, content: &str) -> Option<()> {
        let origin = if self.entries.contains_key(path) { Origin::Mixed } else { Origin::New };
        let file = self.get(path).cloned().unwrap_or(Entry::new("string", "", origin));
        self.put(path, Entry { content: content.into(), ..file })
    }

    pub fn set_expiry(&mut self, path: &str, expires: Option<i64>) -> Option<()> {
        self.check_expiry(path, expires)?;
        self.entries.get_mut(path)?.expires = expires;
        Some(())
    }

    /// Takes out a path and all below it, by the rest of their paths.
    pub fn take(&mut self, top: &str) -> Vec<(String, Entry)> {
        let taken = self.entries.extract_if(.., |path, _| is_within(path, top));
        taken.map(|(path, entry)| (path[top.len()..].into(), entry)).collect()
    }

    /// Puts what [`Model::take`] gave in place of whatever is at `top`.
    pub fn graft(&mut self, top: &str, entries: Vec<(String, Entry)>) {
        self.take(top);
        self.entries.extend(entries.into_iter().map(|(rest, entry)| (format!("{top}{rest}"), entry)));
    }

    /// Removes a file or an empty directory.
    pub fn remove(&mut self, path: &str) -> Option<()> {
        self.get(path)?;
        if !self.children(path).is_empty() {
            return None;
        }
        if let Some(stored) = self.behind(path) {
            self.entries.remove(stored);
        }
        self.entries.remove(path);
        Some(())
    }

    /// Removes a key's file in `.expires`, `.json` or `.dump`.
    pub fn remove_in_view(&mut self, view: &str, key: &str) -> Option<()> {
        let entry = self.entries.get_mut(key)?;
        if view == ".expires" {
            entry.expires.take()?;
        } else {
            self.take(key);
        }
        Some(())
    }

    pub fn mkdir(&mut self, key: &str) -> Option<()> {
        if self.get(key).is_some() {
            return None;
        }
        self.entries.insert(key.into(), Entry { shows_type: false, ..Entry::new("hash", "", Origin::New) });
        Some(())
    }

    pub fn set_type(&mut self, key: &str, kind: &'static str) -> Option<()> {
        let dir = self.entries.get_mut(key).filter(|entry| entry.is_dir())?;
        dir.shows_type = true;
        if dir.kind == kind {
            return Some(());
        }
        if dir.origin != Origin::New || (kind == "array" && self.features != Features::ArraysAndFieldExpiries) {
            return None;
        }
        dir.kind = kind;
        for (path, file) in self.entries.clone().into_iter().filter(|(path, _)| parent(path) == key) {
            self.put(&path, file)?;
        }
        Some(())
    }

    /// Renames a stored file to its backup name.
    pub fn back_up(&mut self, path: &str) -> Option<()> {
        let file = self.get(path)?.clone();
        self.entries.insert(path.into(), Entry { is_backed_up: true, is_held: false, ..file.clone() });
        self.entries.insert(backup_of(path), file);
        Some(())
    }

    /// Any attempt to take a stored file's name ends its backup's standing for it.
    pub fn end_backup(&mut self, path: &str) {
        if let Some(entry) = self.entries.get_mut(path).filter(|entry| entry.is_backed_up) {
            entry.is_backed_up = false;
            entry.origin = Origin::Mixed;
        }
    }

    /// Whether the outcome of a rename depends on what an [`Origin::Mixed`] file counts as.
    pub fn is_rename_unspecified(&self, from: &str, to: &str) -> bool {
        let is_unsure = self.get(from).is_some_and(|source| !source.is_dir() && source.origin == Origin::Mixed);
        is_unsure && self.expiry(from).is_none() && self.is_file(to) && self.expiry(to).is_some()
    }

    /// `to` is an ordinary name.
    pub fn rename(&mut self, from: &str, to: &str) -> Option<()> {
        let source = self.get(from)?.clone();
        if from == to {
            return Some(());
        }
        if source.is_dir() {
            if !is_key(to) || self.is_file(to) || !self.children(to).is_empty() {
                return None;
            }
            let mut moved = self.take(from);
            if source.origin == Origin::Dump {
                moved[0].1.origin = Origin::Mixed;
                moved[0].1.renamed_from = Some(from.into());
            }
            self.graft(to, moved);
            return Some(());
        }
        let inherited = self.get(to).filter(|_| source.origin == Origin::New).and_then(|old| old.expires);
        let expires = self.expiry(from).or(inherited);
        if self.is_dir(to) {
            return None;
        }
        self.remove(from)?;
        self.put(to, Entry { expires, origin: Origin::Mixed, ..source })
    }

    /// The data as a new mount shows it after a save.
    pub fn saved(&self) -> Self {
        let mut data = self.clone();
        data.entries.retain(|path, _| !is_scratch(path));
        for entry in data.entries.values_mut() {
            *entry = Entry { expires: entry.expires, ..Entry::new(entry.kind, &entry.content, Origin::Dump) };
        }
        let mut saved = Self { entries: BTreeMap::new(), features: self.features };
        for (key, entry) in data.entries.iter().filter(|(path, _)| is_key(path)) {
            let children = data.children(key);
            if children.is_empty() && !matches!(entry.kind, "string" | "stream") {
                continue;
            }
            saved.entries.insert(key.clone(), entry.clone());
            for (index, child) in children.into_iter().enumerate() {
                let path = if entry.kind == "list" { format!("{key}/{index}") } else { child.clone() };
                saved.entries.insert(path, data.entries[&child].clone());
            }
        }
        saved
    }
}
