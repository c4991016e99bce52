//! Copying the data of a running server or cluster into a dump for each primary, without harming it.
//!
//! [`choice`] decides for each node between [`replication`], which gives a true snapshot, and [`scanning`].

mod choice;
mod expiry;
mod options;
mod pace;
mod pieces;
mod primaries;
mod replication;
mod scanning;
mod staged;
mod stream_state;

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::access::{NodeError, ServerAccess};
use super::identity::{NodeInfo, Seed};
use super::link::NodeConnection;
use super::resp;
use super::topology::Topology;
use crate::advice::Advice;
use crate::failure::{Failure, Result};
use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::slot;
use crate::sys::thread;
use options::Names;
pub(crate) use options::{CopyOptions, CopyWarning, Via, Wanted, WhyScan};
use pace::Pace;
use primaries::Primary;
use scanning::ScanFindings;

/// This many primaries are copied at the same time, which keeps their snapshots close together.
const MOST_AT_ONCE: usize = 8;

/// Writes one primary's dump.
pub(crate) type CopyInto<'c> = &'c (dyn Fn(&mut dyn Write) -> Result<()> + Sync);

pub(crate) struct Copier<'a> {
    access: &'a ServerAccess,
    options: &'a CopyOptions,
    /// There is one for a server that is not a cluster.
    primaries: Vec<Primary>,
    pub(crate) is_cluster: bool,
    is_behind_sentinel: bool,
    pace: Pace,
    /// The number of bytes that have been copied so far.
    pub(crate) progress: Arc<AtomicU64>,
    findings: Mutex<ScanFindings>,
    /// The first failure, which makes the other nodes' copies stop.
    failure: Mutex<Option<Failure>>,
}

struct WatchedWriter<'w> {
    out: &'w mut dyn Write,
    copier: &'w Copier<'w>,
}

impl Write for WatchedWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.copier.failure.lock().is_some() {
            return Err(io::Error::other("another node has failed"));
        }
        let count = self.out.write(bytes)?;
        self.copier.progress.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn primaries_in(topology: &Topology) -> Vec<Primary> {
    let primary =
        |node: usize| Primary { address: topology.addresses[node].clone(), slots: topology.slots_of(Some(node)) };
    let mut primaries: Vec<Primary> = topology.primaries().into_iter().map(primary).collect();
    primaries.sort_by_key(|primary| *primary.slots[0].start());
    primaries
}

impl<'a> Copier<'a> {
    /// Finds the primaries. Nothing is copied yet.
    pub(crate) fn new(access: &'a ServerAccess, options: &'a CopyOptions) -> Result<Self> {
        let mut seed = Seed::find(access, options.patience)?;
        let topology = Topology::of(&mut seed)?;
        let primaries = primaries_in(&topology);
        if primaries.is_empty() {
            return Err(seed.link.node_error("no node of this cluster has a slot").into());
        }
        let mut findings = ScanFindings::default();
        let unowned = topology.slots_of(None);
        if !unowned.is_empty() {
            findings.gaps.push(Gap::UnownedSlots(unowned));
        }
        if access.primary_name.is_some() && !seed.is_behind_sentinel {
            findings.warnings.add(CopyWarning::NoSentinel, || None);
        }
        Ok(Self {
            access,
            options,
            primaries,
            is_cluster: topology.is_cluster,
            is_behind_sentinel: seed.is_behind_sentinel,
            pace: Pace::new(options.rate),
            progress: Arc::default(),
            findings: Mutex::new(findings),
            failure: Mutex::default(),
        })
    }

    /// Returns a name without a suffix for each dump.
    pub(crate) fn file_stems(&self) -> Vec<String> {
        self.primaries.iter().map(Primary::file_stem).collect()
    }

    pub(crate) fn nodes_json(&self) -> String {
        primaries::nodes_json(&self.primaries)
    }

    /// Writes the dumps, one to each target, in the order of [`Self::file_stems`]. `deliver` has to call the function that
    /// it gets, with the writer for that target. Returns what the copy lacks, and its warnings.
    pub(crate) fn copy_all<T: Send>(
        self,
        targets: Vec<T>,
        deliver: impl Fn(T, CopyInto<'_>) -> Result<()> + Sync,
    ) -> Result<Gaps> {
        // For a few named keys it is enough that none of them is redirected.
        let watches_slots = self.is_cluster && self.options.wanted.names.is_none();
        if watches_slots {
            self.check_slots()?;
        }
        let work = |(primary, target): (&Primary, T)| {
            let copy = |out: &mut dyn Write| self.copy_node(primary, &mut WatchedWriter { out, copier: &self });
            if self.failure.lock().is_none()
                && let Err(failure) = deliver(target, &copy)
            {
                self.failure.lock().get_or_insert(failure);
            }
        };
        thread::map_in_parallel("copy", MOST_AT_ONCE, self.primaries.iter().zip(targets).collect(), work, &mut |_| {});
        if let Some(failure) = self.failure.lock().take() {
            return Err(failure);
        }
        if watches_slots {
            self.check_slots()?;
        }
        let ScanFindings { warnings, gaps: mut found } = self.findings.into_inner();
        let mut gaps = Gaps::default();
        for (warning, keys) in warnings.iter() {
            gaps.note(Note::OfCopy(warning.clone(), keys.clone()));
        }
        // All nodes of a cluster may lack the same thing.
        found.sort_by_key(|gap| <&str>::from(gap));
        found.dedup_by_key(|gap| <&str>::from(&*gap));
        for gap in found {
            gaps.add(gap);
        }
        Ok(gaps)
    }

    fn connect(&self, primary: &Primary) -> Result<NodeConnection<'a>> {
        NodeConnection::open(self.access, &primary.address, self.options.patience).map_err(|NodeError(why)| {
            Failure::io(if self.is_cluster { format!("a primary of the cluster does not answer ({why})") } else { why })
        })
    }

    /// Fails if a primary is down, or does not have exactly the slots that it had at first.
    fn check_slots(&self) -> Result<()> {
        for primary in &self.primaries {
            primary.check_slots(&mut self.connect(primary)?)?;
        }
        Ok(())
    }

    fn warn(&self, warning: CopyWarning) {
        self.findings.lock().warnings.add(warning, || None);
    }

    /// Returns the names to fetch from a primary, unless all its keys have to be copied.
    fn names_for(&self, primary: &Primary, link: &mut NodeConnection<'_>) -> Result<Option<Names>> {
        let Wanted { names: Some(names), is_second_look, .. } = &self.options.wanted else { return Ok(None) };
        let wants_one_instant = self.options.via == Some(Via::Sync) && !is_second_look;
        // A user who may only ask for snapshots gets one.
        if wants_one_instant || link.ask(resp::command("DUMP").arg("rdbfs:probe"))?.is_denial() {
            return Ok(None);
        }
        let is_here =
            |name: &[u8]| !self.is_cluster || primary.slots.iter().any(|range| range.contains(&slot::of(name)));
        Ok(Some(names.iter().filter(|(_, name)| is_here(name)).cloned().collect()))
    }

    fn copy_node(&self, primary: &Primary, out: &mut dyn Write) -> Result<()> {
        let mut link = self.connect(primary)?;
        let info = NodeInfo::of(&mut link)?;
        if info.field("master_link_down_since_seconds") == Some("-1") {
            self.findings.lock().gaps.push(Gap::UnsyncedReplica);
        } else if info.field("master_link_status") == Some("down") {
            self.warn(CopyWarning::ReplicaWithoutPrimary);
        }
        let named_dbs = self.options.wanted.named_dbs();
        for db in info.dbs().into_iter().flatten().filter(|db| named_dbs.is_empty() || named_dbs.contains(db)) {
            self.access.check_db(db).map_err(|error| Failure::usage(error.to_string()))?;
        }
        let names = self.names_for(primary, &mut link)?;
        if names.is_none() {
            let Some(why) = self.try_snapshot(primary, &mut link, &info, out)? else { return Ok(()) };
            if matches!(why, WhyScan::Refused(_)) {
                // A server may hang up after it has refused.
                link = self.connect(primary)?;
            }
            self.warn(CopyWarning::NotOneInstant(why));
        }
        let dbs = scanning::dbs_of(&mut link, &info, &named_dbs)?.unwrap_or_else(|| {
            self.findings.lock().gaps.push(Gap::UnseenDbs);
            vec![0]
        });
        let found = scanning::copy(&mut link, &info, (&dbs, names.as_ref()), &self.pace, out)?;
        let mut findings = self.findings.lock();
        findings.warnings.merge(found.warnings);
        findings.gaps.extend(found.gaps);
        Ok(())
    }

    /// Returns the memory of the other primaries on a primary's host, which fork at the same time.
    fn memory_beside(&self, primary: &Primary) -> Result<u64> {
        let mut sum = 0;
        for other in &self.primaries {
            if other.address != primary.address && other.host_and_port().0 == primary.host_and_port().0 {
                sum += choice::used_memory(&NodeInfo::of(&mut self.connect(other)?)?).unwrap_or(0);
            }
        }
        Ok(sum)
    }

    /// Copies a snapshot of the node or of one of its replicas, or returns why the node has to be scanned.
    fn try_snapshot(
        &self,
        primary: &Primary,
        link: &mut NodeConnection<'a>,
        info: &NodeInfo,
        out: &mut dyn Write,
    ) -> Result<Option<WhyScan>> {
        let obstacle = match self.options.via {
            Some(Via::Scan) => return Ok(Some(WhyScan::Requested)),
            // A slow transfer would keep the server's child alive, and with it a second copy of what changes.
            None if self.options.rate.is_some() => return Ok(Some(WhyScan::RateIsLimited)),
            _ => choice::obstacle(link, info, self.memory_beside(primary)?)?,
        };
        let obstacle = obstacle.or(self.is_behind_sentinel.then_some(WhyScan::HasSentinel));
        let mut stand_in = obstacle.as_ref().and_then(|_| choice::stand_in(link, info));
        let (source, source_info) = match (&mut stand_in, obstacle) {
            (Some((replica, replica_info)), _) => (replica, &*replica_info),
            (None, None) => (link, info),
            (None, obstacle) if self.options.via.is_none() => return Ok(obstacle),
            (None, Some(WhyScan::UsesDisk)) => {
                let NodeError(why) = link.node_error("it would write the snapshot over its own dump file");
                return Err(Failure::refused(why).advise(Advice::MakeDisklessOrScan));
            }
            (None, Some(risk)) => {
                self.warn(CopyWarning::ForcedSnapshot(risk));
                (link, info)
            }
        };
        match replication::request(source, source_info)? {
            Ok(transfer) => replication::receive(source, transfer, out).map(|()| None),
            Err(refusal) if self.options.via.is_none() => Ok(Some(WhyScan::Refused(refusal))),
            Err(refusal) => Err(source.node_error(format!("it refuses to send a snapshot ({refusal})")).into()),
        }
    }
}
