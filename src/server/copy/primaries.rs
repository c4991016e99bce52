//! The primaries of a cluster, and making sure that no slot moves while they are copied.

use std::ops::RangeInclusive;

use serde_json::json;

use crate::server::access::NodeError;
use crate::server::address::Address;
use crate::server::link::{NodeConnection, SLOT_MOVED};
use crate::server::resp;
use crate::server::topology::Topology;

pub(super) struct Primary {
    pub(super) address: Address,
    pub(super) slots: Vec<RangeInclusive<u16>>,
}

impl Primary {
    pub(super) fn host_and_port(&self) -> (&str, u16) {
        match &self.address {
            Address::Tcp { host, port, .. } => (host, *port),
            Address::Unix(_) => ("localhost", 0),
        }
    }

    /// Asks the node itself, because the others may not have heard of a move yet.
    pub(super) fn check_slots(&self, link: &mut NodeConnection<'_>) -> Result<(), NodeError> {
        let mut topology = Topology::of_cluster(link)?;
        let id = topology.id_of(self.address.clone());
        // Only `CLUSTER NODES` shows a slot that is still moving, in brackets on the node's own line.
        let nodes = link.require(resp::command("CLUSTER").arg("NODES"))?.text();
        let is_moving = nodes.contains("->-") || nodes.contains("-<-");
        if is_moving || topology.slots_of(Some(id)) != self.slots { Err(link.node_error(SLOT_MOVED)) } else { Ok(()) }
    }

    /// Returns the name for its dump, without a suffix. The host comes from the server, so it is not trusted as a path.
    pub(super) fn file_stem(&self) -> String {
        let (host, port) = self.host_and_port();
        let host = host.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-");
        format!("{}-{port}", host.trim_matches(['-', '.']))
    }
}

/// Describes the slots in the form of `redis-cli --cluster backup`.
pub(super) fn nodes_json(primaries: &[Primary]) -> String {
    let node = |primary: &Primary| {
        let (host, port) = primary.host_and_port();
        let slots: Vec<[u16; 2]> = primary.slots.iter().map(|range| [*range.start(), *range.end()]).collect();
        json!({ "name": primary.file_stem(), "host": host, "port": port, "replicate": null, "slots": slots })
    };
    format!("{}\n", serde_json::Value::from_iter(primaries.iter().map(node)))
}
