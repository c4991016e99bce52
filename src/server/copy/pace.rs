//! How much is asked of a server at once, and how long to wait in between.

use parking_lot::Mutex;

use crate::server::identity::NodeInfo;
use crate::server::rate_limiter::{Rate, RateLimiter};

/// The most keys or elements in one batch.
const MOST_KEYS: u64 = 500;
/// The replies wait in the server's memory, where they could make it evict keys.
const MOST_BYTES: u64 = 512 << 10;
/// With a limit on the rate, a second's worth is split into this many batches.
const BATCHES_IN_SECOND: u64 = 20;

/// A server takes some tens of milliseconds to dump a key with this much memory, and serves nobody meanwhile.
const HUGE: u64 = 16 << 20;
/// Each connection has a buffer of this size anyway, so replies that fit into it cost the server nothing more.
const FREE_BUFFER: u64 = 16 << 10;
/// What the commands for one key, and the replies apart from its value, are taken to need.
const BYTES_FOR_KEY: u64 = 256;

/// How large the replies of one node may be.
#[derive(Clone, Copy)]
pub(super) struct ReplyLimits {
    pub(super) batch_keys: u64,
    pub(super) batch_bytes: u64,
    /// A key with more memory than this is read in pieces.
    pub(super) huge: u64,
    /// A key with more memory than this is never read whole, because that would make the node evict keys.
    pub(super) most_whole: u64,
}

/// It is shared by all nodes of a cluster.
pub(super) struct Pace {
    batch_keys: u64,
    batch_bytes: u64,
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

    pub(super) fn limits_for(&self, info: &NodeInfo) -> ReplyLimits {
        // A replica leaves eviction to its primary.
        let memory = info.memory().filter(|_| !info.is_replica);
        let room = memory.and_then(|memory| memory.room).unwrap_or(u64::MAX);
        // A reply can be in the server's memory more than once, and other clients need room too.
        let share = (room / 4).max(FREE_BUFFER);
        let evicts = memory.is_some_and(|memory| memory.evicts);
        ReplyLimits {
            batch_keys: self.batch_keys.min(share / BYTES_FOR_KEY),
            batch_bytes: self.batch_bytes.min(share / 2),
            huge: share.min(HUGE),
            // A full cache evicts this much for any client that reads a value.
            most_whole: if evicts { (room / 2).max(MOST_BYTES) } else { u64::MAX },
        }
    }

    /// Counts what has just been read, and waits if that came too early.
    pub(super) fn count(&self, keys: u64, bytes: u64) {
        let wait = self.limiter.lock().admit(keys, bytes);
        std::thread::sleep(wait);
    }
}
