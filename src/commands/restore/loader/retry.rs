//! Retrying keys: at once after a redirection, and with pauses after any other temporary error, until the timeout.

use std::time::{Duration, Instant};

use super::node::{Await, PendingKey};
use super::{Loader, sleep};
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::topology::NodeId;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// The timeout for asking a node who owns which slot. It is short, because that node may be the one that hangs.
const SHORT_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Moved,
    Asked(NodeId),
    SlotOnTheMove,
    /// The node itself is failing, so its other keys will fail too.
    NodeUnwell,
}

pub(crate) struct Retry {
    pub(super) key: PendingKey,
    pub(crate) node: NodeId,
    pub(crate) reason: Reason,
    pub(crate) node_error: NodeError,
}

impl Loader<'_> {
    /// Returns why a key should be retried after this error, or `None` if the error is final.
    pub(super) fn reason_to_retry(&mut self, from: NodeId, slot: u16, code: &str, details: &str) -> Option<Reason> {
        match code {
            "MOVED" if self.topology.is_cluster => {
                let owner = self.topology.redirected(details, from)?;
                self.topology.note_moved(slot, owner);
                Some(Reason::Moved)
            }
            "ASK" if self.topology.is_cluster => self.topology.redirected(details, from).map(Reason::Asked),
            "TRYAGAIN" => Some(Reason::SlotOnTheMove),
            "CLUSTERDOWN" | "LOADING" | "BUSY" | "MASTERDOWN" | "NOREPLICAS" => Some(Reason::NodeUnwell),
            // After a failover, a new connection to the same name reaches the new primary.
            "READONLY" => Some(Reason::NodeUnwell),
            "OOM" if !self.options.ignores_maxmemory => {
                self.halt(from, "it has reached its maxmemory");
                None
            }
            _ => None,
        }
    }

    /// Waits, longer in each round, and then finds out whether a replica has taken over. The caller must have read all
    /// outstanding replies.
    pub(super) fn pause(&mut self, round: u32, unwell: &[NodeId]) {
        sleep(FIRST_PAUSE.saturating_mul(1 << round.min(16)).min(LONGEST_PAUSE), self.stop);
        for id in unwell {
            self.node(*id).link = None;
        }
        if !self.topology.is_cluster {
            // If the Sentinel does not answer either, the next round asks it again.
            let _ = self.topology.follow_sentinel(self.access, self.options.patience.min(SHORT_PATIENCE));
            return;
        }
        for id in (0..self.topology.addresses.len()).filter(|id| !unwell.contains(id)) {
            if self.node(id).given_up.is_some() {
                continue;
            }
            let link = NodeConnection::open(
                self.access,
                &self.topology.addresses[id],
                self.options.patience.min(SHORT_PATIENCE),
            );
            if link.and_then(|mut link| self.topology.learn(&mut link)).is_ok() {
                return;
            }
        }
    }

    /// Whether a key that has been failing since `since` gets another try. If not, and its node is to blame, the node
    /// is given up too.
    pub(super) fn has_patience(
        &mut self,
        since: Instant,
        node: NodeId,
        reason: Reason,
        node_error: &NodeError,
    ) -> bool {
        if since.elapsed() < self.options.patience {
            return !self.stop.is_raised();
        }
        if reason == Reason::NodeUnwell {
            self.node(node).given_up = Some(node_error.clone());
        }
        false
    }

    /// Waits for all replies and retries, until every key so far has been counted.
    pub(super) fn settle(&mut self) {
        for round in 0.. {
            for id in 0..self.nodes.len() {
                self.exchange(id, Await::All);
            }
            let retries = std::mem::take(&mut self.retries);
            if retries.is_empty() {
                return;
            }
            let mut unwell: Vec<NodeId> =
                retries.iter().filter(|it| it.reason == Reason::NodeUnwell).map(|it| it.node).collect();
            unwell.sort_unstable();
            unwell.dedup();
            // A slot migration causes at most two redirections. More than that mean that the nodes disagree for now.
            if round >= 2 || !unwell.is_empty() {
                self.pause(round, &unwell);
            }
            self.try_again(retries);
        }
    }

    fn try_again(&mut self, retries: Vec<Retry>) {
        for Retry { mut key, node, reason, node_error } in retries {
            if self.lets_expire(key.db, &key.name, key.expires) {
                continue;
            }
            let since = *key.failing_since.get_or_insert_with(Instant::now);
            if !self.has_patience(since, node, reason, &node_error) {
                self.fail(key.db, &key.name, node_error);
                continue;
            }
            if let Reason::Asked(importing) = reason {
                key.asked = Some(importing);
            }
            // If the node has just failed again, do not reconnect once for each of its keys.
            let target = key.asked.or(self.topology.owner(key.slot));
            let failed = self.retries.iter().rfind(|it| it.reason == Reason::NodeUnwell && Some(it.node) == target);
            match failed.map(|it| (it.node, it.node_error.clone())) {
                Some((node, node_error)) => self.retries.push(Retry {
                    key: PendingKey { asked: None, ..key },
                    node,
                    reason: Reason::NodeUnwell,
                    node_error,
                }),
                None => self.dispatch(key),
            }
        }
    }
}
