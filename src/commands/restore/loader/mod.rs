//! Sending keys to their nodes.
//!
//! A key goes to [`retry`] if its reply is a redirection or a temporary error, or if its connection is lost. Sending a
//! key twice is safe: the second `RESTORE` is refused, or writes the same value.

mod gauge;
mod huge;
mod libraries;
mod node;
mod retry;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use crate::server::resp::Reply;

use super::command::{KeyCommand, Placing, payload_size};
use super::findings::{KeyFailure, RestoreWarning};
use super::options::{LoadMode, RestoreOptions};
use super::probe::ServerFacts;
use super::room::{Cost, Demands};
use super::{pieces, rehearsal};
use crate::commands::convert::target::{ConvertTarget, HeldKeys};
use crate::dataset::scan::Out;
use crate::rdb::{Layout, Result, Walker};
use crate::server::access::{NodeError, ServerAccess};
use crate::server::link::NodeConnection;
use crate::server::rate_limiter::RateLimiter;
use crate::server::topology::{NodeId, Topology};
use crate::sys::flag::SeenFlag;
use crate::tally::Tally;
use crate::text::names::key_path;
use crate::text::time;
use gauge::{Admission, Gauge};
use huge::Handling;
pub(crate) use libraries::LibraryOutcome;
use node::{Await, NodeQueue, PendingKey};
use retry::{Reason, Retry};

/// Shorter waits are skipped, because they would cost more than they help to space out the keys.
const SHORTEST_SLEEP: Duration = Duration::from_millis(2);

/// What has become of the keys, or in a dry run what would.
#[derive(Default)]
pub(crate) struct RestoreTotals {
    pub(crate) restored: u64,
    pub(crate) kept: u64,
    pub(crate) expired: u64,
    pub(crate) failed: u64,
    pub(crate) failures: Tally<KeyFailure>,
    pub(crate) warnings: Tally<RestoreWarning>,
    /// Why no further key was sent: a node is full, or has begun to evict.
    pub(crate) halt: Option<NodeError>,
    /// The memory that each node needs. Only [`LoadMode::Measure`] fills this in.
    pub(crate) demands: Demands,
}

pub(crate) struct Loader<'a> {
    access: &'a ServerAccess,
    facts: &'a ServerFacts,
    options: RestoreOptions,
    topology: Topology,
    /// The queue of each node, indexed by its ID.
    nodes: Vec<NodeQueue<'a>>,
    gauges: BTreeMap<NodeId, Gauge>,
    retries: Vec<Retry>,
    rate_limiter: RateLimiter,
    held: HeldKeys,
    stop: &'a SeenFlag,
    /// Where a dry run writes its lines.
    listing: Out<'a>,
    listing_error: Option<io::Error>,
    totals: RestoreTotals,
}

/// Sleeps for `duration`, or until `stop` is raised.
fn sleep(duration: Duration, stop: &SeenFlag) {
    let end = Instant::now() + duration;
    while !stop.is_raised() && Instant::now() < end {
        std::thread::sleep(end.saturating_duration_since(Instant::now()).min(Duration::from_millis(50)));
    }
}

impl<'a> Loader<'a> {
    /// Makes a loader, which takes no more keys once `stop` is raised.
    pub(crate) fn new(
        access: &'a ServerAccess,
        facts: &'a ServerFacts,
        options: RestoreOptions,
        stop: &'a SeenFlag,
        listing: Out<'a>,
    ) -> Self {
        Self {
            access,
            facts,
            options,
            topology: facts.topology.clone(),
            nodes: Vec::new(),
            gauges: facts.memory.iter().map(|(node, memory)| (*node, Gauge::new(*memory))).collect(),
            retries: Vec::new(),
            rate_limiter: RateLimiter::new(options.rate),
            held: HeldKeys::default(),
            stop,
            listing,
            listing_error: None,
            totals: RestoreTotals::default(),
        }
    }

    /// Waits for the last replies.
    pub(crate) fn finish(mut self) -> RestoreTotals {
        self.settle();
        if self.options.mode == LoadMode::Restore {
            self.check_for_evictions();
        }
        self.totals
    }

    fn now(&self) -> i64 {
        time::now_ms().saturating_add(self.facts.clock_lead)
    }

    fn list(&mut self, word: &str, path: impl FnOnce() -> String) {
        if self.options.mode == LoadMode::List
            && let Err(error) = writeln!(self.listing, "{word:<7} {}", path())
        {
            self.listing_error.get_or_insert(error);
        }
    }

    fn fail(&mut self, db: u32, name: &[u8], NodeError(why): NodeError) {
        self.totals.failed += 1;
        self.totals.failures.add(KeyFailure::Failed { why }, || Some(key_path(db, name)));
    }

    /// Returns whether a key has expired, and counts it if so. It must not be sent, because with `REPLACE` it would
    /// delete the server's key.
    fn lets_expire(&mut self, db: u32, name: &[u8], expires: Option<i64>) -> bool {
        let has_expired = expires.is_some_and(|ms| ms <= self.now());
        if has_expired {
            self.totals.expired += 1;
            self.list("expired", || key_path(db, name));
        }
        has_expired
    }

    fn key(&mut self, walker: &mut Walker) -> Result<()> {
        if self.stop.is_raised() || self.totals.halt.is_some() {
            return Err(io::Error::from(io::ErrorKind::Interrupted).into());
        }
        let is_emptied = walker.key.layout == Layout::Hash && walker.value().1.rewind()?.length()? == 0;
        let expires = if is_emptied { Some(i64::MIN) } else { walker.key.meta.expires };
        if self.lets_expire(walker.key.db, &walker.key.name, expires) {
            return Ok(());
        }
        // The rehearsal has reported this key, and the user has accepted its loss.
        if !rehearsal::fits(walker, self.facts)? {
            return Ok(());
        }
        let (head, mut value) = walker.value();
        let size = payload_size(&head.meta, &mut value)?;
        let (mode, slot) = (self.options.mode, self.topology.slot_of(&head.name));
        let mut cost = Cost::default();
        if let Ok(node) = self.route(slot, None)
            && mode != LoadMode::List
            && !self.options.ignores_maxmemory
        {
            if self.has_limit(node) {
                cost = Cost::of(head, &mut value, size, self.facts, node)?;
            }
            if mode == LoadMode::Restore {
                match self.admit(node, (head.db, &head.name), cost) {
                    Admission::Send => {}
                    Admission::Kept => {
                        self.totals.kept += 1;
                        return Ok(());
                    }
                    Admission::Halted => return Err(io::Error::from(io::ErrorKind::Interrupted).into()),
                }
            }
        }
        if mode == LoadMode::Restore
            && pieces::are_wanted(&head.meta, size, self.facts)
            && pieces::are_possible(head, &mut value, self.facts)?
            && self.huge_key(head, &mut value, size)? == Handling::Done
        {
            return Ok(());
        }
        let placing = Placing { name: &head.name, meta: &head.meta, replaces: self.options.replaces };
        let command = match mode {
            LoadMode::Restore => KeyCommand::restore(placing, &mut value, self.facts.server.format)?,
            LoadMode::Measure if self.options.replaces => KeyCommand::memory_usage(&head.name),
            LoadMode::Measure | LoadMode::List => KeyCommand::exists(&head.name),
        };
        let wait = self.rate_limiter.admit(1, command.size());
        if wait >= SHORTEST_SLEEP {
            self.settle();
            sleep(wait, self.stop);
            if self.lets_expire(head.db, &head.name, head.meta.expires) {
                return Ok(());
            }
        }
        let (db, name, expires) = (head.db, head.name.clone(), head.meta.expires);
        self.dispatch(PendingKey {
            db,
            name,
            slot,
            expires,
            command,
            cost,
            asked: None,
            failing_since: None,
            may_have_run: false,
        });
        if !self.retries.is_empty() {
            self.settle();
        }
        self.listing_error.take().map_or(Ok(()), |error| Err(error.into()))
    }

    fn node(&mut self, id: NodeId) -> &mut NodeQueue<'a> {
        if self.nodes.len() <= id {
            self.nodes.resize_with(id + 1, NodeQueue::default);
        }
        &mut self.nodes[id]
    }

    /// The node to send to, or why there is none.
    fn route(&mut self, slot: u16, asked: Option<NodeId>) -> std::result::Result<NodeId, NodeError> {
        let id = asked.or(self.topology.owner(slot)).ok_or_else(|| NodeError("no node has the key's slot".into()))?;
        self.node(id).given_up.clone().map_or(Ok(id), Err)
    }

    fn dispatch(&mut self, key: PendingKey) {
        let id = match self.route(key.slot, key.asked) {
            Ok(id) => id,
            Err(node_error) => return self.fail(key.db, &key.name, node_error),
        };
        if self.nodes[id].link.as_ref().is_some_and(|link| link.db != key.db) {
            self.exchange(id, Await::All);
        }
        let connect = || NodeConnection::open(self.access, &self.topology.addresses[id], self.options.patience);
        match self.nodes[id].queue(key, connect) {
            Err(node_error) => self.lose_link(id, &node_error),
            Ok(()) if self.nodes[id].is_batch_full() => self.exchange(id, Await::EarlierBatch),
            Ok(()) => {}
        }
    }

    fn exchange(&mut self, id: NodeId, wanted: Await) {
        let mut answered = Vec::new();
        let exchanged = self.nodes[id].exchange(wanted, &mut answered);
        for (key, reply) in answered {
            self.take_reply(id, key, &reply);
        }
        if let Err(node_error) = exchanged {
            self.lose_link(id, &node_error);
        }
    }

    fn lose_link(&mut self, id: NodeId, node_error: &NodeError) {
        let lost = std::mem::take(&mut self.nodes[id]);
        for key in lost.keys {
            let key = PendingKey { asked: None, may_have_run: key.may_have_run || lost.link.is_some(), ..key };
            self.retries.push(Retry { key, node: id, reason: Reason::NodeUnwell, node_error: node_error.clone() });
        }
    }

    fn take_reply(&mut self, id: NodeId, mut key: PendingKey, reply: &Reply) {
        if self.options.mode == LoadMode::Measure && reply.refusal().is_none() {
            match reply {
                Reply::Int(usage) if self.options.replaces => self.totals.demands.add(id, key.cost, *usage as u64),
                Reply::Int(1) => {}
                _ => self.totals.demands.add(id, key.cost, 0),
            }
            return;
        }
        let is_there = match (reply, reply.refusal()) {
            (Reply::Int(1), _) | (_, Some(("BUSYKEY", _))) => true,
            (Reply::Okay | Reply::Int(0), _) => false,
            (_, refusal) => {
                let (code, details) = refusal.unwrap_or(("its reply", "makes no sense"));
                let node_error = self.access.node_error(&self.topology.addresses[id], format!("{code} {details}"));
                key.asked = None;
                match self.reason_to_retry(id, key.slot, code, details) {
                    Some(reason) => self.retries.push(Retry { key, node: id, reason, node_error }),
                    None => self.fail(key.db, &key.name, node_error),
                }
                return;
            }
        };
        let path = || key_path(key.db, &key.name);
        if is_there && !self.options.replaces {
            self.totals.kept += 1;
            self.list("keep", path);
            if key.may_have_run && self.options.mode == LoadMode::Restore {
                self.totals.warnings.add(RestoreWarning::MaybeRestored, || Some(path()));
            }
        } else {
            self.totals.restored += 1;
            self.list(if is_there { "replace" } else { "add" }, path);
        }
    }
}

/// Records that are not keys are discarded.
impl Write for Loader<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ConvertTarget for Loader<'_> {
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        self.held.add(db, bytes)
    }

    fn end_run(&mut self) -> Result<()> {
        std::mem::take(&mut self.held).each(self.facts.server.format, |walker| self.key(walker))
    }
}
