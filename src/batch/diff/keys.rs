//! Comparing one key of the first dump with its namesake, element by element.

use std::io::Write;

use super::Side;
use super::hashing::{ElementHash, Hashing};
use crate::batch::select::Expiries;
use crate::batch::tally::Tally;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Elements, Encoded, Extra, Format, KeyHead, Kind, Name, Result, vector_set};
use crate::snapshot::{Ordinal, StoredKey};
use crate::text::names::{element_name, key_path};
use crate::text::time;

#[derive(Default)]
pub struct Found {
    pub differences: u64,
    pub warnings: Tally,
    /// The keys of the second dump that have a namesake in the first.
    pub matched: Vec<Ordinal>,
    /// The dump that is to blame if there is an error now.
    pub reading: Side,
}

pub struct Diff<'a> {
    pub out: &'a mut dyn Write,
    pub formats: [Format; 2],
    pub fields: Expiries,
    pub hashing: &'a Hashing,
    pub found: &'a mut Found,
}

/// A collection as hashes: a list's in its own order, any other's sorted.
struct Digest {
    elements: Vec<ElementHash>,
    extra: Extra,
}

type Digested<'a> = (&'a mut dyn Elements, &'a Digest);

impl Diff<'_> {
    pub fn note(&mut self, sign: char, path: &str, detail: &str) -> Result<()> {
        self.found.differences += 1;
        Ok(writeln!(self.out, "{sign} {path}{detail}")?)
    }

    pub fn in_second<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.found.reading = Side::Second;
        let value = work(self)?;
        self.found.reading = Side::First;
        Ok(value)
    }

    pub fn key(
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
            let old = self.hashing.value(&mut ours.data(&mut Vec::new())?)?;
            let new = self.in_second(|diff| diff.hashing.value(&mut theirs.data(&mut Vec::new())?))?;
            if old != new {
                self.note('~', &path(), "")?;
                if matches!(ours.data(&mut Vec::new())?, Data::Module(module) if !vector_set::is_known(&module)) {
                    let what = "warning: these module values differ as stored, and only their module can tell if their data does";
                    self.found.warnings.add(what, || Some(path()));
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

    fn digest(&self, value: &mut dyn Elements) -> Result<Digest> {
        let mut elements = Vec::new();
        let extra = self.hashing.elements(value, |hash| elements.push(hash))?;
        if value.kind() != Kind::List {
            elements.sort_unstable();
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
            self.found.reading = side;
            value.each(&mut |element| {
                let hash = self.hashing.element(element)?;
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
        self.found.reading = Side::First;
        Ok(())
    }
}
