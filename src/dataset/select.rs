//! Which keys a job is about.

use std::ops::RangeInclusive;

use super::bounds::Bounds;
use super::key_list::KeyList;
use super::lifetime::Lifetime;
use crate::index::StoredKey;
use crate::rdb::element::Visit;
use crate::rdb::encode::check_element;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Element, Elements, Extra, Format, KeyHead, Kind, Name, Result, Walker, quoted, slot};
use crate::server::copy::Wanted;
use crate::sys::flag::SeenFlag;
use crate::text::glob::Glob;
use crate::text::java_names;
use crate::text::names::{self, Ident};

/// A pattern for key names, and whether it has met one.
#[derive(Debug)]
pub struct KeyPattern {
    glob: Glob,
    has_matched: SeenFlag,
    /// Whether it has matched a name itself, and not only the text of one that Java has serialised.
    has_matched_bytes: SeenFlag,
}

impl KeyPattern {
    pub(crate) fn new(pattern: &[u8]) -> Self {
        Self { glob: Glob::new(pattern), has_matched: SeenFlag::default(), has_matched_bytes: SeenFlag::default() }
    }

    fn matches(&self, name: &[u8]) -> bool {
        let is_match = java_names::is_match(&self.glob, name);
        if is_match {
            self.has_matched.raise();
            if !name.starts_with(java_names::MAGIC) {
                self.has_matched_bytes.raise();
            }
        }
        is_match
    }

    /// Returns the one name that the pattern matches, if it has no wildcards.
    fn exact_name(&self) -> Option<ExactName> {
        let (mut name, mut bytes) = (Vec::new(), self.glob.pattern().iter());
        while let Some(byte) = bytes.next() {
            name.push(*if *byte == b'\\' { bytes.next().unwrap_or(byte) } else { byte });
        }
        (self.glob.is_literal() && self.glob.matches(&name))
            .then(|| ExactName { db: None, ident: Ident::of_bytes(&name) })
    }

    /// What to tell someone whose pattern matched nothing, if it looks like a path that `ls` printed.
    fn hint(&self) -> Option<String> {
        if self.has_matched.is_raised() {
            return None;
        }
        let given = self.glob.pattern();
        let mut name = given;
        if let Some(slash) = memchr::memchr(b'/', given)
            && names::parse_db(&given[..slash]).is_some()
        {
            name = &given[slash + 1..];
        }
        let raw = match names::parse(name) {
            Some(names::Ident::Cut(_)) => "the whole name".to_owned(),
            _ => quoted(&names::unescape(name).filter(|raw| raw != given)?),
        };
        Some(format!(
            "no key matches {}; patterns match a key's raw name, without dbN/ and %XX escapes, so try {raw}",
            quoted(given)
        ))
    }
}

/// A key's name, and its db if only one is meant.
#[derive(Clone, Debug)]
pub struct ExactName {
    pub db: Option<u32>,
    pub ident: Ident,
}

impl ExactName {
    /// Returns this, followed by the names that Java serialises from the same text.
    pub(crate) fn with_java_spellings(self) -> Vec<Self> {
        self.ident.with_java_spellings().into_iter().map(|ident| Self { db: self.db, ident }).collect()
    }

    #[inline]
    fn is(&self, db: u32, name: &[u8]) -> bool {
        let is_named = match &self.ident {
            Ident::Whole(whole) => whole.bytes() == name,
            cut => cut.matches(&Name::Bytes(name.into())),
        };
        is_named && self.db.is_none_or(|wanted| wanted == db)
    }
}

/// Which names are also taken as Java would serialise them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spellings {
    All,
    /// Once a key has the very name, a shard that could only have its serialised spelling is not missed.
    UnlessFound,
}

impl Spellings {
    pub(super) fn are_wanted(self, is_found: &SeenFlag) -> bool {
        self == Self::All || !is_found.is_raised()
    }
}

/// What a command asks of a dataset. It decides which keys a scan visits, and which gaps matter.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) selector: &'a Selector,
    /// Whether the command is about the keys that the selector does not accept.
    pub(crate) is_inverted: bool,
    /// Whether the scan has to read every key, even if an index could lead it to the selected ones.
    pub(crate) reads_all: bool,
    /// Whether the command also wants the records that are not keys, such as function libraries.
    pub(crate) has_records: bool,
}

impl<'a> Scope<'a> {
    pub(crate) fn keys(selector: &'a Selector) -> Self {
        Self { selector, is_inverted: false, reads_all: false, has_records: false }
    }

    /// The selected keys, and the other records too unless the user has selected some keys.
    pub(crate) fn data(selector: &'a Selector) -> Self {
        Self { has_records: selector.takes_records(), ..Self::keys(selector) }
    }

    /// Whether a key of this name is in the scope, or would be if it had the right value.
    #[inline]
    pub(crate) fn may_take(&self, db: u32, name: &[u8]) -> bool {
        let is_named = self.selector.accepts_name(db, name);
        is_named != self.is_inverted || (is_named && self.selector.looks_beyond_names())
    }

    /// Returns the slots that the keys in the scope can be in.
    pub(crate) fn slots(&self) -> Vec<RangeInclusive<u16>> {
        let of_name = |name: &ExactName| match &name.ident {
            Ident::Whole(whole) => slot::of(whole.bytes())..=slot::of(whole.bytes()),
            Ident::Cut(_) => 0..=slot::SLOTS - 1,
        };
        match self.selector.names_with(slot::SLOTS.into(), Spellings::UnlessFound) {
            Some(names) if !self.is_inverted => names.iter().map(of_name).collect(),
            None if !self.is_inverted && !self.selector.slots.is_empty() => self.selector.slots.clone(),
            _ => vec![0..=slot::SLOTS - 1],
        }
    }
}

/// A key must match one of each list that is not empty.
#[derive(Debug, Default)]
pub struct Selector {
    pub dbs: Vec<u32>,
    pub patterns: Vec<KeyPattern>,
    pub kinds: Vec<Kind>,
    pub slots: Vec<RangeInclusive<u16>>,
    pub listed: Option<KeyList>,
    /// The names that the one key of `get` or `history` may have, with the one that was given first.
    pub one_key: Vec<ExactName>,
    /// Whether a key must have expired by `now`, or must not have.
    pub expired: Option<bool>,
    pub bounds: Bounds,
    pub now: i64,
    /// Whether the records that are not keys are wanted, although only some keys are.
    pub keeps_records: bool,
}

impl Selector {
    #[inline]
    pub(crate) fn is_everything(&self) -> bool {
        self.has_only_bounds() && self.bounds.is_open()
    }

    pub(crate) fn takes_records(&self) -> bool {
        self.keeps_records || self.is_everything()
    }

    /// Returns what has to be copied from a server to answer for these keys.
    pub(crate) fn wanted(&self) -> Wanted {
        let whole = |name: ExactName| Some((name.db, name.ident.whole()?.to_vec()));
        let names = self.exact_names(usize::MAX).and_then(|names| names.into_iter().map(whole).collect());
        Wanted { dbs: self.dbs.clone(), names, is_second_look: false }
    }

    #[inline]
    fn has_only_bounds(&self) -> bool {
        self.dbs.is_empty()
            && self.patterns.is_empty()
            && self.kinds.is_empty()
            && self.expired.is_none()
            && self.slots.is_empty()
            && self.listed.is_none()
            && self.one_key.is_empty()
    }

    /// Whether it may take one of two keys that have the same name.
    pub(crate) fn looks_beyond_names(&self) -> bool {
        !self.kinds.is_empty() || self.expired.is_some() || !self.bounds.is_open()
    }

    /// Hiding what has expired goes for hash fields too.
    #[inline]
    pub(crate) fn fields(&self) -> Expiries {
        if self.expired == Some(false) { Expiries::HideUpTo(self.now) } else { Expiries::Keep }
    }

    pub(crate) fn hides(&self, element: &Element<'_>) -> bool {
        self.expired == Some(false) && element.expires.is_some_and(|ms| ms <= self.now)
    }

    #[inline]
    pub(crate) fn accepts_db(&self, db: u32) -> bool {
        self.dbs.is_empty() || self.dbs.contains(&db)
    }

    #[inline]
    fn accepts_slot_of(&self, name: &[u8]) -> bool {
        if self.slots.is_empty() {
            return true;
        }
        let slot = slot::of(name);
        self.slots.iter().any(|range| range.contains(&slot))
    }

    #[inline]
    fn matches_patterns(&self, name: &[u8]) -> bool {
        let mut is_match = self.patterns.is_empty();
        for pattern in &self.patterns {
            // Each pattern has to learn whether it matches any key, even one that another pattern has taken.
            if !is_match || !pattern.has_matched.is_raised() {
                is_match |= pattern.matches(name);
            }
        }
        is_match
    }

    #[inline]
    pub(crate) fn accepts_name(&self, db: u32, name: &[u8]) -> bool {
        (self.one_key.is_empty() || self.one_key.iter().any(|wanted| wanted.is(db, name)))
            && self.listed.as_ref().is_none_or(|list| list.has(db, name))
            && self.accepts_db(db)
            && self.matches_patterns(name)
            && self.accepts_slot_of(name)
    }

    /// Returns which of the names in `one_key` an accepted key has. Of several keys, the lowest rank is meant.
    pub(crate) fn rank_of(&self, db: u32, name: &[u8]) -> usize {
        self.one_key.iter().position(|wanted| wanted.is(db, name)).unwrap_or(0)
    }

    /// Apart from the bounds and the expiry, which may need the value.
    pub(crate) fn accepts_name_and_kind(&self, db: u32, name: &[u8], kind: Kind) -> bool {
        self.accepts_name(db, name) && (self.kinds.is_empty() || self.kinds.contains(&kind))
    }

    /// `lifetime` is asked only if it matters.
    pub(crate) fn accepts_expiry(&self, lifetime: impl FnOnce() -> Result<Lifetime>) -> Result<bool> {
        let Some(wanted) = self.expired else { return Ok(true) };
        Ok(wanted == lifetime()?.end.is_some_and(|ms| ms <= self.now))
    }

    /// Whether it names its keys one by one, so that each of them is expected in the result.
    pub(crate) fn is_exact(&self) -> bool {
        let are_literal = self.patterns.iter().all(|pattern| pattern.glob.is_literal());
        self.listed.is_some() || (!self.patterns.is_empty() && are_literal)
    }

    /// Returns the only names that it can accept, unless it takes patterns or has more than `most` names.
    pub(crate) fn exact_names(&self, most: usize) -> Option<Vec<ExactName>> {
        self.names_with(most, Spellings::All)
    }

    fn names_with(&self, most: usize, spellings: Spellings) -> Option<Vec<ExactName>> {
        if !self.one_key.is_empty() {
            return Some(self.one_key.clone());
        }
        if let Some(list) = &self.listed {
            return list.names(most, spellings);
        }
        let mut names = Vec::new();
        for pattern in &self.patterns {
            let name = pattern.exact_name()?;
            names.extend(if spellings.are_wanted(&pattern.has_matched_bytes) {
                name.with_java_spellings()
            } else {
                vec![name]
            });
        }
        (1..=most).contains(&self.patterns.len()).then_some(names)
    }

    /// The first key that is named exactly and is not in the selected dbs. Ask once the keys have been walked.
    pub(crate) fn missing_name(&self) -> Option<&[u8]> {
        let is_missing = |pattern: &&KeyPattern| pattern.glob.is_literal() && !pattern.has_matched.is_raised();
        self.patterns.iter().find(is_missing).map(|pattern| pattern.glob.pattern())
    }

    /// Ask once the keys have been walked.
    pub(crate) fn hints(&self) -> impl Iterator<Item = String> {
        self.patterns.iter().filter_map(KeyPattern::hint).chain(self.listed.as_ref().and_then(KeyList::hint))
    }

    #[inline]
    pub(crate) fn accepts_current_head(&self, walker: &mut Walker) -> Result<bool> {
        if self.has_only_bounds() {
            return Ok(true);
        }
        let is_named = self.accepts_name(walker.key.db, &walker.key.name);
        if is_named && (!self.kinds.is_empty() || self.expired.is_some()) {
            return self.accepts_kind_and_expiry(walker);
        }
        Ok(is_named)
    }

    fn accepts_kind_and_expiry(&self, walker: &mut Walker) -> Result<bool> {
        let format = walker.format;
        let (head, mut value) = walker.value();
        Ok((self.kinds.is_empty() || self.kinds.contains(&value.exact_kind()?))
            && self.accepts_expiry(|| Lifetime::of(&head.meta, &mut value, format))?)
    }

    #[inline]
    pub(crate) fn accepts_current(&self, walker: &mut Walker) -> Result<bool> {
        Ok(self.accepts_current_head(walker)? && self.bounds.hold_current(walker)?)
    }

    pub(crate) fn accepts_stored_head(&self, key: &StoredKey, format: Format) -> Result<bool> {
        Ok(self.accepts_name_and_kind(key.db, &key.name, key.value.kind)
            && self.accepts_expiry(|| key.value.open(|value| Lifetime::of(&key.meta, value, format)))?)
    }
}

/// What becomes of the elements that have an expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expiries {
    Keep,
    Clear,
    HideUpTo(i64),
    /// Hides those that have expired by this time, if the format would lose their expiry and so bring them back.
    HideUnheld(i64, Format),
}

impl Expiries {
    /// Hands the walker's key to `work`. `scratch` may end up holding a string.
    #[inline]
    pub(crate) fn with_key<T>(
        self,
        walker: &mut Walker,
        scratch: &mut Vec<u8>,
        work: impl FnOnce(&KeyHead, &mut Data<'_>) -> Result<T>,
    ) -> Result<T> {
        let format = walker.format;
        let (head, mut value) = walker.value();
        let member_expiries = MemberExpiries::of(&mut value, format)?;
        self.with_members(&member_expiries, &mut value.data(scratch)?, |data| work(head, data))
    }

    /// As [`Self::apply`], once the elements have KeyDB's expiries.
    #[inline]
    pub(crate) fn with_members<T>(
        self,
        members: &MemberExpiries,
        data: &mut Data<'_>,
        work: impl FnOnce(&mut Data<'_>) -> Result<T>,
    ) -> Result<T> {
        members.apply(data, |data| self.apply(data, work))
    }

    #[inline]
    pub(crate) fn apply<T>(self, data: &mut Data<'_>, work: impl FnOnce(&mut Data<'_>) -> Result<T>) -> Result<T> {
        match data {
            Data::Collection(elements) if self != Self::Keep => {
                work(&mut Data::Collection(&mut Filtered { elements: *elements, expiries: self }))
            }
            _ => work(data),
        }
    }
}

struct Filtered<'a> {
    elements: &'a mut dyn Elements,
    expiries: Expiries,
}

impl Elements for Filtered<'_> {
    fn kind(&self) -> Kind {
        self.elements.kind()
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        let kind = self.kind();
        self.elements.each(&mut |element| match (self.expiries, element.expires) {
            (Expiries::Clear, Some(_)) => visit(&Element { expires: None, ..element.clone() }),
            (Expiries::HideUpTo(now), Some(ms)) if ms <= now => Ok(()),
            (Expiries::HideUnheld(now, format), Some(ms))
                if ms <= now && check_element(kind, element, format).is_err() =>
            {
                Ok(())
            }
            _ => visit(element),
        })
    }

    fn extra(&mut self) -> Result<Extra> {
        self.elements.extra()
    }
}
