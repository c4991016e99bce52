//! Watching the nodes' memory while keys go in, and stopping before one of them evicts or is full.
//!
//! A node's `INFO` is read again once a small part of its remaining room has been used, so the checks become more
//! frequent as it fills. Its own clients write too, so it is also checked at a fixed interval.

use std::time::{Duration, Instant};

use crate::server::resp::{self, Command, Reply};

use super::Loader;
use super::node::Await;
use crate::commands::restore::findings::RestoreWarning;
use crate::commands::restore::room::Cost;
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::memory::Memory;
use crate::server::topology::NodeId;
use crate::text::scalar::size_text;

/// A node is checked after each such fraction of its room. So keys can take this many times their estimate without
/// filling it between two checks.
const STEPS: u64 = 16;
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Gauge {
    room: Option<u64>,
    /// The estimated memory of the keys that were sent since the last check.
    sent: u64,
    asked: Option<Instant>,
    /// The node's count of evicted keys before the first write.
    evicted_keys: Option<u64>,
}

impl Gauge {
    pub(crate) fn new(memory: Memory) -> Self {
        Self { room: memory.room, sent: 0, asked: Some(Instant::now()), evicted_keys: Some(memory.evicted_keys) }
    }
}

#[derive(PartialEq, Eq)]
pub(crate) enum Admission {
    Send,
    /// The node has no room for the command, but it has the key already and would keep it anyway.
    Kept,
    Halted,
}

impl Loader<'_> {
    pub(super) fn has_limit(&self, node: NodeId) -> bool {
        self.gauges.get(&node).is_some_and(|gauge| gauge.room.is_some())
    }

    /// Sends one command once all earlier replies have arrived. Returns `None` if the node does not answer; the node's
    /// next key then meets the same error and handles it.
    fn ask_between_batches(&mut self, node: NodeId, db: Option<u32>, command: &Command) -> Option<Reply> {
        self.node(node);
        self.exchange(node, Await::All);
        // The node may have no connection yet, because huge keys use their own. Do not reconnect while keys are waiting
        // for a retry.
        if self.nodes[node].link.is_none() && self.retries.is_empty() && self.nodes[node].given_up.is_none() {
            let patience = self.options.patience;
            self.nodes[node].link = NodeConnection::open(self.access, &self.topology.addresses[node], patience).ok();
        }
        let link = self.nodes[node].link.as_mut()?;
        match link.select(db.unwrap_or(link.db)).and_then(|()| link.ask(command)) {
            Ok(reply) => Some(reply),
            Err(node_error) => {
                self.lose_link(node, &node_error);
                None
            }
        }
    }

    /// Returns how many keys the node has evicted since the restore began.
    fn read_gauge(&mut self, node: NodeId) -> u64 {
        let Some(reply @ Reply::Bytes(_)) = self.ask_between_batches(node, None, &resp::command("INFO")) else {
            self.gauges.entry(node).or_default().asked = Some(Instant::now());
            return 0;
        };
        let memory = Memory::from_info(&reply.text());
        let gauge = self.gauges.entry(node).or_default();
        let at_first = gauge.evicted_keys.unwrap_or(memory.evicted_keys);
        *gauge = Gauge { evicted_keys: Some(at_first), ..Gauge::new(memory) };
        memory.evicted_keys.saturating_sub(at_first)
    }

    pub(super) fn halt(&mut self, node: NodeId, why: impl std::fmt::Display) {
        let node_error = self.access.node_error(&self.topology.addresses[node], why);
        self.totals.halt.get_or_insert(node_error);
    }

    fn note_evictions(&mut self, node: NodeId, count: u64) {
        if count == 0 || self.totals.restored == 0 {
            return;
        }
        let evictions = RestoreWarning::Evictions { node: self.topology.addresses[node].to_string(), keys: count };
        if self.options.ignores_maxmemory {
            self.totals.warnings.add(evictions, || None);
        } else {
            self.totals.halt.get_or_insert(NodeError(evictions.to_string()));
        }
    }

    pub(super) fn admit(&mut self, node: NodeId, (db, name): (u32, &[u8]), cost: Cost) -> Admission {
        let gauge = self.gauges.entry(node).or_default();
        let is_old = gauge.asked.is_none_or(|asked| asked.elapsed() > INTERVAL);
        if is_old || gauge.room.is_some_and(|room| gauge.sent + cost.total() > room / STEPS) {
            let evicted = self.read_gauge(node);
            self.note_evictions(node, evicted);
        }
        if self.totals.halt.is_some() {
            return Admission::Halted;
        }
        let gauge = self.gauges.entry(node).or_default();
        let Some(room) = gauge.room.filter(|room| cost.total() > *room) else {
            gauge.sent += cost.total();
            return Admission::Send;
        };
        if !self.options.replaces
            && self.ask_between_batches(node, Some(db), resp::command("EXISTS").arg(name)) == Some(Reply::Int(1))
        {
            return Admission::Kept;
        }
        self.halt(node, format!("it has only {} left below its maxmemory", size_text(room)));
        Admission::Halted
    }

    /// Checks every connected node once more, after the last key.
    pub(super) fn check_for_evictions(&mut self) {
        for node in 0..self.nodes.len() {
            if self.nodes[node].link.is_none() {
                continue;
            }
            let evicted = self.read_gauge(node);
            self.note_evictions(node, evicted);
        }
    }
}
