//! Whether the keys fit below a server's `maxmemory`. Above that limit, a server evicts keys or refuses its clients'
//! writes.

use std::collections::BTreeMap;

use super::probe::ServerFacts;
use crate::footprint::Assumptions;
use crate::rdb::{KeyHead, Result, ValueReader};
use crate::server::access::NodeError;
use crate::server::memory::Memory;
use crate::server::topology::NodeId;
use crate::text::scalar::size_text;

/// The bytes that a key takes in one of its db's hash tables while that table is being doubled.
const TABLE_SHARE: u64 = 24;

/// The memory that a node needs for one key.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// The memory that the key takes once it is restored.
    pub(crate) memory: u64,
    /// The query buffer that holds the command meanwhile. The node may have doubled it as it grew.
    pub(crate) payload: u64,
}

impl Cost {
    pub(crate) fn of(
        head: &KeyHead,
        value: &mut ValueReader<'_>,
        payload: u64,
        facts: &ServerFacts,
        node: NodeId,
    ) -> Result<Self> {
        // A node that became a primary during the restore was not asked for its settings.
        let unasked = Assumptions { release: Some(facts.server.release), settings: None };
        let assumptions = facts.assumptions.get(&node).unwrap_or(&unasked);
        let sizes = assumptions.model(facts.server.format).key(&head.name, &head.meta, value, |_| {})?;
        let tables = if head.meta.expires.is_some() { 2 } else { 1 };
        Ok(Self { memory: sizes.memory + tables * TABLE_SHARE, payload: 2 * payload })
    }

    pub(crate) fn total(self) -> u64 {
        self.memory + self.payload
    }
}

#[derive(Clone, Copy, Default)]
struct Demand {
    lasting: u64,
    /// The most memory that any one key needs for a moment, in addition to `lasting`.
    passing: u64,
}

/// The memory that each node needs for its keys.
#[derive(Default)]
pub(crate) struct Demands(BTreeMap<NodeId, Demand>);

impl Demands {
    /// Counts one key. `freed` is the memory of the key that it replaces, which the server frees only once it has the
    /// new one.
    pub(crate) fn add(&mut self, node: NodeId, cost: Cost, freed: u64) {
        let (demand, freed) = (self.0.entry(node).or_default(), freed.min(cost.memory));
        demand.lasting += cost.memory - freed;
        demand.passing = demand.passing.max(cost.payload + freed);
    }

    /// Why the keys do not fit, for the first node that lacks the room.
    pub(crate) fn shortage(&self, facts: &ServerFacts) -> Option<NodeError> {
        for (node, demand) in &self.0 {
            let Some(Memory { room: Some(room), evicts, .. }) = facts.memory.get(node) else { continue };
            let needed = demand.lasting + demand.passing;
            if needed > *room {
                return Some(NodeError(format!(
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
