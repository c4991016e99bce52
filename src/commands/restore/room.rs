//! Whether keys fit below a server's `maxmemory`. Above it, a server evicts its own keys or refuses its clients' writes.

use std::collections::BTreeMap;

use super::access::Trouble;
use super::memory::Memory;
use super::probe::Facts;
use super::topology::NodeId;
use crate::footprint::Assumptions;
use crate::rdb::{KeyHead, Result, ValueReader};
use crate::text::scalar::size_text;

/// A key's share of one of its db's tables, while that is being doubled.
const TABLE_SHARE: u64 = 24;

/// What a node needs for one key.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// What the key takes once it is there.
    pub memory: u64,
    /// The buffer for the command, which the node holds meanwhile and may have doubled as it grew.
    pub payload: u64,
}

impl Cost {
    pub fn of(head: &KeyHead, value: &mut ValueReader<'_>, payload: u64, facts: &Facts, node: NodeId) -> Result<Self> {
        // A node that has taken over since the start was not asked for its settings.
        let unasked = Assumptions { release: Some(facts.server.release), settings: None };
        let assumptions = facts.assumptions.get(&node).unwrap_or(&unasked);
        let sizes = assumptions.model(facts.server.format).key(&head.name, &head.meta, value, |_| {})?;
        let tables = if head.meta.expires.is_some() { 2 } else { 1 };
        Ok(Self { memory: sizes.memory + tables * TABLE_SHARE, payload: 2 * payload })
    }

    pub fn total(self) -> u64 {
        self.memory + self.payload
    }
}

#[derive(Clone, Copy, Default)]
struct Demand {
    lasting: u64,
    /// The most that one key needs for a moment, beyond that.
    passing: u64,
}

/// What each node needs for its keys.
#[derive(Default)]
pub struct Demands(BTreeMap<NodeId, Demand>);

impl Demands {
    /// `freed` is what the key that it replaces takes. A server lets go of that only once it has the new one.
    pub fn add(&mut self, node: NodeId, cost: Cost, freed: u64) {
        let (demand, freed) = (self.0.entry(node).or_default(), freed.min(cost.memory));
        demand.lasting += cost.memory - freed;
        demand.passing = demand.passing.max(cost.payload + freed);
    }

    /// Why the keys do not fit, for the first node that lacks the room.
    pub fn shortage(&self, facts: &Facts) -> Option<Trouble> {
        for (node, demand) in &self.0 {
            let Some(Memory { room: Some(room), evicts, .. }) = facts.memory.get(node) else { continue };
            let needed = demand.lasting + demand.passing;
            if needed > *room {
                return Some(Trouble(format!(
                    "the keys need about {}, and {} has {} left below its maxmemory, so it would {}",
                    size_text(needed),
                    facts.topology.addresses[*node],
                    size_text(*room),
                    if *evicts { "evict keys" } else { "refuse its clients' writes" }
                )));
            }
        }
        None
    }
}
