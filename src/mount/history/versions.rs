//! The distinct versions of a key, for `.history`.

use std::num::NonZeroUsize;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use lru::LruCache;

use super::catalog::{Catalog, FRESH_FOR, Listing};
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

/// A search through one listing of the folder.
struct Search {
    listing: Arc<Listing>,
    /// When it ended, and its result.
    ending: OnceLock<(Instant, rdb::Result<Arc<Versions>>)>,
}

/// The latest searches, by the db and the file name of their keys.
pub(super) struct VersionCache(LruCache<(u32, Vec<u8>), Arc<Search>>);

impl Default for VersionCache {
    fn default() -> Self {
        Self(LruCache::new(KEPT))
    }
}

impl VersionCache {
    pub(super) fn of(&mut self, catalog: &Arc<Catalog>, db: u32, file_name: &[u8]) -> Result<Arc<Versions>> {
        let key = ExactName { db: Some(db), ident: names::parse(file_name).ok_or(Cause::NotFound)? };
        let (listing, catalog) = (catalog.listing()?, catalog.clone());
        // A result is used once even if a backup has changed meanwhile. Otherwise one that keeps growing would restart
        // the search for ever.
        let is_usable = |search: &&Arc<Search>| {
            search.ending.get().is_none_or(|(ended, _)| ended.elapsed() < 2 * FRESH_FOR)
                || search.listing.id() == listing.id()
        };
        let known = self.0.get(&(db, file_name.into())).filter(is_usable).cloned();
        let search = known.unwrap_or_else(|| Arc::new(Search { listing, ending: OnceLock::new() }));
        self.0.put((db, file_name.into()), search.clone());
        if let Some((_, versions)) = search.ending.get() {
            return Ok(versions.clone()?);
        }
        Err(Error::NotYet(Wait::new(move || {
            search.ending.get_or_init(|| {
                let versions = find(&search.listing, &catalog, key);
                (Instant::now(), versions)
            });
        })))
    }
}

fn find(listing: &Listing, catalog: &Catalog, key: ExactName) -> rdb::Result<Arc<Versions>> {
    let timeline: Vec<DatedBackup> = listing.backups.iter().map(|backup| backup.dated.clone()).collect();
    let (firsts, gaps) = history::versions(&timeline, &catalog.open_options(), key)?;
    let backups = firsts.iter().map(|backup| backup.name.clone()).collect();
    Ok(Arc::new(Versions { backups, gaps: gaps.found.iter().map(ToString::to_string).collect() }))
}
