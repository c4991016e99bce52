//! Which node has which slot.

use redis::{ConnectionAddr, Value};

use super::access::{NodeError, ServerAccess};
use super::link::{self, NodeConnection};
use crate::rdb::slot::{self, SLOTS};

/// The index of a node in [`Topology::addresses`].
pub(crate) type NodeId = usize;

#[derive(Clone)]
pub(crate) struct Topology {
    pub(crate) is_cluster: bool,
    pub(crate) addresses: Vec<ConnectionAddr>,
    /// The owner of each slot.
    owners: Vec<Option<NodeId>>,
}

impl Topology {
    pub(crate) fn new(seed: ConnectionAddr, is_cluster: bool) -> Self {
        Self { is_cluster, addresses: vec![seed], owners: vec![(!is_cluster).then_some(0); SLOTS.into()] }
    }

    pub(crate) fn owner(&self, slot: u16) -> Option<NodeId> {
        self.owners[usize::from(slot)]
    }

    /// Outside a cluster, every key counts as in slot 0.
    pub(crate) fn slot_of(&self, name: &[u8]) -> u16 {
        if self.is_cluster { slot::of(name) } else { 0 }
    }

    pub(crate) fn primaries(&self) -> Vec<NodeId> {
        let mut primaries: Vec<NodeId> = self.owners.iter().flatten().copied().collect();
        primaries.sort_unstable();
        primaries.dedup();
        primaries
    }

    pub(crate) fn id_of(&mut self, address: ConnectionAddr) -> NodeId {
        self.addresses.iter().position(|known| *known == address).unwrap_or_else(|| {
            self.addresses.push(address);
            self.addresses.len() - 1
        })
    }

    pub(crate) fn note_moved(&mut self, slot: u16, node: NodeId) {
        self.owners[usize::from(slot)] = Some(node);
    }

    /// Returns the node that a `MOVED` or `ASK` error names. Its details look like `3999 10.0.0.5:6379`.
    pub(crate) fn redirected(&mut self, access: &ServerAccess, details: &str, from: NodeId) -> Option<NodeId> {
        let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
        Some(self.id_of(access.node(host, port.parse().ok()?, &self.addresses[from])))
    }

    /// Updates the owners from a node's `CLUSTER SLOTS`. A slot that the reply does not mention keeps its owner.
    pub(crate) fn learn(&mut self, access: &ServerAccess, link: &mut NodeConnection<'_>) -> Result<(), NodeError> {
        let reply = link.require(redis::cmd("CLUSTER").arg("SLOTS"))?;
        for range in link::items(&reply) {
            let [Value::Int(first), Value::Int(last), primary, ..] = link::items(range) else { continue };
            let [host, Value::Int(port), ..] = link::items(primary) else { continue };
            let Ok(port) = u16::try_from(*port) else { continue };
            let node = self.id_of(access.node(&link::text(host), port, &link.address));
            for slot in (*first).max(0)..=(*last).min(i64::from(SLOTS) - 1) {
                self.note_moved(slot as u16, node);
            }
        }
        Ok(())
    }
}
