//! Keeps the session thread awake for a moment after a request, while a program sends one after another.
//!
//! Waking a sleeping thread takes longer than answering most requests. Polling takes a whole core, though, so it stops
//! when requests come slowly, and when anything else wants that core.

use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{UsageWho, getrusage};
use parking_lot::Mutex;

/// The longest wait for the next request. It is enough for a program in Python to get from one file to the next.
const LONGEST_POLL: Duration = Duration::from_micros(100);
/// The number of requests after which the thread decides anew whether to poll.
const ROUND: u32 = 512;
/// Polling stops for the rest of a round after this many polls have found nothing.
const MOST_MISSES: u32 = ROUND / 32;
/// A thread that has its core to itself is preempted less often than this in a round.
const CROWDED: i64 = 3;

#[derive(Default)]
pub(crate) struct Poller(Mutex<Round>);

#[derive(Default)]
struct Round {
    requests: u32,
    misses_left: u32,
    /// How often the thread had been preempted when the round began.
    preemptions: i64,
}

impl Poller {
    /// Call this last in a request's handler. It returns when the next request is there, or is not worth waiting for.
    pub(crate) fn await_request(&self, connection: &OwnedFd) {
        let mut round = self.0.lock();
        round.requests += 1;
        if round.requests == ROUND {
            let preemptions =
                getrusage(UsageWho::RUSAGE_THREAD).map_or(0, |usage| usage.involuntary_context_switches());
            let has_own_core = preemptions - round.preemptions < CROWDED;
            *round = Round { requests: 0, misses_left: if has_own_core { MOST_MISSES } else { 0 }, preemptions };
        }
        if round.misses_left == 0 {
            return;
        }
        let (start, mut watched) = (Instant::now(), [PollFd::new(connection.as_fd(), PollFlags::POLLIN)]);
        while poll(&mut watched, PollTimeout::ZERO) == Ok(0) {
            if start.elapsed() > LONGEST_POLL {
                round.misses_left -= 1;
                return;
            }
        }
    }
}
