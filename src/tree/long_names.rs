//! Remembers the full names behind the shortened file names that were shown, so that they can be created again.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::index::ByteLru;
use crate::text::names::{NameDigest, cut_digest};

const KEPT_BYTES: u64 = 16 << 20;

pub(crate) type Resolver = Box<dyn Fn(NameDigest) -> Option<Vec<u8>> + Send + Sync>;

/// The cache of full names. It has its own lock, because two mounts may ask each other at the same moment.
pub(crate) struct LongNames {
    shown: Mutex<ByteLru<NameDigest, Arc<Vec<u8>>>>,
    /// Asks this user's other mounts, so that a copy from one mount to another works.
    pub(crate) elsewhere: OnceLock<Resolver>,
}

impl Default for LongNames {
    fn default() -> Self {
        Self { shown: Mutex::new(ByteLru::new(KEPT_BYTES)), elsewhere: OnceLock::new() }
    }
}

impl LongNames {
    #[inline]
    pub(crate) fn note(&self, name: &[u8]) {
        if let Some(digest) = cut_digest(name) {
            self.shown.lock().put(digest, name.to_vec().into(), 128 + name.len() as u64);
        }
    }

    pub(crate) fn shown(&self, digest: NameDigest) -> Option<Vec<u8>> {
        self.shown.lock().get(&digest).map(|name| name.to_vec())
    }

    /// Asks the other mounts for a full name. This blocks while they answer.
    pub(crate) fn ask_other_mounts(&self, digest: NameDigest) -> Option<Vec<u8>> {
        let name = self.elsewhere.get()?(digest).filter(|name| cut_digest(name) == Some(digest))?;
        self.note(&name);
        Some(name)
    }
}
