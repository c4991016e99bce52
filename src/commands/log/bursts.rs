//! Finding where deletions are dense, among the other commands of a busy server.
//!
//! Each deleted key adds to a score, and each other command subtracts 1. A burst runs from where the score leaves 0 to
//! where it peaks, and is over when the score has fallen well below that peak.

/// The score for a deleted key. With 4, the score rises where more than one command in five deletes a key.
const GAIN: u64 = 4;
const FALL: u64 = 100;
/// A pause of more than this many seconds ends a burst, even on an idle server.
const LONGEST_PAUSE: i64 = 60;

#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    /// The number of the burst's last command.
    pub(crate) last: u64,
    pub(crate) keys: u64,
    /// How many commands within the burst delete nothing.
    pub(crate) others: u64,
}

pub(crate) struct Burst<T> {
    /// What the caller has kept of the burst's first command.
    pub(crate) first: T,
    pub(crate) extent: Extent,
    so_far: Extent,
    score: u64,
    peak: u64,
    time: Option<i64>,
}

pub(crate) struct Bursts<T> {
    least_keys: u64,
    open: Option<Burst<T>>,
}

impl<T> Bursts<T> {
    pub(crate) fn new(least_keys: u64) -> Self {
        Self { least_keys, open: None }
    }

    /// Ends the current burst, and returns it if it has deleted enough keys. `deletion` and `other` also return a burst
    /// that has just ended.
    pub(crate) fn end(&mut self) -> Option<Burst<T>> {
        self.open.take().filter(|burst| burst.extent.keys >= self.least_keys)
    }

    pub(crate) fn deletion(
        &mut self,
        number: u64,
        time: Option<i64>,
        keys: u64,
        first: impl FnOnce() -> T,
    ) -> Option<Burst<T>> {
        let pause = self.open.as_ref().and_then(|burst| Some(time? - burst.time?));
        let ended = if pause > Some(LONGEST_PAUSE) { self.end() } else { None };
        let (extent, so_far) = Default::default();
        let burst = self.open.get_or_insert_with(|| Burst { first: first(), extent, so_far, score: 0, peak: 0, time });
        burst.so_far = Extent { last: number, keys: burst.so_far.keys + keys, ..burst.so_far };
        (burst.score, burst.time) = (burst.score + GAIN * keys, time);
        if burst.score > burst.peak {
            (burst.peak, burst.extent) = (burst.score, burst.so_far);
        }
        ended
    }

    pub(crate) fn other(&mut self) -> Option<Burst<T>> {
        let burst = self.open.as_mut()?;
        burst.so_far.others += 1;
        burst.score = burst.score.saturating_sub(1);
        if burst.score == 0 || burst.peak - burst.score > FALL { self.end() } else { None }
    }
}
