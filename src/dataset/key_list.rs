//! `--keys-from`: keys by name, as the commands print them.

use foldhash::HashMap;

use super::select::{ExactName, Spellings};
use crate::rdb::{Error, Kind, Result, quoted};
use crate::sys::flag::SeenFlag;
use crate::text::scalar::{counted, utf8_text};
use crate::text::{java_names, names};

/// What `ls -l` prints as the type of a key that a replay could not compute.
pub(crate) const UNKNOWN_TYPE: &str = "unknown";

#[derive(Debug)]
struct ListedName {
    /// `None` for a bare name, which stands for the key in every db.
    db: Option<u32>,
    line: usize,
    is_found: SeenFlag,
    /// Whether a key has this very name, and not only one that Java has serialised from it.
    is_found_as_bytes: SeenFlag,
}

/// By their file names, as a long name is printed cut.
#[derive(Debug, Default)]
pub struct KeyList(HashMap<Box<[u8]>, Vec<ListedName>>);

enum Line<'a> {
    /// A db, and a file name in it.
    Key(u32, &'a [u8]),
    /// A library, a script, or a value that `diff` shows.
    NoKey,
}

fn after_word(line: &[u8]) -> Option<(&str, &[u8])> {
    let line = line.trim_ascii_start();
    let end = memchr::memchr(b' ', line)?;
    Some((std::str::from_utf8(&line[..end]).ok()?, line[end..].trim_ascii_start()))
}

/// What follows the columns of `ls -l`.
fn after_columns(line: &[u8]) -> Option<&[u8]> {
    let (kind, rest) = after_word(line)?;
    let (size, rest) = after_word(rest)?;
    let (_expiry, rest) = after_word(rest)?;
    let is_kind = kind == UNKNOWN_TYPE || Kind::ALL.iter().any(|known| known.name() == kind);
    if !is_kind || size.parse::<u64>().is_err() {
        return None;
    }
    let after_shard = after_word(rest).and_then(|(_, rest)| after_word(rest));
    match after_shard {
        Some((slot, path)) if slot.parse::<u16>().is_ok() && parse_path(path).is_some() => Some(path),
        _ => Some(rest),
    }
}

/// What follows the first column of `restore --dry-run`.
fn after_verdict(line: &[u8]) -> Option<&[u8]> {
    let (verdict, path) = line.split_at_checked(8)?;
    matches!(verdict, b"add     " | b"replace " | b"keep    " | b"expired ").then_some(path)
}

/// An element stands for its key.
fn parse_path(path: &[u8]) -> Option<Line<'_>> {
    if path.starts_with(b".rdbfs/") {
        return Some(Line::NoKey);
    }
    let mut parts = path.split(|byte| *byte == b'/');
    let (db, key) = (names::parse_db(parts.next()?)?, parts.next()?);
    names::parse(key).map(|_| Line::Key(db, key))
}

fn parse_line(line: &[u8]) -> Option<Line<'_>> {
    match line {
        [] | [b' ', b' ', b' ', b' ', ..] => Some(Line::NoKey),
        // A path has no tab, and `diff` puts one before what it adds.
        [b'-' | b'+' | b'~', b' ', rest @ ..] => parse_path(rest.split(|byte| *byte == b'\t').next()?),
        _ => parse_path(after_columns(line).or_else(|| after_verdict(line)).unwrap_or(line)),
    }
}

/// Of a record of `diff --json`.
fn path_in_json(line: &[u8]) -> Option<String> {
    let record: serde_json::Value = line.starts_with(b"{\"").then(|| serde_json::from_slice(line).ok())??;
    Some(record.get("path")?.as_str()?.into())
}

impl KeyList {
    pub(crate) fn parse(text: &[u8]) -> Result<Self> {
        let text = utf8_text(text)?;
        if text.contains(&0) {
            return Err(Error::invalid("it is binary, and no list of keys"));
        }
        let mut list = Self::default();
        // These are names after all, unless the whole file is what a command has printed.
        let (mut keyless_lines, mut has_bare_name) = (Vec::new(), false);
        for (number, line) in (1..).zip(text.split(|byte| *byte == b'\n')) {
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            let path = path_in_json(line);
            match parse_line(path.as_ref().map_or(line, String::as_bytes)) {
                Some(Line::NoKey) if line.is_empty() => {}
                Some(Line::NoKey) => keyless_lines.push((number, line)),
                Some(Line::Key(db, name)) => list.add(Some(db), name, number),
                None => {
                    has_bare_name = true;
                    list.add(None, &names::file_name_bytes(line), number);
                }
            }
        }
        if has_bare_name {
            for (number, line) in keyless_lines {
                list.add(None, &names::file_name_bytes(line), number);
            }
        }
        Ok(list)
    }

    pub(crate) fn of(keys: &[(u32, Vec<u8>)]) -> Self {
        let mut list = Self::default();
        for (line, (db, name)) in (1..).zip(keys) {
            list.add(Some(*db), &names::file_name_bytes(name), line);
        }
        list
    }

    fn add(&mut self, db: Option<u32>, name: &[u8], line: usize) {
        let listed = self.0.entry(name.into()).or_insert_with(|| Vec::with_capacity(1));
        if listed.iter().all(|known| known.db != db) {
            listed.push(ListedName { db, line, is_found: SeenFlag::default(), is_found_as_bytes: SeenFlag::default() });
        }
    }

    /// Returns the names in the list, unless there are more than `most`.
    pub(super) fn names(&self, most: usize, spellings: Spellings) -> Option<Vec<ExactName>> {
        if self.0.len() > most {
            return None;
        }
        let mut all = Vec::new();
        for (name, listed) in &self.0 {
            let ident = names::parse(name)?;
            for listed in listed {
                let name = ExactName { db: listed.db, ident: ident.clone() };
                // A path is exact, but a bare name may also be the text of one that Java has serialised.
                let is_text = listed.db.is_none() && spellings.are_wanted(&listed.is_found_as_bytes);
                all.extend(if is_text { name.with_java_spellings() } else { vec![name] });
            }
        }
        Some(all)
    }

    pub(crate) fn has(&self, db: u32, name: &[u8]) -> bool {
        let mut is_listed = false;
        for listed in self.0.get(&*names::file_name_bytes(name)).into_iter().flatten() {
            if listed.db.is_none_or(|wanted| wanted == db) {
                listed.is_found.raise();
                listed.is_found_as_bytes.raise();
                is_listed = true;
            }
        }
        let by_text = java_names::text_of(name).and_then(|text| self.0.get(&*names::file_name_bytes(&text)));
        for listed in by_text.into_iter().flatten().filter(|listed| listed.db.is_none()) {
            listed.is_found.raise();
            is_listed = true;
        }
        is_listed
    }

    /// Ask once the keys have been walked.
    pub(crate) fn hint(&self) -> Option<String> {
        let all = self.0.iter().flat_map(|(name, listed)| listed.iter().map(move |listed| (name, listed)));
        let absent = all.filter(|(_, listed)| !listed.is_found.is_raised());
        let (name, first) = absent.clone().min_by_key(|(_, listed)| listed.line)?;
        let (keys, line) = (counted(absent.count() as u64, "key"), first.line);
        Some(format!("warning: the input lacks {keys} of the list; the first is {} on line {line}", quoted(name)))
    }
}
