//! The limit on the memory that is held for edits.

use super::{Call, Cause, Result, Tree};
use crate::sys::memory;

/// The system is asked for free memory again each time the edits have grown by this much.
const PROBE_STEP: u64 = 1 << 20;
/// The memory that a large value must leave free, so that small edits still work after it.
const KEPT_FOR_SMALL_EDITS: u64 = 16 << 20;
const LEAST_RESERVE: u64 = 64 << 10;

/// How much of the memory budget a change may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Allowance {
    /// Up to `max-overlay`. This is for new names and small values.
    Limit,
    /// Up to `max-overlay`, but leaving `KEPT_FOR_SMALL_EDITS` of the system's memory free. This is for large values.
    LimitForLarge,
    /// A sixteenth more than `max-overlay`, so that closing, renaming and removing still work when the overlay is full.
    Reserve,
    /// No limit. This is for restoring an old value, which is allowed even on a mount that has turned read-only.
    Always,
}

pub(crate) struct MemoryBudget {
    limit: u64,
    /// The memory for edits that the system was last found to have.
    granted: u64,
}

impl MemoryBudget {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, granted: PROBE_STEP }
    }
}

impl Tree {
    /// Fails unless the edits may take `growth` more bytes. To make room, it first drops removed values that were kept
    /// only in case their removal turns out to be half of a replacement.
    pub(super) fn make_room(&mut self, call: &Call, allowance: Allowance, growth: u64) -> Result<()> {
        let limit = self.budget.limit;
        let most = match allowance {
            _ if growth == 0 => return Ok(()),
            Allowance::Always => return Ok(()),
            Allowance::Limit | Allowance::LimitForLarge => limit,
            Allowance::Reserve => limit.saturating_add((limit / 16).max(LEAST_RESERVE)),
        };
        loop {
            let needed = self.bytes_used().saturating_add(growth);
            let refusal = if needed > most {
                Cause::OverlayFull(limit).into()
            } else if needed <= self.budget.granted {
                return Ok(());
            } else {
                let spare = if allowance == Allowance::LimitForLarge { KEPT_FOR_SMALL_EDITS } else { 0 };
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
