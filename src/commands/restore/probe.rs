//! Asking a server what it is, and so what it can hold. Nothing is written.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::advice::Advice;
use crate::footprint::{Assumptions, ServerSettings};
use crate::rdb::release::MAX_ARGUMENT;
use crate::rdb::server::Server;
use crate::server::access::{NodeError, ServerAccess};
use crate::server::identity::{NodeInfo, Seed};
use crate::server::link::NodeConnection;
use crate::server::memory::Memory;
use crate::server::resp::{self, Reply};
use crate::server::topology::{NodeId, Topology};
use crate::text::time;

/// The part of the query buffer that is reserved for a command's other arguments, besides its payload.
const MARGIN: u64 = 64 << 10;
/// What a node's buffers may take for one batch of short commands and their replies.
const ROOM_FOR_QUESTIONS: u64 = 256 << 10;

/// What a server is and what it accepts. For a cluster, these are the facts that hold for all the primaries that
/// answer.
pub(crate) struct ServerFacts {
    pub(crate) server: Server,
    /// The names of the server's modules, or `None` if it does not list them, as some managed servers do not.
    pub(crate) modules: Option<Vec<String>>,
    /// The server's error if it does not accept `RESTORE`.
    pub(crate) refuses_restore: Option<NodeError>,
    /// The length of the longest argument that the server accepts.
    pub(crate) max_argument: u64,
    /// How far the server's clock is ahead of ours, in milliseconds.
    pub(crate) clock_lead: i64,
    pub(crate) is_replica: bool,
    /// Whether a primary denies `INFO` to this user, so that its `maxmemory` is unknown.
    pub(crate) hides_memory: bool,
    pub(super) memory: BTreeMap<NodeId, Memory>,
    /// The release and settings of each primary, from which the memory of its keys is estimated.
    pub(super) assumptions: BTreeMap<NodeId, Assumptions>,
    /// The errors of the primaries that could not be asked.
    pub(crate) unreachable: Vec<NodeError>,
    pub(super) topology: Topology,
}

/// Reads a numeric setting. Many users may not run `CONFIG GET`, and they get `default`.
fn setting(link: &mut NodeConnection<'_>, name: &str, default: u64) -> Result<u64, NodeError> {
    Ok(link.setting(name)?.and_then(|value| value.parse().ok()).unwrap_or(default))
}

/// Reads the limits of the compact encodings, which can change a collection's memory by a large factor.
fn encoding_settings(link: &mut NodeConnection<'_>) -> Result<Option<ServerSettings>, NodeError> {
    let reply = link.ask(resp::command("CONFIG").arg("GET").arg("*-max-*"))?;
    let lines: Vec<String> = reply.items().iter().map(Reply::text).collect();
    Ok(ServerSettings::parse(lines.join("\n").as_bytes()).ok())
}

fn clock_lead(link: &mut NodeConnection<'_>) -> Result<i64, NodeError> {
    Ok(link.ask(&resp::command("TIME"))?.time_ms().map_or(0, |ms| ms.saturating_sub(time::now_ms())))
}

/// Why the server would refuse every key, if `RESTORE` is renamed away or this user may not run it.
fn refusal_of_restore(link: &mut NodeConnection<'_>) -> Result<Option<NodeError>, NodeError> {
    // The negative TTL and the empty payload make sure that no server writes anything.
    let reply = link.ask(resp::command("RESTORE").arg("rdbfs:probe").number(-1).arg(""))?;
    Ok(match reply.refusal() {
        Some((code, details)) if details.contains("unknown command") || details.contains("no permissions to run") => {
            Some(link.node_error(format!("{code} {details}")))
        }
        _ => None,
    })
}

fn facts_of(link: &mut NodeConnection<'_>, id: NodeId, topology: Topology) -> Result<ServerFacts, NodeError> {
    let node = NodeInfo::of(link)?;
    // `RESTORE` has had absolute times, idle times and counters since Redis 5.
    let Some(server) = Server::running(node.product, &node.version).filter(|server| server.release.line >= (5, 0))
    else {
        let why = format!("restore needs Redis 5 or later, and this is {}; {}", node.version, Advice::ExportCommands);
        return Err(link.node_error(why));
    };
    let buffer = setting(link, "client-query-buffer-limit", 2 * MAX_ARGUMENT)?;
    let max_argument = setting(link, "proto-max-bulk-len", MAX_ARGUMENT)?.min(buffer.saturating_sub(MARGIN));
    let assumptions = Assumptions { release: Some(server.release), settings: encoding_settings(link)? };
    Ok(ServerFacts {
        server,
        assumptions: BTreeMap::from([(id, assumptions)]),
        modules: node.modules.clone(),
        refuses_restore: refusal_of_restore(link)?,
        max_argument,
        clock_lead: clock_lead(link)?,
        is_replica: node.is_replica,
        hides_memory: node.memory().is_none(),
        memory: node.memory().map(|memory| (id, memory)).into_iter().collect(),
        unreachable: Vec::new(),
        topology,
    })
}

impl ServerFacts {
    /// Keeps only what `other` supports too, so that a cluster in the middle of an upgrade gets what its oldest node
    /// can hold.
    fn narrow_to(&mut self, other: Self) {
        let backlen = self.server.format.backlen.filter(|form| other.server.format.backlen == Some(*form));
        let age = |server: &Server| (server.format.redis_level(), server.format.version, server.release.line);
        if age(&other.server) < age(&self.server) {
            self.server = other.server;
        }
        self.server.format.backlen = backlen;
        match (&mut self.modules, other.modules) {
            (Some(ours), Some(theirs)) => ours.retain(|module| theirs.contains(module)),
            (ours @ None, theirs) => *ours = theirs,
            (Some(_), None) => {}
        }
        self.refuses_restore = self.refuses_restore.take().or(other.refuses_restore);
        self.max_argument = self.max_argument.min(other.max_argument);
        self.hides_memory |= other.hides_memory;
        self.memory.extend(other.memory);
        self.assumptions.extend(other.assumptions);
        self.clock_lead = self.clock_lead.max(other.clock_lead);
    }

    pub(super) fn has_memory_limit(&self) -> bool {
        self.memory.values().any(|memory| memory.room.is_some())
    }

    /// Whether a node is so full that even a batch of read-only commands would make it evict keys.
    pub(crate) fn has_full_node(&self) -> bool {
        self.memory.values().any(|memory| memory.room.is_some_and(|room| room < ROOM_FOR_QUESTIONS))
    }

    /// Why a db cannot be written to, if it cannot.
    pub(crate) fn lacks_db(
        &self,
        access: &ServerAccess,
        db: u32,
        patience: Duration,
    ) -> Result<Option<NodeError>, NodeError> {
        for node in self.topology.primaries().into_iter().filter(|_| db > 0) {
            let mut link = NodeConnection::open(access, &self.topology.addresses[node], patience)?;
            if let Some((code, details)) = link.ask(resp::command("SELECT").number(db))?.refusal() {
                let node_error = link.node_error(format!("{code} {details}"));
                let is_lacking = details.contains("out of range") || details.contains("cluster mode");
                return if is_lacking { Ok(Some(node_error)) } else { Err(node_error) };
            }
        }
        Ok(None)
    }
}

pub(crate) fn probe(access: &ServerAccess, patience: Duration) -> Result<ServerFacts, NodeError> {
    let mut seed = Seed::find(access, patience)?;
    if access.primary_name.is_some() && !seed.is_behind_sentinel {
        return Err(seed.link.node_error("it is not a Sentinel, so it has no primaries to choose from"));
    }
    let topology = Topology::of(&mut seed)?;
    if !topology.is_cluster {
        return facts_of(&mut seed.link, 0, topology);
    }
    let (mut all, mut unreachable): (Option<ServerFacts>, Vec<NodeError>) = (None, Vec::new());
    for node in topology.primaries() {
        let link = NodeConnection::open(access, &topology.addresses[node], patience);
        let facts = match link.and_then(|mut link| facts_of(&mut link, node, topology.clone())) {
            Ok(facts) => facts,
            Err(node_error) => {
                unreachable.push(node_error);
                continue;
            }
        };
        match &mut all {
            Some(all) => all.narrow_to(facts),
            // A node that has become a replica in a failover redirects its keys, so it is no reason to refuse.
            None => all = Some(ServerFacts { is_replica: false, ..facts }),
        }
    }
    match all {
        Some(all) => Ok(ServerFacts { unreachable, ..all }),
        None => Err(unreachable.pop().unwrap_or_else(|| seed.link.node_error("no node of this cluster has a slot"))),
    }
}
