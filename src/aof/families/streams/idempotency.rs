//! The commands by which a stream recognises a message that is sent twice, beside `XADD … IDMP`.

use xxhash_rust::xxh3::Xxh3;

use super::edit;
use crate::aof::args::{Args, CommandResult, UNKNOWN_ARGUMENTS, stream_id};
use crate::aof::keyspace::{Keyspace, NO_KEY};

/// Computes the idempotent ID that `IDMPAUTO` gives a message. It does not depend on the order of the fields.
pub(crate) fn digest(fields: &[[&[u8]; 2]]) -> Vec<u8> {
    let (mut sums, mut mixed) = ([0u64; 2], 0u128);
    for [name, value] in fields {
        let mut hasher = Xxh3::new();
        for part in [name, &(name.len() as u64).to_le_bytes()[..], value] {
            hasher.update(part);
        }
        let hash = hasher.digest128();
        sums = [sums[0].wrapping_add(hash as u64), sums[1].wrapping_add((hash >> 64) as u64)];
        mixed ^= hash;
    }
    let halves = [sums[0] ^ ((mixed >> 64) as u64).rotate_left(1), sums[1] ^ (mixed as u64).rotate_left(1)];
    halves.into_iter().flat_map(u64::to_le_bytes).collect()
}

pub(crate) fn record(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [key, producer, message, id] = args.exactly()?;
    let (stream, id) = (edit(keys, key)?.ok_or(NO_KEY)?, stream_id(id)?);
    // A base of commands also records messages whose entries have been deleted, and a server ignores those.
    if stream.entries.contains_key(&id) {
        stream.idmp.get_or_insert_default().note(producer, message.into(), id);
    }
    Ok(())
}

pub(crate) fn configure(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let idmp = edit(keys, args.word()?)?.ok_or(NO_KEY)?.idmp.get_or_insert_default();
    while let Some(option) = args.keyword() {
        let (setting, new) = match (&option[..], args.unsigned()?) {
            (b"IDMP-DURATION", seconds @ 1..=86_400) => (&mut idmp.header.duration, seconds),
            (b"IDMP-MAXSIZE", count @ 1..=10_000) => (&mut idmp.header.max_size, count),
            _ => return Err(UNKNOWN_ARGUMENTS),
        };
        if std::mem::replace(setting, new) != new {
            idmp.forget_messages();
        }
    }
    Ok(())
}
