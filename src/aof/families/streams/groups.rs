//! Consumer groups. A server logs each delivery as an `XCLAIM`.

use std::rc::Rc;

use super::pending::{Delivery, Owner};
use super::value::{ConsumerTimes, DecodedGroup, DecodedStream};
use super::{PendingPolicy, counters, edit, edit_or_new, ids};
use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS, stream_id};
use crate::aof::c_text::before_zero;
use crate::aof::effect::{CommandSpec, KeyPositions};
use crate::aof::keyspace::{Keyspace, NO_KEY};
use crate::rdb::StreamId;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("XGROUP", KeyPositions::Second, manage),
    CommandSpec::simple("XCLAIM", claim),
    CommandSpec::simple("XACK", acknowledge),
    CommandSpec::simple("XACKDEL", acknowledge_and_remove),
    CommandSpec::simple("XNACK", release),
];

const NO_GROUP: CommandError = CommandError::Refused("its group is not there");

impl DecodedGroup {
    /// Returns the shared name of a consumer, and creates the consumer if it does not exist.
    fn consumer(&mut self, name: &[u8], time: i64) -> Rc<[u8]> {
        if let Some((known, _)) = self.consumers.get_key_value(name) {
            return known.clone();
        }
        let name: Rc<[u8]> = name.into();
        self.consumers.insert(name.clone(), ConsumerTimes { seen_time: time, active_time: -1 });
        name
    }
}

/// Applies `XGROUP CREATE` or `XGROUP SETID`. `args` starts after the group's name.
fn place_group(keys: &mut Keyspace<'_>, key: &[u8], name: &[u8], mut args: Args<'_>, is_new: bool) -> CommandResult {
    let (id, mut entries_read, mut creates) = (args.word()?, None, false);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"MKSTREAM" => creates = true,
            b"ENTRIESREAD" => entries_read = u64::try_from(args.integer()?).ok(),
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    let format = keys.format;
    let stream = if creates { edit_or_new(keys, key)? } else { edit(keys, key)?.ok_or(NO_KEY)? };
    let last_id = match before_zero(id) {
        b"$" => stream.last_id,
        b"-" => StreamId::default(),
        b"+" => StreamId { ms: u64::MAX, seq: u64::MAX },
        _ => stream_id(id)?,
    };
    if let Some(count) = &mut entries_read {
        stream.raise_level(2);
        if *count > stream.history.entries_added && counters::is_capped_by_xgroup(format)? {
            *count = stream.history.entries_added;
        }
    }
    stream.summary.note_moved(stream.groups.get(name).map_or(last_id, |group| last_id.min(group.last_id)));
    match stream.groups.get_mut(name) {
        Some(_) if is_new => return Err(CommandError::Refused("its group is there already")),
        Some(group) => (group.last_id, group.entries_read) = (last_id, entries_read),
        None if is_new => {
            drop(stream.groups.insert(name.into(), DecodedGroup { last_id, entries_read, ..DecodedGroup::default() }))
        }
        None => return Err(NO_GROUP),
    }
    Ok(())
}

fn manage(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (verb, key, name) = (args.keyword().ok_or(UNKNOWN_ARGUMENTS)?, args.word()?, args.word()?);
    if matches!(&verb[..], b"CREATE" | b"SETID") {
        return place_group(keys, key, name, args, &verb[..] == b"CREATE");
    }
    let time = keys.context.time;
    let DecodedStream { groups, summary, .. } = edit(keys, key)?.ok_or(NO_KEY)?;
    match (&verb[..], args.0) {
        (b"DESTROY", []) => {
            if let Some(group) = groups.remove(name) {
                summary.note_moved(group.last_id);
            }
        }
        (b"CREATECONSUMER", [consumer]) => drop(groups.get_mut(name).ok_or(NO_GROUP)?.consumer(consumer, time)),
        (b"DELCONSUMER", [consumer]) => {
            let group = groups.get_mut(name).ok_or(NO_GROUP)?;
            if let Some((name, _)) = group.consumers.remove_entry(*consumer) {
                group.pending.remove_all_of(name);
            }
        }
        _ => return Err(UNKNOWN_ARGUMENTS),
    }
    Ok(())
}

/// Applies `XCLAIM`, but only in the form that servers log: one ID, a minimum idle time of 0, `TIME` and `RETRYCOUNT`.
fn claim(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (key, name, consumer, least_idle, id) =
        (args.word()?, args.word()?, args.word()?, args.integer()?, args.stream_id()?);
    let (mut time, mut count, mut is_forced, mut last_id) = (None, None, false, StreamId::default());
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"TIME" => time = Some(args.integer()?),
            b"RETRYCOUNT" => count = Some(args.unsigned()?),
            b"LASTID" => last_id = args.stream_id()?,
            b"FORCE" => is_forced = true,
            b"JUSTID" => {}
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    let (0, Some(time), Some(count)) = (least_idle, time, count) else { return Err(UNKNOWN_ARGUMENTS) };
    let DecodedStream { entries, groups, summary, level, .. } = edit(keys, key)?.ok_or(NO_KEY)?;
    let group = groups.get_mut(name).ok_or(NO_GROUP)?;
    if last_id > group.last_id {
        summary.note_moved(std::mem::replace(&mut group.last_id, last_id));
    }
    // Before Redis 7, a deleted entry stays pending, and a consumer is created only when it gets an entry.
    let is_old_server = *level < 2;
    let is_claimed = match (entries.contains_key(&id), group.pending.get(id).is_some()) {
        (true, is_pending) => is_pending || is_forced,
        (false, is_pending) => is_pending && is_old_server,
    };
    if !is_claimed {
        if !is_old_server {
            group.consumer(consumer, time);
            group.pending.remove(id);
        }
        return Ok(());
    }
    let owner = group.consumer(consumer, time);
    if let Some(consumer) = group.consumers.get_mut(consumer) {
        let time = time.max(consumer.active_time);
        *consumer = ConsumerTimes { seen_time: time, active_time: time };
    }
    summary.note_pending(id, name);
    group.pending.insert(id, Delivery { owner: Owner::Consumer(owner), time, count });
    Ok(())
}

fn acknowledge(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (key, name) = (args.word()?, args.word()?);
    let Some(group) = edit(keys, key)?.and_then(|stream| stream.groups.get_mut(name)) else { return Ok(()) };
    for id in ids(args.rest()?)? {
        group.pending.remove(id);
    }
    Ok(())
}

fn acknowledge_and_remove(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (key, name) = (args.word()?, args.word()?);
    let (policy, ids) = PendingPolicy::take_with_ids(args)?;
    let Some(stream) = edit(keys, key)? else { return Ok(()) };
    for id in ids {
        if stream.groups.get_mut(name).is_some_and(|group| group.pending.remove(id)) {
            policy.remove(stream, id);
        }
    }
    Ok(())
}

fn release(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (key, name) = (args.word()?, args.word()?);
    let recount: fn(u64) -> u64 = match args.keyword().as_deref() {
        Some(b"SILENT") => |count| count.saturating_sub(1),
        Some(b"FAIL") => |count| count,
        Some(b"FATAL") => |_| i64::MAX as u64,
        _ => return Err(UNKNOWN_ARGUMENTS),
    };
    let (mut listed, mut given_count, mut is_forced) = (Vec::new(), None, false);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"IDS" => listed = ids(args.counted(1)?)?,
            b"RETRYCOUNT" => given_count = Some(args.unsigned()?),
            b"FORCE" => is_forced = true,
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    let DecodedStream { entries, groups, summary, .. } = edit(keys, key)?.ok_or(NO_KEY)?;
    let group = groups.get_mut(name).ok_or(NO_GROUP)?;
    for id in listed {
        let old_count = match group.pending.get(id) {
            Some(delivery) => delivery.count,
            None if is_forced && entries.contains_key(&id) => 0,
            None => continue,
        };
        let count = given_count.unwrap_or(recount(old_count));
        group.pending.insert(id, Delivery { owner: Owner::Nobody(group.releases), time: 0, count });
        group.releases += 1;
        summary.note_pending(id, name);
    }
    Ok(())
}
