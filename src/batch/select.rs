//! Which keys a job is about.

use crate::rdb::{Kind, Result, Walker};
use crate::text::glob::Glob;

/// A key must match one of each list that is not empty.
#[derive(Clone, Debug, Default)]
pub struct Selector {
    pub dbs: Vec<u32>,
    pub globs: Vec<Glob>,
    pub kinds: Vec<Kind>,
    /// Whether a key must have expired by `now`, or must not have.
    pub expired: Option<bool>,
    pub now: i64,
}

impl Selector {
    #[inline]
    pub fn is_everything(&self) -> bool {
        self.dbs.is_empty() && self.globs.is_empty() && self.kinds.is_empty() && self.expired.is_none()
    }

    pub fn accepts(&self, db: u32, name: &[u8], kind: Kind, expires: Option<i64>) -> bool {
        (self.dbs.is_empty() || self.dbs.contains(&db))
            && (self.kinds.is_empty() || self.kinds.contains(&kind))
            && self.expired.is_none_or(|wanted| wanted == expires.is_some_and(|ms| ms <= self.now))
            && (self.globs.is_empty() || self.globs.iter().any(|glob| glob.matches(name)))
    }

    #[inline]
    pub fn accepts_current(&self, walker: &mut Walker) -> Result<bool> {
        let (head, mut value) = walker.value();
        Ok(self.is_everything() || self.accepts(head.db, &head.name, value.exact_kind()?, head.meta.expires))
    }
}
