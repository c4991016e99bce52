//! How much is asked of a server at once, and how long to wait in between.

use parking_lot::Mutex;

use crate::server::rate_limiter::{Rate, RateLimiter};

/// The most keys or elements in one batch.
const MOST_KEYS: u64 = 500;
/// The replies wait in the server's memory, where they could make it evict keys.
const MOST_BYTES: u64 = 512 << 10;
/// With a limit on the rate, a second's worth is split into this many batches.
const BATCHES_IN_SECOND: u64 = 20;

/// It is shared by all nodes of a cluster.
pub(super) struct Pace {
    pub(super) batch_keys: u64,
    pub(super) batch_bytes: u64,
    limiter: Mutex<RateLimiter>,
}

impl Pace {
    pub(super) fn new(rate: Option<Rate>) -> Self {
        let (batch_keys, batch_bytes) = match rate {
            Some(Rate::Keys(keys)) => ((keys / BATCHES_IN_SECOND).clamp(1, MOST_KEYS), MOST_BYTES),
            Some(Rate::Bytes(bytes)) => (MOST_KEYS, (bytes / BATCHES_IN_SECOND).clamp(1, MOST_BYTES)),
            None => (MOST_KEYS, MOST_BYTES),
        };
        Self { batch_keys, batch_bytes, limiter: Mutex::new(RateLimiter::new(rate)) }
    }

    /// Counts what has just been read, and waits if that came too early.
    pub(super) fn count(&self, keys: u64, bytes: u64) {
        let wait = self.limiter.lock().admit(keys, bytes);
        std::thread::sleep(wait);
    }
}
