//! Streams. This file has the commands for entries; those for consumer [groups] and for [idempotency] have their own
//! files.

mod counters;
mod groups;
mod idempotency;
mod pending;
mod producers;
mod summary;
mod value;

use std::ops::Bound::{Excluded, Unbounded};

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS, stream_id};
use crate::aof::c_text::before_zero;
use crate::aof::effect::CommandSpec;
use crate::aof::keyspace::{Keyspace, NO_KEY};
use crate::rdb::StreamId;
pub(crate) use groups::COMMANDS as GROUP_COMMANDS;
pub(crate) use value::DecodedStream;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("XADD", add),
    CommandSpec::simple("XTRIM", trim),
    CommandSpec::simple("XDEL", remove),
    CommandSpec::simple("XDELEX", remove_with_references),
    CommandSpec::simple("XSETID", set_id),
    CommandSpec::simple("XCFGSET", idempotency::configure),
    CommandSpec::simple("XIDMPRECORD", idempotency::record),
];

/// Returns a stream for editing. It is raised to the layout of the server that wrote the log, so that it keeps the same
/// metadata as that server.
fn edit<'k>(keys: &'k mut Keyspace<'_>, name: &[u8]) -> CommandResult<Option<&'k mut DecodedStream>> {
    let level = keys.format.stream_level().unwrap_or(1);
    let mut stream = keys.edit::<DecodedStream>(name)?;
    if let Some(stream) = &mut stream {
        stream.raise_level(level);
    }
    Ok(stream)
}

fn edit_or_new<'k>(keys: &'k mut Keyspace<'_>, name: &[u8]) -> CommandResult<&'k mut DecodedStream> {
    keys.edit_or_new::<DecodedStream>(name)?;
    edit(keys, name)?.ok_or(NO_KEY)
}

fn ids(words: &[&[u8]]) -> CommandResult<Vec<StreamId>> {
    words.iter().map(|word| stream_id(word)).collect()
}

/// What deleting an entry does about the consumer groups that have not read and acknowledged it: `KEEPREF`, `DELREF` or
/// `ACKED`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum PendingPolicy {
    #[default]
    Keep,
    Remove,
    /// The entry is deleted only if every group has read and acknowledged it.
    OnlyAcked,
}

impl PendingPolicy {
    fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"KEEPREF" => Some(Self::Keep),
            b"DELREF" => Some(Self::Remove),
            b"ACKED" => Some(Self::OnlyAcked),
            _ => None,
        }
    }

    /// Parses an optional policy, and `IDS` with a count and the IDs, in either order.
    fn take_with_ids(mut args: Args<'_>) -> CommandResult<(Self, Vec<StreamId>)> {
        let (mut policy, mut listed) = (Self::Keep, Vec::new());
        while let Some(option) = args.keyword() {
            match &option[..] {
                b"IDS" => listed = ids(args.counted(1)?)?,
                option => policy = Self::named(option).ok_or(UNKNOWN_ARGUMENTS)?,
            }
        }
        Ok((policy, listed))
    }

    /// Applies the policy to the groups' pending lists, and returns whether the entry may be deleted.
    fn release(self, stream: &mut DecodedStream, id: StreamId) -> bool {
        let DecodedStream { groups, summary, .. } = stream;
        match self {
            Self::Keep => {}
            Self::Remove => summary.acknowledge_in_all(groups, id),
            Self::OnlyAcked => return !summary.is_unread(groups, id) && !summary.is_pending(groups, id),
        }
        true
    }

    fn remove(self, stream: &mut DecodedStream, id: StreamId) {
        if self.release(stream, id) && stream.entries.remove(&id).is_some() {
            stream.history.max_deleted_id = id.max(stream.history.max_deleted_id);
        }
    }
}

#[derive(Clone, Copy)]
enum Threshold {
    Length(usize),
    Id(StreamId),
}

#[derive(Default)]
struct Trim {
    threshold: Option<Threshold>,
    is_approximate: bool,
    policy: PendingPolicy,
}

impl Trim {
    /// Parses a trimming option whose name has just been taken from `args`. It returns `false` for any other word.
    fn take(&mut self, option: &[u8], args: &mut Args<'_>) -> CommandResult<bool> {
        match option {
            b"MAXLEN" | b"MINID" => {
                self.is_approximate = !args.flag("=") && args.flag("~");
                let is_length = option == b"MAXLEN";
                self.threshold =
                    Some(if is_length { Threshold::Length(args.count()?) } else { Threshold::Id(args.stream_id()?) });
            }
            // A server ignores `LIMIT` when it loads a log, because the logged threshold is the one that the trim
            // really reached.
            b"LIMIT" => drop(args.count()?),
            _ => match PendingPolicy::named(option) {
                Some(policy) => self.policy = policy,
                None => return Ok(false),
            },
        }
        Ok(true)
    }

    fn apply(&self, stream: &mut DecodedStream) -> CommandResult {
        const BY_NODES: CommandError =
            CommandError::Unknown("trims as far as the server's nodes of entries happen to end");
        let Some(threshold) = self.threshold else { return Ok(()) };
        let (mut after, mut spared) = (Unbounded, 0);
        while let Some(id) = stream.entries.range((after, Unbounded)).next().map(|(id, _)| *id) {
            let is_done = match threshold {
                Threshold::Length(len) => stream.entries.len() <= len,
                Threshold::Id(lowest) => id >= lowest,
            };
            if is_done || (self.policy == PendingPolicy::OnlyAcked && stream.summary.is_unread(&stream.groups, id)) {
                break;
            }
            after = Excluded(id);
            if !self.policy.release(stream, id) {
                spared += 1;
                continue;
            }
            // Within one node, a server counts the entries that `ACKED` spares as deleted, so it may stop early at the
            // node's end.
            let may_have_stopped = matches!(threshold, Threshold::Length(len) if stream.entries.len() - spared < len);
            if self.is_approximate || may_have_stopped {
                return Err(BY_NODES);
            }
            stream.entries.remove(&id);
        }
        Ok(())
    }
}

fn add(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, mut trim, mut creates, mut mark) = (args.word()?, Trim::default(), true, None);
    let id = loop {
        let word = args.word()?;
        match &crate::aof::args::keyword(word)[..] {
            b"NOMKSTREAM" => creates = false,
            b"IDMP" => mark = Some((args.word()?, Some(args.word()?))),
            b"IDMPAUTO" => mark = Some((args.word()?, None)),
            option if trim.take(option, &mut args)? => {}
            _ => break word,
        }
    };
    let fields = args.pairs()?;
    if !creates && !keys.exists(name)? {
        return Ok(());
    }
    let stream = edit_or_new(keys, name)?;
    // A server replaces `*` with the new entry's ID in the log. The `*` stays only if the message was a duplicate.
    if mark.is_some() && before_zero(id) == b"*" {
        stream.idmp.get_or_insert_default().header.duplicates += 1;
        return Ok(());
    }
    let id = stream_id(id)?;
    if id <= stream.last_id {
        return Err(CommandError::Refused("its ID is not above the stream's last"));
    }
    stream.append(id, fields);
    if let Some((producer, given)) = mark {
        let message = given.map_or_else(|| idempotency::digest(fields), Vec::from);
        stream.idmp.get_or_insert_default().note(producer, message, id);
    }
    trim.apply(stream)
}

fn trim(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, mut trim) = (args.word()?, Trim::default());
    while let Some(option) = args.keyword() {
        if !trim.take(&option, &mut args)? {
            return Err(UNKNOWN_ARGUMENTS);
        }
    }
    edit(keys, name)?.map_or(Ok(()), |stream| trim.apply(stream))
}

fn remove(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(stream) = edit(keys, args.word()?)? else { return Ok(()) };
    for id in ids(args.rest()?)? {
        PendingPolicy::Keep.remove(stream, id);
    }
    Ok(())
}

fn remove_with_references(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(stream) = edit(keys, args.word()?)? else { return Ok(()) };
    let (policy, ids) = PendingPolicy::take_with_ids(args)?;
    for id in ids {
        policy.remove(stream, id);
    }
    Ok(())
}

fn set_id(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let format = keys.format;
    let (stream, id) = (edit(keys, args.word()?)?.ok_or(NO_KEY)?, args.stream_id()?);
    let mut history = stream.history;
    while let Some(option) = args.keyword() {
        stream.raise_level(2);
        match &option[..] {
            b"ENTRIESADDED" => {
                history.entries_added = args.unsigned()?;
                if stream.groups.values().any(|group| group.entries_read > Some(history.entries_added)) {
                    counters::check_is_kept_by_xsetid(format)?;
                }
            }
            b"MAXDELETEDID" => match args.stream_id()? {
                StreamId { ms: 0, seq: 0 } => {}
                deleted => history.max_deleted_id = deleted,
            },
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    if stream.entries.last_key_value().is_some_and(|(top, _)| id < *top) {
        return Err(CommandError::Refused("its ID is below an entry of the stream"));
    }
    (stream.last_id, stream.history) = (id, history);
    Ok(())
}
