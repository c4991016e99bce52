//! The pass before the first write. The conversion finds damage and losses, and this file finds the keys that are too
//! large for the server.

use std::io::{self, Write};

use super::command::payload_size;
use super::findings::{KeyFailure, RestoreWarning};
use super::pieces;
use super::probe::ServerFacts;
use super::room::{Cost, Demands};
use crate::commands::convert::target::{ConvertTarget, HeldKeys};
use crate::rdb::{Result, Walker};
use crate::tally::Tally;
use crate::text::names::key_path;
use crate::text::time;

pub(crate) struct Rehearsal<'a> {
    facts: &'a ServerFacts,
    held: HeldKeys,
    pub(crate) losses: Tally<KeyFailure>,
    pub(crate) warnings: Tally<RestoreWarning>,
    /// The memory that each node needs if it has none of the keys yet. It is empty if no node has a `maxmemory`.
    pub(crate) demands: Demands,
}

/// Whether a server takes the current key, whole or in pieces.
pub(super) fn fits(walker: &mut Walker, facts: &ServerFacts) -> Result<bool> {
    let (head, mut value) = walker.value();
    let is_short = payload_size(&head.meta, &mut value)? <= facts.max_argument;
    Ok(head.name.len() as u64 <= facts.max_argument && (is_short || pieces::are_possible(head, &mut value, facts)?))
}

impl<'a> Rehearsal<'a> {
    pub(crate) fn new(facts: &'a ServerFacts) -> Self {
        Self {
            facts,
            held: HeldKeys::default(),
            losses: Tally::default(),
            warnings: Tally::default(),
            demands: Demands::default(),
        }
    }
}

impl Write for Rehearsal<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ConvertTarget for Rehearsal<'_> {
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        self.held.add(db, bytes)
    }

    fn end_run(&mut self) -> Result<()> {
        let held = std::mem::take(&mut self.held);
        let has_limit = self.facts.has_memory_limit();
        // A short run cannot hold a large key. Half the limit is used because a payload is a few bytes longer than its
        // record.
        if !has_limit && held.size() <= pieces::HUGE.min(self.facts.max_argument) / 2 {
            return Ok(());
        }
        let (topology, now) = (&self.facts.topology, time::now_ms().saturating_add(self.facts.clock_lead));
        held.each(self.facts.server.format, |walker| {
            if !fits(walker, self.facts)? {
                let why = KeyFailure::TooLarge { limit: self.facts.max_argument };
                self.losses.add(why, || Some(key_path(walker.key.db, &walker.key.name)));
                return Ok(());
            }
            let (head, mut value) = walker.value();
            let size = payload_size(&head.meta, &mut value)?;
            if has_limit
                && head.meta.expires.is_none_or(|ms| ms > now)
                && let Some(node) = topology.owner(topology.slot_of(&head.name))
            {
                self.demands.add(node, Cost::of(head, &mut value, size, self.facts, node)?, 0);
            }
            if (head.meta.idle.is_some() || head.meta.freq.is_some()) && value.exact_kind()?.is_collection() {
                let path = || Some(key_path(head.db, &head.name));
                if size > self.facts.max_argument {
                    self.warnings.add(RestoreWarning::LosesEvictionData, path);
                } else if size > pieces::HUGE {
                    self.warnings.add(RestoreWarning::MayStallServer, path);
                }
            }
            Ok(())
        })
    }
}
