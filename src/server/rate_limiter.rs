//! Limiting how fast keys are sent or read.

use std::str::FromStr;
use std::time::{Duration, Instant};

use crate::text::scalar::parse_size;

/// After a stall, the sender may catch up on at most this much lost time in one burst.
const LONGEST_CREDIT: Duration = Duration::from_millis(100);

/// A limit per second.
#[derive(Clone, Copy)]
pub(crate) enum Rate {
    Keys(u64),
    Bytes(u64),
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_end_matches("/s");
        match (text.parse::<u64>(), parse_size(text)) {
            (Ok(keys @ 1..), _) => Ok(Self::Keys(keys)),
            // A size must end in `B`, because `10k` could also mean ten thousand keys.
            (Err(_), Some(bytes @ 1..)) if text.ends_with('B') => Ok(Self::Bytes(bytes)),
            _ => Err("give the keys per second, such as 5000, or the bytes, such as 20MB"),
        }
    }
}

pub(crate) struct RateLimiter {
    rate: Option<Rate>,
    /// The time at which the rate allows the next send.
    due: Instant,
}

impl RateLimiter {
    pub(crate) fn new(rate: Option<Rate>) -> Self {
        Self { rate, due: Instant::now() }
    }

    /// Counts some keys, or pieces of a huge key. Returns how long to wait before them.
    #[inline]
    pub(crate) fn admit(&mut self, keys: u64, bytes: u64) -> Duration {
        let seconds = match self.rate {
            None => return Duration::ZERO,
            Some(Rate::Keys(rate)) => keys as f64 / rate as f64,
            Some(Rate::Bytes(rate)) => bytes as f64 / rate as f64,
        };
        let now = Instant::now();
        let start = self.due.max(now.checked_sub(LONGEST_CREDIT).unwrap_or(now));
        self.due = start + Duration::from_secs_f64(seconds);
        start.saturating_duration_since(now)
    }
}
