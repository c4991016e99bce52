//! A stream's counters and groups, from the reply to `XINFO STREAM … FULL`.

use crate::rdb::StreamId;
use crate::rdb::stream::{Consumer, Group, Idmp, PendingEntry, StreamCounters, StreamMeta};
use crate::server::resp::Reply;
use crate::text::names::parse_stream_id;

fn id(reply: &Reply) -> Option<StreamId> {
    parse_stream_id(&reply.text())
}

fn count(map: &Reply, name: &str) -> Option<u64> {
    map.member(name)?.integer()?.try_into().ok()
}

/// Returns the pending list of a group or a consumer, unless the reply has only its start.
fn pending(map: &Reply) -> Option<&[Reply]> {
    Some(map.member("pending")?.items()).filter(|list| Some(list.len() as u64) == count(map, "pel-count"))
}

fn consumer(map: &Reply) -> Option<Consumer> {
    Some(Consumer {
        name: map.member("name")?.bytes().into(),
        seen_time: map.member("seen-time")?.integer()?,
        active_time: map.member("active-time").and_then(Reply::integer),
        pending: pending(map)?.iter().map(|entry| id(entry.items().first()?)).collect::<Option<_>>()?,
    })
}

fn pending_entry(entry: &Reply) -> Option<PendingEntry> {
    let [name, _consumer, time, count] = entry.items() else { return None };
    Some(PendingEntry { id: id(name)?, delivery_time: time.integer()?, delivery_count: count.integer()? as u64 })
}

fn group(map: &Reply) -> Option<Group> {
    let group = Group {
        name: map.member("name")?.bytes().into(),
        last_delivered_id: id(map.member("last-delivered-id")?)?,
        entries_read: count(map, "entries-read"),
        pending: pending(map)?.iter().map(pending_entry).collect::<Option<_>>()?,
        consumers: map.member("consumers")?.items().iter().map(consumer).collect::<Option<_>>()?,
        released: Vec::new(),
    };
    // The reply does not give the order of the entries that have no owner.
    let owned: usize = group.consumers.iter().map(|consumer| consumer.pending.len()).sum();
    (owned == group.pending.len()).then_some(group)
}

/// Returns `None` if the reply does not show all of the stream's state.
pub(super) fn parse(map: &Reply) -> Option<StreamMeta> {
    // The reply only counts the idempotency IDs.
    if count(map, "pids-tracked").is_some_and(|producers| producers > 0) {
        return None;
    }
    let history = || {
        let max_deleted_id = id(map.member("max-deleted-entry-id")?)?;
        Some(StreamCounters { max_deleted_id, entries_added: count(map, "entries-added")? })
    };
    let idmp = || {
        Some(Idmp {
            duration: count(map, "idmp-duration")?,
            max_size: count(map, "idmp-maxsize")?,
            producers: Vec::new(),
            added: count(map, "iids-added")?,
            duplicates: count(map, "iids-duplicates")?,
        })
    };
    Some(StreamMeta {
        last_id: id(map.member("last-generated-id")?)?,
        history: history(),
        groups: map.member("groups")?.items().iter().map(group).collect::<Option<Vec<Group>>>()?.into(),
        idmp: idmp(),
        ..StreamMeta::default()
    })
}
