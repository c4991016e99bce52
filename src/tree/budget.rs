//! The limit on the memory that is held for edits.

use super::{Call, Cause, Result, Tree};
use crate::sys::memory;

/// The system is asked again each time the edits have grown by this much.
const PROBE_STEP: u64 = 1 << 20;
/// A large value is refused this much sooner than a small one, so that other edits can go on after it.
const KEPT_FOR_SMALL_EDITS: u64 = 16 << 20;
const LEAST_RESERVE: u64 = 64 << 10;

/// How far a change may go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Room {
    /// Up to `max-overlay`: for new names and small values.
    Limit,
    /// The same, for a large value.
    LimitForLarge,
    /// A sixteenth more: for closing, renaming and removing, which a full overlay should not stop at once.
    Reserve,
    /// For putting back what was there. It is not refused, not even on a mount that has turned read-only.
    Always,
}

pub struct Budget {
    limit: u64,
    /// The system has said that it has this much for edits.
    granted: u64,
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Self { limit, granted: PROBE_STEP }
    }
}

impl Tree {
    /// Fails unless `growth` more bytes may be held. Values that are kept only in case their removal turns out to be
    /// a replacement give way.
    pub(super) fn make_room(&mut self, call: &Call, room: Room, growth: u64) -> Result<()> {
        let limit = self.budget.limit;
        let most = match room {
            _ if growth == 0 => return Ok(()),
            Room::Always => return Ok(()),
            Room::Limit | Room::LimitForLarge => limit,
            Room::Reserve => limit.saturating_add((limit / 16).max(LEAST_RESERVE)),
        };
        loop {
            let needed = self.bytes_used().saturating_add(growth);
            let refusal = if needed > most {
                Cause::OverlayFull(limit).into()
            } else if needed <= self.budget.granted {
                return Ok(());
            } else {
                let spare = if room == Room::LimitForLarge { KEPT_FOR_SMALL_EDITS } else { 0 };
                let Err(error) = memory::check_available(growth + PROBE_STEP + spare) else {
                    self.budget.granted = needed + PROBE_STEP;
                    return Ok(());
                };
                error.into()
            };
            if !self.drafts.recent.give_up_one(call.caller.pid) {
                return Err(refusal);
            }
        }
    }
}
