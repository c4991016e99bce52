//! Whether keys fit below a server's `maxmemory`. Above it, a server evicts its own keys or refuses its clients' writes.

use std::collections::BTreeMap;

use super::topology::NodeId;
use super::{Facts, Trouble};
use crate::footprint::Assumptions;
use crate::rdb::{KeyHead, Result, ValueReader};
use crate::text::scalar::size_text;

/// Left free for the connection's buffers.
const RESERVE: u64 = 64 << 10;
/// A key's share of one of its db's tables, while that is being doubled.
const TABLE_SHARE: u64 = 24;

/// What a node's `INFO` says of its memory.
#[derive(Clone, Copy)]
pub struct Memory {
    /// How many more bytes it can be given; `None` if it has no limit.
    pub room: Option<u64>,
    /// Since it started.
    pub evicted_keys: u64,
    evicts: bool,
}

impl Memory {
    pub fn from_info(info: &str) -> Self {
        let field = |name: &str| info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let number = |name: &str| field(name).and_then(|digits| digits.parse::<u64>().ok()).unwrap_or(0);
        let used = number("used_memory").saturating_sub(number("mem_not_counted_for_evict"));
        let limit = number("maxmemory");
        Self {
            room: (limit > 0).then(|| limit.saturating_sub(used).saturating_sub(RESERVE)),
            evicted_keys: number("evicted_keys"),
            evicts: field("maxmemory_policy") != Some("noeviction"),
        }
    }
}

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
