//! Deciding whether a node can give a snapshot without coming to harm, or whether one of its replicas can.

use std::time::{Duration, Instant};

use super::options::WhyScan;
use crate::server::access::NodeError;
use crate::server::address::Address;
use crate::server::identity::{Mode, NodeInfo, part_of};
use crate::server::link::NodeConnection;
use crate::server::resp::{self, Reply};

/// How long a replica gets to answer, and then to catch up with its primary.
const REPLICA_PATIENCE: Duration = Duration::from_secs(2);

/// A transfer through the disk overwrites the server's own dump, which may be the last good one.
fn disk_obstacle(link: &mut NodeConnection<'_>) -> Result<Option<WhyScan>, NodeError> {
    Ok(match link.setting("repl-diskless-sync")?.as_deref() {
        Some("yes") => None,
        Some(_) => Some(WhyScan::UsesDisk),
        None => Some(WhyScan::MayUseDisk),
    })
}

pub(super) fn used_memory(info: &NodeInfo) -> Option<u64> {
    info.number("used_memory_rss").max(info.number("used_memory"))
}

/// At worst, the server writes to every page while its child runs, and so needs its memory twice.
fn memory_obstacle(info: &NodeInfo, memory_beside: u64) -> Option<WhyScan> {
    let used = used_memory(info).map(|used| used + memory_beside);
    match used.zip(info.number("total_system_memory").filter(|total| *total > 0)) {
        Some((used, total)) => (used > total / 2).then_some(WhyScan::NoRoomToFork),
        None => Some(WhyScan::MayLackRoom),
    }
}

/// A Sentinel takes whoever syncs from a primary for a replica, and never forgets it. It subscribes to this channel.
fn sentinel_obstacle(link: &mut NodeConnection<'_>, info: &NodeInfo) -> Result<Option<WhyScan>, NodeError> {
    if info.is_replica || info.mode == Mode::Cluster {
        return Ok(None);
    }
    let reply = link.ask(resp::command("PUBSUB").arg("NUMSUB").arg("__sentinel__:hello"))?;
    Ok(match reply.items() {
        [_, Reply::Int(0)] => None,
        [_, Reply::Int(_)] => Some(WhyScan::HasSentinel),
        _ => Some(WhyScan::MayHaveSentinel),
    })
}

/// `memory_beside` is that of other servers on the same machine, which fork at the same time.
pub(super) fn obstacle(
    link: &mut NodeConnection<'_>,
    info: &NodeInfo,
    memory_beside: u64,
) -> Result<Option<WhyScan>, NodeError> {
    match disk_obstacle(link)?.or(memory_obstacle(info, memory_beside)) {
        None => sentinel_obstacle(link, info),
        found => Ok(found),
    }
}

/// Whether a replica has all that its primary had when `primary` was asked, and nothing of its own.
fn mirrors(replica: &NodeInfo, primary: &NodeInfo) -> bool {
    let is_read_only = replica.field("slave_read_only").or(replica.field("replica_read_only")) == Some("1");
    is_read_only
        && replica.field("master_link_status") == Some("up")
        && replica.field("master_replid") == primary.field("master_replid")
        && replica.number("master_repl_offset") >= primary.number("master_repl_offset")
}

fn try_replica<'a>(
    address: &Address,
    primary_link: &NodeConnection<'a>,
    primary: &NodeInfo,
) -> Result<Option<(NodeConnection<'a>, NodeInfo)>, NodeError> {
    let mut link = NodeConnection::open(primary_link.access, address, REPLICA_PATIENCE)?;
    let started = Instant::now();
    let mut info = NodeInfo::of(&mut link)?;
    if obstacle(&mut link, &info, 0)?.is_some() {
        return Ok(None);
    }
    while !mirrors(&info, primary) {
        if started.elapsed() > REPLICA_PATIENCE {
            return Ok(None);
        }
        std::thread::sleep(Duration::from_millis(50));
        info = NodeInfo::of(&mut link)?;
    }
    link.patience = primary_link.patience;
    link.set_timeout(link.patience)?;
    Ok(Some((link, info)))
}

/// Finds a replica that can give the snapshot in a primary's place. One that cannot be reached is passed over.
pub(super) fn stand_in<'a>(link: &NodeConnection<'a>, primary: &NodeInfo) -> Option<(NodeConnection<'a>, NodeInfo)> {
    let address_in = |about: &str| {
        let port: u16 = part_of(about, "port")?.parse().ok().filter(|port| *port > 0)?;
        Some(link.address.neighbour(part_of(about, "ip")?, port))
    };
    let online =
        primary.fields().filter(|(name, about)| name.starts_with("slave") && part_of(about, "state") == Some("online"));
    online.filter_map(|(_, about)| address_in(about)).find_map(|address| try_replica(&address, link, primary).ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn info(fields: &str) -> NodeInfo {
        NodeInfo::from_info(&format!("redis_version:7.2.0\n{}", fields.replace(' ', "\n"))).unwrap()
    }

    #[test]
    fn a_server_forks_only_if_its_memory_fits_twice() {
        let obstacle = |fields| memory_obstacle(&info(fields), 0);
        assert_eq!(memory_obstacle(&info("used_memory:30 total_system_memory:100"), 21), Some(WhyScan::NoRoomToFork));
        assert_eq!(obstacle("used_memory:40 used_memory_rss:50 total_system_memory:100"), None);
        assert_eq!(obstacle("used_memory:40 used_memory_rss:51 total_system_memory:100"), Some(WhyScan::NoRoomToFork));
        assert_eq!(obstacle("used_memory:51 used_memory_rss:9 total_system_memory:100"), Some(WhyScan::NoRoomToFork));
        assert_eq!(obstacle("used_memory:1 total_system_memory:0"), Some(WhyScan::MayLackRoom));
    }

    #[test]
    fn a_replica_stands_in_only_if_it_has_the_same_data() {
        let primary = info("master_replid:a master_repl_offset:7");
        let sound = "slave_read_only:1 master_link_status:up master_replid:a master_repl_offset:7";
        assert!(mirrors(&info(sound), &primary));
        for (good, bad) in [("only:1", "only:0"), (":up", ":down"), (":a", ":b"), (":7", ":6")] {
            assert!(!mirrors(&info(&sound.replace(good, bad)), &primary), "{bad}");
        }
    }
}
