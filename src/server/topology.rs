//! Which node has which slot.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::access::{NodeError, ServerAccess};
use super::address::Address;
use super::identity::{Mode, Seed, primary_of_sentinel};
use super::link::NodeConnection;
use super::resp::{self, Reply};
use crate::rdb::slot::{self, SLOTS};

/// The index of a node in [`Topology::addresses`].
pub(crate) type NodeId = usize;

#[derive(Clone)]
pub(crate) struct Topology {
    pub(crate) is_cluster: bool,
    is_behind_sentinel: bool,
    pub(crate) addresses: Vec<Address>,
    /// The owner of each slot.
    owners: Vec<Option<NodeId>>,
}

impl Topology {
    pub(crate) fn of(seed: &mut Seed<'_>) -> Result<Self, NodeError> {
        if seed.info.mode == Mode::Cluster {
            return Self::of_cluster(&mut seed.link);
        }
        let (addresses, owners) = (vec![seed.link.address.clone()], vec![Some(0); SLOTS.into()]);
        Ok(Self { is_cluster: false, is_behind_sentinel: seed.is_behind_sentinel, addresses, owners })
    }

    pub(super) fn of_cluster(link: &mut NodeConnection<'_>) -> Result<Self, NodeError> {
        let (addresses, owners) = (vec![link.address.clone()], vec![None; SLOTS.into()]);
        let mut topology = Self { is_cluster: true, is_behind_sentinel: false, addresses, owners };
        topology.learn(link)?;
        Ok(topology)
    }

    /// Asks the Sentinel again, if the URL is of one, because it may have chosen another primary.
    pub(crate) fn follow_sentinel(&mut self, access: &ServerAccess, patience: Duration) -> Result<(), NodeError> {
        if self.is_behind_sentinel {
            let primary = primary_of_sentinel(&mut NodeConnection::open(access, &access.seed, patience)?)?;
            let node = self.id_of(primary);
            self.owners.fill(Some(node));
        }
        Ok(())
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

    /// Returns the slots of a node, or with `None` those that no node has.
    pub(crate) fn slots_of(&self, owner: Option<NodeId>) -> Vec<RangeInclusive<u16>> {
        let mut ranges: Vec<RangeInclusive<u16>> = Vec::new();
        for slot in (0..SLOTS).filter(|slot| self.owner(*slot) == owner) {
            match ranges.last_mut() {
                Some(last) if *last.end() + 1 == slot => *last = *last.start()..=slot,
                _ => ranges.push(slot..=slot),
            }
        }
        ranges
    }

    pub(crate) fn id_of(&mut self, address: Address) -> NodeId {
        self.addresses.iter().position(|known| *known == address).unwrap_or_else(|| {
            self.addresses.push(address);
            self.addresses.len() - 1
        })
    }

    pub(crate) fn note_moved(&mut self, slot: u16, node: NodeId) {
        self.owners[usize::from(slot)] = Some(node);
    }

    /// Returns the node that a `MOVED` or `ASK` error names. Its details look like `3999 10.0.0.5:6379`.
    pub(crate) fn redirected(&mut self, details: &str, from: NodeId) -> Option<NodeId> {
        let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
        Some(self.id_of(self.addresses[from].neighbour(host, port.parse().ok()?)))
    }

    /// Updates the owners from a node's `CLUSTER SLOTS`. A slot that the reply does not mention keeps its owner.
    pub(crate) fn learn(&mut self, link: &mut NodeConnection<'_>) -> Result<(), NodeError> {
        let reply = link.require(resp::command("CLUSTER").arg("SLOTS"))?;
        for range in reply.items() {
            let [Reply::Int(first), Reply::Int(last), primary, ..] = range.items() else { continue };
            let [host, Reply::Int(port), ..] = primary.items() else { continue };
            let Ok(port) = u16::try_from(*port) else { continue };
            let node = self.id_of(link.address.neighbour(&host.text(), port));
            if let Address::Tcp { announced_name, .. } = &mut self.addresses[node] {
                *announced_name = primary.items().get(3).and_then(|more| more.member("hostname")).map(Reply::text);
            }
            for slot in (*first).max(0)..=(*last).min(i64::from(SLOTS) - 1) {
                self.note_moved(slot as u16, node);
            }
        }
        Ok(())
    }
}
