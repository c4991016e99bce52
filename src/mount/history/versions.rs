//! The distinct versions of a key, for `.history`.

use std::num::NonZeroUsize;
use std::sync::{Arc, OnceLock};

use lru::LruCache;

use super::catalog::{Catalog, Listing};
use crate::commands::history;
use crate::dataset::select::ExactName;
use crate::dataset::timeline::DatedBackup;
use crate::index::Wait;
use crate::rdb;
use crate::text::names;
use crate::tree::{Cause, Error, Result};

const KEPT: NonZeroUsize = NonZeroUsize::new(256).unwrap();

pub(super) struct Versions {
    /// The names of the backups that first have them.
    pub(super) backups: Vec<String>,
    /// Why some backups were left out.
    pub(super) gaps: Vec<String>,
}

/// A listing's signature, a db and a key's file name.
type Question = (u64, u32, Vec<u8>);

pub(super) struct VersionCache(LruCache<Question, Arc<OnceLock<rdb::Result<Arc<Versions>>>>>);

impl Default for VersionCache {
    fn default() -> Self {
        Self(LruCache::new(KEPT))
    }
}

impl VersionCache {
    pub(super) fn of(&mut self, catalog: &Arc<Catalog>, db: u32, file_name: &[u8]) -> Result<Arc<Versions>> {
        let key = ExactName { db: Some(db), ident: names::parse(file_name).ok_or(Cause::NotFound)? };
        let (listing, catalog) = (catalog.listing()?, catalog.clone());
        let answer = self.0.get_or_insert((listing.signature, db, file_name.into()), Arc::default).clone();
        match answer.get() {
            Some(versions) => Ok(versions.clone()?),
            None => Err(Error::NotYet(Wait::new(move || _ = answer.get_or_init(|| find(&listing, &catalog, key))))),
        }
    }
}

fn find(listing: &Listing, catalog: &Catalog, key: ExactName) -> rdb::Result<Arc<Versions>> {
    let timeline: Vec<DatedBackup> = listing.backups.iter().map(|backup| backup.dated.clone()).collect();
    let (firsts, gaps) = history::versions(&timeline, &catalog.open_options(), key)?;
    let backups = firsts.iter().map(|backup| backup.name.clone()).collect();
    Ok(Arc::new(Versions { backups, gaps: gaps.found.iter().map(ToString::to_string).collect() }))
}
