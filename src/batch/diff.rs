//! `diff`: two dumps by content. The second is indexed; elements are compared by randomly keyed hashes.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::select::{Expiries, Selector};
use super::tally::Tally;
use super::walk;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::module::Module;
use crate::rdb::stream::Span;
use crate::rdb::vector_set::{self, Vector};
use crate::rdb::{
    Data, Element, Elements, Encoded, Error, Extra, Format, KeyHead, Kind, Name, Record, Result, Text, Value, module,
};
use crate::snapshot::input::Input;
use crate::snapshot::summary::Summary;
use crate::snapshot::tail::Tail;
use crate::snapshot::values::Values;
use crate::snapshot::{Snapshot, StoredKey, blocking};
use crate::store::Store;
use crate::text::names::{Ident, element_name, key_path};
use crate::text::{function, time};

/// One of the two dumps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    First,
    Second,
}

/// An error, and the dump that was being read.
pub struct Failed {
    pub side: Side,
    pub error: Error,
}

pub struct Compared {
    pub differences: u64,
    pub warnings: Tally,
    /// What follows each dump.
    pub tails: [Tail; 2],
}

struct Diff<'a> {
    out: &'a mut dyn Write,
    formats: [Format; 2],
    fields: Expiries,
    hash_keys: RandomState,
    differences: u64,
    warnings: Tally,
    /// The dump that is to blame if there is an error now.
    reading: Side,
}

/// Writes a line per difference, `-` for only in the first, `+` for only in the second and `~` for changed, and counts them.
pub fn run(
    first: &Input,
    second: Input,
    selector: &Selector,
    out: &mut dyn Write,
) -> std::result::Result<Compared, Failed> {
    let in_second = |error| Failed { side: Side::Second, error };
    let second = Snapshot::open(second).map_err(in_second)?;
    let second_tail = blocking(|| second.ending()).map_err(in_second)?.tail;
    let formats = [first.format().map_err(|error| Failed { side: Side::First, error })?, second.format];
    let mut diff = Diff {
        out,
        formats,
        fields: selector.fields(),
        hash_keys: RandomState::new(),
        differences: 0,
        warnings: Tally::default(),
        reading: Side::First,
    };
    match diff.dumps(first, &second, selector) {
        Ok(first_tail) => {
            Ok(Compared { differences: diff.differences, warnings: diff.warnings, tails: [first_tail, second_tail] })
        }
        Err(error) => Err(Failed { side: diff.reading, error }),
    }
}

fn hash_text(hasher: &mut DefaultHasher, text: &Text<'_>) -> Result<()> {
    hasher.write_u64(text.size());
    text.pieces(&mut |piece| {
        hasher.write(piece);
        Ok(())
    })
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ElementHash {
    name: u64,
    /// Of the value and the expiry.
    content: u64,
}

/// A collection as hashes: a list's in its own order, any other's sorted.
struct Digest {
    elements: Vec<ElementHash>,
    extra: Extra,
}

type Digested<'a> = (&'a mut dyn Elements, &'a Digest);

impl Diff<'_> {
    fn note(&mut self, sign: char, path: &str, detail: &str) -> Result<()> {
        self.differences += 1;
        Ok(writeln!(self.out, "{sign} {path}{detail}")?)
    }

    fn in_second<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.reading = Side::Second;
        let value = work(self)?;
        self.reading = Side::First;
        Ok(value)
    }

    fn dumps(&mut self, first: &Input, second: &Arc<Snapshot>, selector: &Selector) -> Result<Tail> {
        let is_selected = |key: &StoredKey| selector.accepts(key.db, &key.name, key.value.kind, key.meta.expires);
        // A bit for each key of the second dump.
        let mut matched = vec![0u64; second.index().key_count().div_ceil(64) as usize];
        let mut libraries = BTreeMap::new();
        let mut module_aux = Vec::new();
        let tail = walk(first, |walker, record| {
            match record {
                Record::Key if selector.accepts_current(walker)? => {
                    let (head, mut value) = walker.value();
                    let other = self.in_second(|_| blocking(|| second.find(head.db, &Ident::of_bytes(&head.name))))?;
                    let Some((ordinal, other)) = other.filter(|(_, key)| is_selected(key)) else {
                        self.note('-', &key_path(head.db, &head.name), "")?;
                        return Ok(ControlFlow::Continue(()));
                    };
                    matched[ordinal as usize / 64] |= 1 << (ordinal % 64);
                    other.value.open(|theirs| self.key(head, &mut value, &other, theirs))?;
                }
                Record::Function { code } => {
                    libraries.insert(function::library_name(&code).unwrap_or_default(), code);
                }
                Record::ModuleAux(aux) => module_aux.push(aux),
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        self.reading = Side::Second;
        let dbs: Vec<u32> = second.index().catalog.dbs.keys().copied().collect();
        for db in dbs {
            let is_unmatched = |ordinal: u64, _| matched[ordinal as usize / 64] & 1 << (ordinal % 64) == 0;
            let _ended = blocking(|| {
                second.each_key(db, 0, is_unmatched, |_, _, walker| {
                    let key = StoredKey::under(walker)?;
                    if is_selected(&key) {
                        self.note('+', &key_path(db, &key.name), "")?;
                    }
                    Ok(ControlFlow::Continue(()))
                })
            })?;
        }
        if selector.is_everything() {
            self.functions(libraries, second)?;
            self.module_aux([module_aux, blocking(|| Summary::of(second))?.module_aux])?;
        }
        Ok(tail)
    }

    /// They have no path, and may hold what changes with every save, so a difference is only warned of.
    fn module_aux(&mut self, sides: [Vec<Module>; 2]) -> Result<()> {
        let mut hashed = [BTreeSet::new(), BTreeSet::new()];
        for (records, hashes) in sides.iter().zip(&mut hashed) {
            for aux in records {
                hashes.insert((module::name_of(aux.id), self.module_hash(aux)?));
            }
        }
        let names: BTreeSet<&String> = hashed[0].symmetric_difference(&hashed[1]).map(|(name, _)| name).collect();
        for name in names {
            let what = "warning: these modules' aux records, such as definitions of indexes, differ as stored";
            self.warnings.add(what, || Some(name.clone()));
        }
        Ok(())
    }

    fn functions(&mut self, mut ours: BTreeMap<Vec<u8>, Vec<u8>>, second: &Arc<Snapshot>) -> Result<()> {
        let path = function::library_path;
        let store = Store::new(second.clone(), Values::DEFAULT_LIMIT);
        for library in blocking(|| store.data().functions())?.iter() {
            match ours.remove(library.name()) {
                Some(code) if code == *library.code => {}
                Some(_) => self.note('~', &path(library.name()), "")?,
                None => self.note('+', &path(library.name()), "")?,
            }
        }
        for name in ours.keys() {
            self.note('-', &path(name), "")?;
        }
        Ok(())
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
        if head.meta.key_meta != other.meta.key_meta {
            self.note('~', &path(), "\tmetadata")?;
        }
        let kind = ours.exact_kind()?;
        if kind != other.value.kind {
            return self.note('~', &path(), &format!("\ttype {kind} -> {}", other.value.kind));
        }
        if kind.is_collection() {
            let old_expiries = MemberExpiries::of(ours, self.formats[0])?;
            let new_expiries = self.in_second(|diff| MemberExpiries::of(theirs, diff.formats[1]))?;
            let fields = self.fields;
            fields.with_members(&old_expiries, &mut Data::Collection(ours), |old| {
                fields.with_members(&new_expiries, &mut Data::Collection(theirs), |new| match (old, new) {
                    (Data::Collection(old), Data::Collection(new)) => self.collections(&path, *old, *new),
                    _ => Ok(()),
                })
            })?;
        } else {
            let old = self.scalar_hash(ours)?;
            let new = self.in_second(|diff| diff.scalar_hash(theirs))?;
            if old != new {
                self.note('~', &path(), "")?;
                if matches!(ours.data(&mut Vec::new())?, Data::Module(module) if !vector_set::is_known(&module)) {
                    let what = "warning: these module values differ as stored, and only their module can tell if their data does";
                    self.warnings.add(what, || Some(path()));
                }
            }
        }
        Ok(())
    }

    fn collections(
        &mut self,
        path: &dyn Fn() -> String,
        ours: &mut dyn Elements,
        theirs: &mut dyn Elements,
    ) -> Result<()> {
        let old = self.digest(ours)?;
        let new = self.in_second(|diff| diff.digest(theirs))?;
        if old.extra != new.extra {
            self.note('~', &path(), if ours.kind() == Kind::Stream { "/.stream" } else { "\tcursor" })?;
        }
        if old.elements != new.elements {
            self.elements(&path(), (ours, &old), (theirs, &new))?;
        }
        Ok(())
    }

    fn scalar_hash(&self, value: &mut Encoded<'_>) -> Result<u64> {
        let mut hasher = self.hash_keys.build_hasher();
        match value.data(&mut Vec::new())? {
            Data::String(text) => hash_text(&mut hasher, &text)?,
            Data::Json(text) => match serde_json::from_slice::<serde_json::Value>(&text) {
                Ok(document) => document.to_string().hash(&mut hasher),
                Err(_) => text.hash(&mut hasher),
            },
            Data::Module(module) if vector_set::is_known(&module) => {
                // In any order, and without the graph, which a server rearranges.
                let mut sum = 0u64;
                let add = &mut |vector: &Vector| sum = sum.wrapping_add(self.hash_keys.hash_one(vector));
                vector_set::read(&module, add)?.hash(&mut hasher);
                hasher.write_u64(sum);
            }
            Data::Module(module) => return self.module_hash(&module),
            Data::Collection(_) => {}
        }
        Ok(hasher.finish())
    }

    fn module_hash(&self, value: &Module) -> Result<u64> {
        let mut hasher = self.hash_keys.build_hasher();
        hasher.write_u64(value.id);
        value.each_item(&mut |tag, item| {
            hash_text(&mut hasher, item)?;
            hasher.write_u64(tag);
            Ok(())
        })?;
        Ok(hasher.finish())
    }

    /// A list item's position is not part of it: see [`Diff::elements`].
    fn hashes(&self, element: &Element<'_>) -> Result<ElementHash> {
        let mut hasher = self.hash_keys.build_hasher();
        element.expires.hash(&mut hasher);
        match &element.value {
            Value::None => {}
            Value::Text(text) => hash_text(&mut hasher, text)?,
            // Small sorted sets store -0 as 0.
            Value::Score(score) => hasher.write_u64((score + 0.0).to_bits()),
            Value::Fields(fields) if matches!(element.name, Name::Id(_)) => fields.hash(&mut hasher),
            // Those of a path have no order.
            Value::Fields(fields) => fields.iter().collect::<BTreeSet<_>>().hash(&mut hasher),
        }
        let name = if matches!(element.name, Name::Position(_)) { 0 } else { self.hash_keys.hash_one(&element.name) };
        Ok(ElementHash { name, content: hasher.finish() })
    }

    fn digest(&self, value: &mut dyn Elements) -> Result<Digest> {
        let mut elements = Vec::new();
        let mut first_id = None;
        value.each(&mut |element| {
            if let Name::Id(id) = element.name {
                first_id.get_or_insert(id);
            }
            elements.push(self.hashes(element)?);
            Ok(())
        })?;
        if value.kind() != Kind::List {
            elements.sort_unstable();
        }
        let mut extra = value.extra()?;
        if let Extra::Stream(meta) = &mut extra {
            **meta = meta.normalised(Span { length: elements.len() as u64, first_id: first_id.unwrap_or_default() });
        }
        Ok(Digest { elements, extra })
    }

    /// In a list, what lies between the common start and the common end counts as changed, so one insertion is one line.
    fn elements<'a>(&mut self, key: &str, old: Digested<'a>, new: Digested<'a>) -> Result<()> {
        let (old_value, Digest { elements: a, .. }) = old;
        let (new_value, Digest { elements: b, .. }) = new;
        let start = a.iter().zip(b).take_while(|(a, b)| a == b).count();
        let end = a[start..].iter().rev().zip(b[start..].iter().rev()).take_while(|(a, b)| a == b).count();
        for (side, value, own, others) in [(Side::First, old_value, a, b), (Side::Second, new_value, b, a)] {
            self.reading = side;
            value.each(&mut |element| {
                let hash = self.hashes(element)?;
                let counterpart = match element.name {
                    Name::Position(position) => match position.index().unwrap_or(0) as usize {
                        index if index < start || index >= own.len() - end => return Ok(()),
                        index => others[..others.len() - end].get(index),
                    },
                    _ => others.binary_search_by_key(&hash.name, |other| other.name).ok().map(|at| &others[at]),
                };
                let sign = match (side, counterpart) {
                    (Side::First, None) => '-',
                    (Side::Second, None) => '+',
                    // Both walks meet a changed element; the first reports it.
                    (Side::First, Some(other)) if other.content != hash.content => '~',
                    _ => return Ok(()),
                };
                self.note(sign, &format!("{key}/{}", element_name(&element.name, 0)), "")
            })?;
        }
        self.reading = Side::First;
        Ok(())
    }
}
