//! `diff`: two dumps by content. The second is indexed; elements are compared by randomly keyed hashes.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::io::Write;
use std::sync::Arc;

use super::select::Selector;
use super::walk;
use crate::rdb::stream::{Span, StreamMeta};
use crate::rdb::{Data, Element, Elements, Encoded, Error, Extra, KeyHead, Kind, Name, Record, Result, Text, Value};
use crate::snapshot::input::Input;
use crate::snapshot::values::Values;
use crate::snapshot::{Snapshot, StoredKey, blocking};
use crate::store::Store;
use crate::text::names::{Ident, element_name, key_path};
use crate::text::{function, time};

/// An error, and whether it is the second dump's.
pub type Outcome = std::result::Result<u64, (bool, Error)>;

struct Diff<'a> {
    out: &'a mut dyn Write,
    keys: RandomState,
    differences: u64,
    /// Which dump was being read last.
    in_second: bool,
}

/// Writes a line per difference, `-` for only in the first, `+` for only in the second and `~` for changed, and counts them.
pub fn run(first: &Input, second: Input, selector: &Selector, out: &mut dyn Write) -> Outcome {
    let second = Snapshot::open(second).map_err(|error| (true, error))?;
    blocking(|| second.ending()).map_err(|error| (true, error))?;
    let mut diff = Diff { out, keys: RandomState::new(), differences: 0, in_second: false };
    diff.dumps(first, &second, selector).map(|()| diff.differences).map_err(|error| (diff.in_second, error))
}

fn hash_text(hasher: &mut DefaultHasher, text: &Text<'_>) -> Result<()> {
    hasher.write_u64(text.size());
    text.pieces(&mut |piece| {
        hasher.write(piece);
        Ok(())
    })
}

type Side<'a> = (&'a mut dyn Elements, &'a Digest);

/// A collection as hashes: of each name, and of what that name holds.
struct Digest {
    elements: Vec<(u64, u64)>,
    extra: Extra,
}

impl Diff<'_> {
    fn note(&mut self, sign: char, path: &str, detail: &str) -> Result<()> {
        self.differences += 1;
        Ok(writeln!(self.out, "{sign} {path}{detail}")?)
    }

    fn in_second<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.in_second = true;
        work(self).inspect(|_| self.in_second = false)
    }

    fn dumps(&mut self, first: &Input, second: &Arc<Snapshot>, selector: &Selector) -> Result<()> {
        let is_selected = |key: &StoredKey| selector.accepts(key.db, &key.name, key.value.kind, key.meta.expires);
        let mut matched = vec![0u64; second.index().key_count().div_ceil(64) as usize];
        let mut libraries = BTreeMap::new();
        walk(first, |walker, record| {
            match record {
                Record::Key if selector.accepts_current(walker)? => {
                    let (head, mut value) = walker.value();
                    let other = self.in_second(|_| blocking(|| second.find(head.db, &Ident::of_bytes(&head.name))))?;
                    let Some((ordinal, other)) = other.filter(|found| is_selected(&found.1)) else {
                        return self.note('-', &key_path(head.db, &head.name), "").map(|()| true);
                    };
                    matched[ordinal as usize / 64] |= 1 << (ordinal % 64);
                    other.value.open(|theirs| self.key(head, &mut value, &other, theirs))?;
                }
                Record::Function { code } => {
                    drop(libraries.insert(function::library_name(&code).unwrap_or_default().to_vec(), code))
                }
                _ => {}
            }
            Ok(true)
        })?;
        self.in_second = true;
        let dbs: Vec<u32> = second.index().dbs.keys().copied().collect();
        for db in dbs {
            let is_unmatched = |ordinal: u64, _| matched[ordinal as usize / 64] & 1 << (ordinal % 64) == 0;
            blocking(|| {
                second.each_key(db, 0, is_unmatched, |_, _, walker| {
                    let key = StoredKey::under(walker)?;
                    Ok(is_selected(&key)
                        .then(|| self.note('+', &key_path(db, &key.name), ""))
                        .transpose()
                        .map(|_| std::ops::ControlFlow::Continue(()))?)
                })
            })?;
        }
        if selector.is_everything() { self.functions(libraries, second) } else { Ok(()) }
    }

    fn functions(&mut self, mut ours: BTreeMap<Vec<u8>, Vec<u8>>, second: &Arc<Snapshot>) -> Result<()> {
        let path = |name: &[u8]| format!(".rdbfs/functions/{}", crate::text::names::file_name(name));
        let store = Store::new(second.clone(), Values::DEFAULT_LIMIT);
        for library in blocking(|| store.data().functions())?.iter() {
            match ours.remove(library.name()) {
                Some(code) if code == *library.code => {}
                code => self.note(if code.is_some() { '~' } else { '+' }, &path(library.name()), "")?,
            }
        }
        ours.keys().try_for_each(|name| self.note('-', &path(name), ""))
    }

    fn key(
        &mut self,
        head: &KeyHead,
        ours: &mut Encoded<'_>,
        other: &StoredKey,
        theirs: &mut Encoded<'_>,
    ) -> Result<()> {
        let path = || key_path(head.db, &head.name);
        if head.meta.expires != other.meta.expires {
            let [old, new] = [head.meta.expires, other.meta.expires].map(|ms| ms.map_or("never".into(), time::format));
            self.note('~', &path(), &format!("\texpiry {old} -> {new}"))?;
        }
        let kind = ours.exact_kind()?;
        if kind != other.value.kind {
            return self.note('~', &path(), &format!("\ttype {kind} -> {}", other.value.kind));
        }
        if kind.is_collection() {
            let (old, new) = (self.digest(ours)?, self.in_second(|diff| diff.digest(theirs))?);
            if old.extra != new.extra {
                self.note('~', &path(), if kind == Kind::Stream { "/.stream" } else { "\tcursor" })?;
            }
            return if old.elements == new.elements {
                Ok(())
            } else {
                self.elements(&path(), (ours, &old), (theirs, &new))
            };
        }
        let (old, new) = (self.scalar_hash(ours)?, self.in_second(|diff| diff.scalar_hash(theirs))?);
        if old == new { Ok(()) } else { self.note('~', &path(), "") }
    }

    fn scalar_hash(&self, value: &mut Encoded<'_>) -> Result<u64> {
        let mut hasher = self.keys.build_hasher();
        match value.data(&mut Vec::new())? {
            Data::String(text) => hash_text(&mut hasher, &text)?,
            Data::Json(text) => match serde_json::from_slice::<serde_json::Value>(&text) {
                Ok(document) => document.to_string().hash(&mut hasher),
                Err(_) => text.hash(&mut hasher),
            },
            Data::Module(module) => {
                hasher.write_u64(module.id);
                module.each_item(&mut |tag, item| hash_text(&mut hasher, item).map(|()| hasher.write_u64(tag)))?;
            }
            Data::Collection(_) => {}
        }
        Ok(hasher.finish())
    }

    /// A list item's position is not part of it: see [`Diff::elements`].
    fn hashes(&self, element: &Element<'_>) -> Result<(u64, u64)> {
        let mut hasher = self.keys.build_hasher();
        element.expires.hash(&mut hasher);
        match &element.value {
            Value::None => {}
            Value::Text(text) => hash_text(&mut hasher, text)?,
            // Small sorted sets store -0 as 0.
            Value::Score(score) => hasher.write_u64((score + 0.0).to_bits()),
            Value::Fields(fields) => fields.hash(&mut hasher),
        }
        Ok((
            if matches!(element.name, Name::Position(_)) { 0 } else { self.keys.hash_one(&element.name) },
            hasher.finish(),
        ))
    }

    fn digest(&self, value: &mut Encoded<'_>) -> Result<Digest> {
        let (mut elements, mut first_id) = (Vec::new(), None);
        let (_, extra) = value.walk(&mut |element| {
            first_id = first_id.or(if let Name::Id(id) = element.name { Some(id) } else { None });
            self.hashes(element).map(|hashes| elements.push(hashes))
        })?;
        if value.kind() != Kind::List {
            elements.sort_unstable();
        }
        let span = Span { length: elements.len() as u64, first_id: first_id.unwrap_or_default() };
        let normalised = |meta: &StreamMeta| Extra::Stream(meta.normalised(span).into());
        Ok(Digest { extra: if let Extra::Stream(meta) = &extra { normalised(meta) } else { extra }, elements })
    }

    /// In a list, what lies between the common start and the common end counts as changed, so one insertion is one line.
    fn elements<'a>(&mut self, key: &str, old: Side<'a>, new: Side<'a>) -> Result<()> {
        let (a, b) = (&old.1.elements, &new.1.elements);
        let start = a.iter().zip(b).take_while(|(a, b)| a == b).count();
        let end = a[start..].iter().rev().zip(b[start..].iter().rev()).take_while(|(a, b)| a == b).count();
        for (value, own, others, absent) in [(old.0, a, b, '-'), (new.0, b, a, '+')] {
            self.in_second = absent == '+';
            value.each(&mut |element| {
                let (name, content) = self.hashes(element)?;
                let counterpart = match element.name {
                    Name::Position(position) => match position.index().unwrap_or(0) as usize {
                        index if index < start || index >= own.len() - end => return Ok(()),
                        index => others[..others.len() - end].get(index),
                    },
                    _ => others.binary_search_by_key(&name, |other| other.0).ok().map(|at| &others[at]),
                };
                let sign =
                    counterpart.map_or(Some(absent), |other| (other.1 != content && absent == '-').then_some('~'));
                sign.map_or(Ok(()), |sign| self.note(sign, &format!("{key}/{}", element_name(&element.name, 0)), ""))
            })?;
        }
        self.in_second = false;
        Ok(())
    }
}
