//! The hash templates that a file has defined so far. A `Source` owns them, so that every reader of the file finds them.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use crate::rdb::error::{Error, Result};

#[derive(Debug)]
pub struct Template {
    pub(crate) id: u64,
    /// The offset of the body of the template's record.
    pub(crate) at: u64,
    /// The field names, sorted by length and then by bytes.
    pub(crate) names: Vec<Vec<u8>>,
    /// The first offset at which the same ID is defined with other names, as by a second dump in the file. A salvage
    /// must not trust the template from there on.
    contested_at: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Templates(RwLock<HashMap<u64, Arc<Template>>>);

impl Template {
    pub(crate) fn new(id: u64, at: u64, names: Vec<Vec<u8>>) -> Arc<Self> {
        Arc::new(Self { id, at, names, contested_at: AtomicU64::new(u64::MAX) })
    }
}

impl Templates {
    /// Adds the template whose record's body starts at `at`. Fails if another record has defined the same ID.
    pub(crate) fn define(&self, id: u64, at: u64, names: Vec<Vec<u8>>) -> Result<Arc<Template>> {
        let known = self.0.write().entry(id).or_insert_with(|| Template::new(id, at, names.clone())).clone();
        if known.names != names {
            known.contested_at.fetch_min(at, Ordering::Relaxed);
        }
        if known.at != at {
            return Err(Error::damaged(format!("the hash template {id} is defined twice")));
        }
        Ok(known)
    }

    /// The template that `id` means for a value at the offset `at`. Another reader may be further along in the file, so
    /// a template that is only defined after `at` does not count.
    pub(crate) fn find(&self, id: u64, at: u64) -> Option<Arc<Template>> {
        let found = self.0.read().get(&id).cloned();
        found.filter(|template| (template.at..template.contested_at.load(Ordering::Relaxed)).contains(&at))
    }
}
