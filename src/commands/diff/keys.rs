//! Comparing a key of the first dump with the key of the same name in the second, and reporting what differs.

use std::io::Write;

use super::difference::{Aspect, ChangeKind, Difference, KeyName, ShownValue, Side, Stamp, Subject};
use super::hashing::Hashing;
use super::stat::PrefixStats;
use super::{lines, records};
use crate::codec::{DecodedView, DecoderRule, NamedCodecs, codecs_for, modules};
use crate::commands::segments::Splitter;
use crate::dataset::lifetime::Lifetime;
use crate::dataset::select::Expiries;
use crate::index::{Ordinal, StoredKey};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Fault, Format, KeyHead, Result, ValueReader, vector_set};
use crate::tally::Tally;

/// The names of at most this many differing keys are held for a second look.
pub(super) const MOST_SUSPECTS: usize = 2_000_000;

#[derive(Default)]
pub(crate) struct DiffOptions<'a> {
    /// Whether values are compared and shown by what they decode to.
    pub(crate) decodes: bool,
    pub(crate) rules: &'a [DecoderRule],
    pub(crate) shows_values: bool,
    pub(crate) is_json: bool,
    /// If this is set, counts by prefix are written in place of the differences.
    pub(crate) stat: Option<Splitter<'a>>,
    /// The file name of the one element to compare in each key.
    pub(crate) element: Option<&'a [u8]>,
    /// This is set if the second dump is a backup in a timeline.
    pub(crate) stamp: Option<Stamp<'a>>,
    /// Two expiries count as the same if they are at most this many milliseconds apart.
    pub(crate) ttl_tolerance: u64,
    /// Whether the names of the keys that differ are returned, and nothing is written.
    pub(crate) only_collects: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DiffWarning {
    SameWhenDecoded,
    ModuleValuesDiffer,
    AuxRecordsDiffer,
    Undecoded { why: String },
    PartlyUndecoded { why: String },
    PrefixesCut { depth: usize },
    TooManyToRecheck,
    AboutToExpire,
}

#[derive(Default)]
pub(crate) struct DiffTotals {
    pub(crate) differences: u64,
    pub(crate) warnings: Tally<DiffWarning>,
    pub(crate) stat: PrefixStats,
    pub(crate) suspects: Vec<(u32, Vec<u8>)>,
    /// The keys of the second dump whose names are also in the first.
    pub(crate) matched: Vec<Ordinal>,
    /// The dump that is being read, and to which an error would be attributed.
    pub(crate) reading: Side,
    /// Which file of the second dataset was read last.
    pub(crate) second_part: usize,
    /// The key whose value was last reported as changed, if the changes inside a key get one line.
    last_changed: Option<(u32, Vec<u8>)>,
}

pub(crate) struct KeyDiffer<'a> {
    pub(crate) out: &'a mut dyn Write,
    pub(crate) options: &'a DiffOptions<'a>,
    pub(crate) formats: [Format; 2],
    pub(crate) fields: Expiries,
    pub(crate) hashing: Hashing,
    pub(crate) found: &'a mut DiffTotals,
}

impl KeyDiffer<'_> {
    pub(crate) fn note(&mut self, mut difference: Difference<'_>) -> Result<()> {
        let DiffOptions { stamp, element, shows_values, is_json, .. } = self.options;
        // A history spans many backups, so by default it says only that a collection has changed.
        if let Subject::Element(key, _) | Subject::StreamFile(key) = difference.subject
            && stamp.is_some()
            && !(element.is_some() || *shows_values || *is_json)
        {
            if self
                .found
                .last_changed
                .replace((key.db, key.name.to_vec()))
                .is_some_and(|(db, name)| db == key.db && name == key.name)
            {
                return Ok(());
            }
            difference = Difference::new(ChangeKind::Changed, Subject::Key(key), Aspect::Value);
        }
        self.found.differences += 1;
        if self.options.only_collects {
            let suspects = &mut self.found.suspects;
            if let Some(KeyName { db, name }) = difference.subject.key()
                && suspects.len() < MOST_SUSPECTS
                && suspects.last().is_none_or(|last| (last.0, &last.1[..]) != (db, name))
            {
                suspects.push((db, name.to_vec()));
            }
            return Ok(());
        }
        if let Some(splitter) = &self.options.stat {
            self.found.stat.count(&difference, splitter);
            return Ok(());
        }
        let write = if self.options.is_json { records::write } else { lines::write };
        let form = (self.options.stamp, self.decoding());
        write(self.out, difference, form, &mut self.found.reading)
    }

    /// Returns the codecs that are named for the present key, if values are decoded at all.
    pub(super) fn decoding(&self) -> Option<NamedCodecs> {
        self.options.decodes.then(|| self.hashing.named.clone())
    }

    pub(super) fn are_expiries_same(&self, old: Option<i64>, new: Option<i64>) -> bool {
        old == new || old.zip(new).is_some_and(|(old, new)| old.abs_diff(new) <= self.options.ttl_tolerance)
    }

    /// Whether something that only the second side has may have expired on the first, because a copy's expiry is a little
    /// later. What the second side lacks is never excused, as it may have been lost.
    pub(super) fn outlives_original(&mut self, change: ChangeKind, subject: Subject<'_>, expires: Option<i64>) -> bool {
        let Expiries::HideUpTo(now) = self.fields else { return false };
        let outlives =
            change == ChangeKind::Added && self.options.ttl_tolerance > 0 && self.are_expiries_same(expires, Some(now));
        if outlives {
            self.found.warnings.add(DiffWarning::AboutToExpire, || Some(subject.path()));
        }
        outlives
    }

    pub(crate) fn in_second<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.found.reading = Side::Second;
        let value = work(self)?;
        self.found.reading = Side::First;
        Ok(value)
    }

    /// Reports a key that exists only in the dump that is being read.
    pub(crate) fn one_sided_key(
        &mut self,
        change: ChangeKind,
        head: &KeyHead,
        value: &mut ValueReader<'_>,
    ) -> Result<()> {
        self.hashing.named = codecs_for(self.options.rules, &head.name).clone();
        let subject = Subject::Key(KeyName { db: head.db, name: &head.name });
        if let Some(wanted) = self.options.element {
            let found = self.element_in(wanted, value)?;
            let sides = if change == ChangeKind::Removed { [found, None] } else { [None, found] };
            return self.one_element(head, sides);
        }
        if self.outlives_original(change, subject, head.meta.expires) {
            return Ok(());
        }
        let format = self.formats[self.found.reading as usize];
        let expires = if self.options.stamp.is_some() { Lifetime::of(&head.meta, value, format)?.end } else { None };
        if !self.options.shows_values {
            return self.note(Difference::one_sided(change, subject, None, expires));
        }
        let expiries = MemberExpiries::of(value, format)?;
        self.fields.with_members(&expiries, &mut value.data(&mut Vec::new())?, |data| {
            self.warn_if_shown_undecoded(subject, data)?;
            self.note(Difference::one_sided(change, subject, Some(ShownValue::of_key(data, self.decoding())?), expires))
        })
    }

    pub(crate) fn key(
        &mut self,
        head: &KeyHead,
        ours: &mut ValueReader<'_>,
        other: &StoredKey,
        theirs: &mut ValueReader<'_>,
    ) -> Result<()> {
        self.hashing.named = codecs_for(self.options.rules, &head.name).clone();
        if let Some(wanted) = self.options.element {
            let sides = [self.element_in(wanted, ours)?, self.in_second(|diff| diff.element_in(wanted, theirs))?];
            return self.one_element(head, sides);
        }
        let key = KeyName { db: head.db, name: &head.name };
        let changed = |aspect: Aspect| Difference::new(ChangeKind::Changed, Subject::Key(key), aspect);
        if !self.are_expiries_same(head.meta.expires, other.meta.expires) {
            self.note(changed(Aspect::Expiry([head.meta.expires, other.meta.expires])))?;
        }
        if head.meta.key_meta != other.meta.key_meta {
            self.note(changed(Aspect::Metadata))?;
        }
        let kinds = [ours.exact_kind()?, other.value.kind];
        if kinds[0] != kinds[1] && !self.options.shows_values {
            return self.note(changed(Aspect::Type(kinds)));
        }
        let (fields, mut old_scratch, mut new_scratch) = (self.fields, Vec::new(), Vec::new());
        let old_expiries = MemberExpiries::of(ours, self.formats[0])?;
        let mut old = ours.data(&mut old_scratch)?;
        self.found.reading = Side::Second;
        let new_expiries = MemberExpiries::of(theirs, self.formats[1])?;
        let mut new = theirs.data(&mut new_scratch)?;
        self.found.reading = Side::First;
        fields.with_members(&old_expiries, &mut old, |old| {
            fields.with_members(&new_expiries, &mut new, |new| match kinds[0] == kinds[1] {
                true => self.values(key, old, new),
                false => {
                    self.warn_if_shown_undecoded(Subject::Key(key), old)?;
                    self.in_second(|diff| diff.warn_if_shown_undecoded(Subject::Key(key), new))?;
                    self.changed_value(key, Aspect::Type(kinds), old, new)
                }
            })
        })
    }

    /// Compares two values of the same type.
    fn values(&mut self, key: KeyName<'_>, old: &mut Data<'_>, new: &mut Data<'_>) -> Result<()> {
        let noted = self.found.differences;
        match (&mut *old, &mut *new) {
            (Data::Collection(old), Data::Collection(new)) => self.collections(key, *old, *new)?,
            (old, new) => self.files(key, old, new)?,
        }
        // Decoding can hide a difference: a tuple and a list look the same, for example.
        if self.options.decodes && self.found.differences == noted {
            let stored = self.hashing.decoding(false);
            if stored.value(old)? != self.in_second(|_| stored.value(new))? {
                self.found.warnings.add(DiffWarning::SameWhenDecoded, || Some(Subject::Key(key).path()));
            }
        }
        Ok(())
    }

    /// Compares two values of the same type that are not collections.
    fn files(&mut self, key: KeyName<'_>, old: &mut Data<'_>, new: &mut Data<'_>) -> Result<()> {
        if self.hashing.value(old)? == self.in_second(|diff| diff.hashing.value(new))? {
            return Ok(());
        }
        let subject = Subject::Key(key);
        let decodes = self.options.decodes;
        match old {
            Data::Module(module) if vector_set::is_known(module) => {}
            Data::Module(module) if !decodes || modules::known(module).is_none() => {
                self.found.warnings.add(DiffWarning::ModuleValuesDiffer, || Some(subject.path()));
            }
            _ if decodes => self.warn_if_undecoded(
                subject,
                [DecodedView::of_key(old, &self.hashing.named), DecodedView::of_key(new, &self.hashing.named)],
            )?,
            _ => {}
        }
        self.changed_value(key, Aspect::Value, old, new)
    }

    fn changed_value(
        &mut self,
        key: KeyName<'_>,
        aspect: Aspect,
        old: &mut Data<'_>,
        new: &mut Data<'_>,
    ) -> Result<()> {
        let mut difference = Difference::new(ChangeKind::Changed, Subject::Key(key), aspect);
        if self.options.shows_values {
            difference.bodies =
                [Some(ShownValue::of_key(old, self.decoding())?), Some(ShownValue::of_key(new, self.decoding())?)];
        }
        self.note(difference)
    }

    /// Warns about the parts that cannot be decoded in a key that is shown whole, without being compared.
    fn warn_if_shown_undecoded(&mut self, subject: Subject<'_>, data: &mut Data<'_>) -> Result<()> {
        match (data, subject) {
            _ if !self.options.decodes => Ok(()),
            (Data::Collection(elements), Subject::Key(key)) => elements.each(&mut |element| {
                self.warn_if_undecoded(
                    Subject::Element(key, &element.name),
                    [DecodedView::of_element(element, &self.hashing.named)],
                )
            }),
            (data, _) => self.warn_if_undecoded(subject, [DecodedView::of_key(data, &self.hashing.named)]),
        }
    }

    pub(crate) fn warn_if_undecoded<const N: usize>(
        &mut self,
        subject: Subject<'_>,
        sides: [Result<DecodedView>; N],
    ) -> Result<()> {
        for shown in sides {
            let warning = match shown {
                Ok(DecodedView { problem: None, .. }) => continue,
                Ok(DecodedView { problem: Some(problem), .. }) => {
                    DiffWarning::PartlyUndecoded { why: problem.to_string() }
                }
                Err(error) if matches!(error.fault(), Fault::Unfit(_)) => {
                    DiffWarning::Undecoded { why: error.fault().to_string() }
                }
                Err(error) => return Err(error),
            };
            self.found.warnings.add(warning, || Some(subject.path()));
            break;
        }
        Ok(())
    }
}
