//! Strings.

use xxhash_rust::xxh3::xxh3_64;

use super::expiry::{ExpiryChange, ExpiryOption, ExpiryUnit};
use crate::aof::args::{Args, CommandError, CommandResult, integer};
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::{Keyspace, ReplayedKey};
use crate::rdb::Error;
use crate::rdb::release::MAX_ARGUMENT;
use crate::rdb::string::canonical_integer;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("SET", set),
    CommandSpec::simple("GETSET", set),
    CommandSpec::simple("SETEX", |keys, args| set_expiring(keys, args, ExpiryUnit::Ex)),
    CommandSpec::simple("PSETEX", |keys, args| set_expiring(keys, args, ExpiryUnit::Px)),
    CommandSpec::simple("SETNX", set_if_absent),
    CommandSpec::simple("GETDEL", |keys, args| keys.remove(args.exactly::<1>()?[0])),
    CommandSpec::new("MSET", KeyPositions::Each(2), set),
    CommandSpec::new("MSETNX", KeyPositions::Own(keys_of_pairs), set_if_absent),
    CommandSpec::new("MSETEX", KeyPositions::Own(|mut args| keys_of_pairs(Args(args.counted(2)?))), set_many),
    CommandSpec::simple("APPEND", append),
    CommandSpec::simple("SETRANGE", set_range),
    CommandSpec::simple("INCR", |keys, args| add(keys, args.exactly::<1>()?[0], 1)),
    CommandSpec::simple("DECR", |keys, args| add(keys, args.exactly::<1>()?[0], -1)),
    CommandSpec::simple("INCRBY", |keys, args| add_given(keys, args, 1)),
    CommandSpec::simple("DECRBY", |keys, args| add_given(keys, args, -1)),
];

fn keys_of_pairs(args: Args<'_>) -> CommandResult<Uses<'_>> {
    Ok(Uses { written: args.pairs()?.iter().map(|[name, _]| *name).collect(), ..Uses::default() })
}

fn put(keys: &mut Keyspace<'_>, name: &[u8], value: &[u8], expiry: ExpiryChange) -> CommandResult {
    let old = match expiry {
        ExpiryChange::Keep if keys.exists(name)? => keys.raw(name)?.and_then(|key| key.expires),
        _ => None,
    };
    keys.replace(name, Some(ReplayedKey { expires: expiry.apply(old), ..ReplayedKey::new(value.to_vec()) })).map(drop)
}

fn has_digest(value: &[u8], digest: &[u8]) -> bool {
    format!("{:016x}", xxh3_64(value)).as_bytes().eq_ignore_ascii_case(digest)
}

fn set(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, value) = (args.word()?, args.word()?);
    let (mut expiry, mut is_allowed) = (ExpiryOption::Absent, true);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"NX" => is_allowed &= !keys.exists(name)?,
            b"XX" => is_allowed &= keys.exists(name)?,
            b"GET" => _ = keys.read::<Vec<u8>>(name)?,
            b"IFEQ" | b"IFNE" | b"IFDEQ" | b"IFDNE" => {
                let (given, is_digest) = (args.word()?, option.starts_with(b"IFD"));
                let old = keys.read::<Vec<u8>>(name)?;
                let is_equal = old.is_some_and(|old| if is_digest { has_digest(old, given) } else { old == given });
                is_allowed &= is_equal == option.ends_with(b"EQ");
            }
            option => expiry.take(option, &mut args)?,
        }
    }
    let expiry = expiry.change(keys)?;
    if is_allowed { put(keys, name, value, expiry) } else { Ok(()) }
}

fn set_expiring(keys: &mut Keyspace<'_>, mut args: Args<'_>, unit: ExpiryUnit) -> CommandResult {
    let name = args.word()?;
    let ms = unit.unix_ms(keys, args.integer()?)?;
    put(keys, name, args.exactly::<1>()?[0], ExpiryChange::Set(ms))
}

/// Sets all the pairs or none. `must_exist` is `Some(true)` if every key has to exist, and `Some(false)` if none may.
fn put_all(
    keys: &mut Keyspace<'_>,
    pairs: &[[&[u8]; 2]],
    must_exist: Option<bool>,
    expiry: ExpiryChange,
) -> CommandResult {
    if let Some(wanted) = must_exist {
        for [name, _] in pairs {
            if keys.exists(name)? != wanted {
                return Ok(());
            }
        }
    }
    pairs.iter().try_for_each(|[name, value]| put(keys, name, value, expiry))
}

fn set_if_absent(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    put_all(keys, args.pairs()?, Some(false), ExpiryChange::Clear)
}

fn set_many(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let pairs = Args(args.counted(2)?).pairs()?;
    let (mut expiry, mut must_exist) = (ExpiryOption::Absent, None);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"NX" => must_exist = Some(false),
            b"XX" => must_exist = Some(true),
            option => expiry.take(option, &mut args)?,
        }
    }
    let expiry = expiry.change(keys)?;
    put_all(keys, pairs, must_exist, expiry)
}

/// Allocates an empty string with this capacity. It returns an error instead of aborting if memory runs out.
pub(crate) fn room_for(len: usize) -> CommandResult<Vec<u8>> {
    let mut string = Vec::new();
    string.try_reserve_exact(len).map_err(|error| Error::from(std::io::Error::from(error)))?;
    Ok(std::hint::black_box(string))
}

/// Returns a key's string, padded with zero bytes to at least `len`. The length is limited, because a short command can
/// ask for any length.
pub(crate) fn grown<'k>(keys: &'k mut Keyspace<'_>, name: &[u8], len: u64) -> CommandResult<&'k mut Vec<u8>> {
    let string = keys.edit_or_new::<Vec<u8>>(name)?;
    if len > string.len() as u64 {
        if len > MAX_ARGUMENT {
            return Err(CommandError::Unknown("extends a string beyond the limit of 512 MiB"));
        }
        let more = len as usize - string.len();
        string.try_reserve(more).map_err(|error| Error::from(std::io::Error::from(error)))?;
        string.resize(len as usize, 0);
    }
    Ok(string)
}

fn append(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, more] = args.exactly()?;
    keys.edit_or_new::<Vec<u8>>(name)?.extend_from_slice(more);
    Ok(())
}

fn set_range(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, offset, [part]) = (args.word()?, args.unsigned()?, args.exactly()?);
    if !part.is_empty() {
        let string = grown(keys, name, offset.saturating_add(part.len() as u64))?;
        string[offset as usize..][..part.len()].copy_from_slice(part);
    }
    Ok(())
}

/// Adds `step` to an integer that is stored as text, and returns the new text. A missing value counts as 0.
pub(crate) fn stepped(old: Option<&[u8]>, step: i64) -> CommandResult<Vec<u8>> {
    let old = old.map_or(Some(0), canonical_integer).ok_or(CommandError::Refused("the value is not an integer"))?;
    let new = old.checked_add(step).ok_or(CommandError::Refused("the sum would overflow"))?;
    Ok(itoa::Buffer::new().format(new).into())
}

fn add(keys: &mut Keyspace<'_>, name: &[u8], step: i64) -> CommandResult {
    match keys.edit::<Vec<u8>>(name)? {
        Some(string) => *string = stepped(Some(string), step)?,
        None => keys.store(name, stepped(None, step)?)?,
    }
    Ok(())
}

fn add_given(keys: &mut Keyspace<'_>, args: Args<'_>, sign: i64) -> CommandResult {
    let [name, step] = args.exactly()?;
    // Redis 6.2 lets the negation of the lowest integer wrap around. Later releases refuse it, and so do not log it.
    add(keys, name, integer(step)?.wrapping_mul(sign))
}
