//! Commands for keys of any type. None of them decodes a value.

use smallvec::smallvec;

use super::expiry::{ExpiryCondition, ExpiryUnit};
use super::opaque;
use super::strings::room_for;
use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::{Keyspace, NO_KEY, ReplayedKey};
use crate::aof::value::ReplayedValue;
use crate::rdb::payload;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("DEL", KeyPositions::Each(1), |keys, mut args| keys.remove(args.word()?)),
    CommandSpec::new("UNLINK", KeyPositions::Each(1), |keys, mut args| keys.remove(args.word()?)),
    // A server logs `DELEX` as `DEL` only if it has a condition.
    CommandSpec::simple("DELEX", |keys, args| keys.remove(args.exactly::<1>()?[0])),
    CommandSpec::simple("PEXPIREAT", |keys, args| expire(keys, args, ExpiryUnit::Pxat)),
    CommandSpec::simple("EXPIREAT", |keys, args| expire(keys, args, ExpiryUnit::Exat)),
    CommandSpec::simple("PEXPIRE", |keys, args| expire(keys, args, ExpiryUnit::Px)),
    CommandSpec::simple("EXPIRE", |keys, args| expire(keys, args, ExpiryUnit::Ex)),
    CommandSpec::simple("PERSIST", persist),
    CommandSpec::new("RENAME", KeyPositions::Both, rename),
    CommandSpec::new("RENAMENX", KeyPositions::Both, rename_if_absent),
    CommandSpec::new("MOVE", KeyPositions::Own(keys_of_move), move_key),
    CommandSpec::new("COPY", KeyPositions::Own(|args| CopyArgs::parse(args).map(|copy| copy.uses())), copy),
    CommandSpec::simple("RESTORE", restore),
    CommandSpec::simple("RESTORE-ASKING", restore),
];

fn expire(keys: &mut Keyspace<'_>, mut args: Args<'_>, unit: ExpiryUnit) -> CommandResult {
    let name = args.word()?;
    let ms = unit.unix_ms(keys, args.integer()?)?;
    let Some(key) = keys.key_mut(name)? else { return Ok(()) };
    while let Some(condition) = args.keyword() {
        if !ExpiryCondition::named(&condition)?.allows(key.expires, ms) {
            return Ok(());
        }
    }
    // A negative time is stored as 0, because in a dump -1 means that the key has no expiry.
    key.expires = Some(ms.max(0));
    Ok(())
}

fn persist(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name] = args.exactly()?;
    if let Some(key) = keys.key_mut(name)? {
        key.expires = None;
    }
    Ok(())
}

/// Renames a key. An unknown key stays unknown under its new name, and its old name is then known not to exist.
fn rename(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [from, to] = args.exactly()?;
    opaque::check_can_be_renamed(&keys.raw(from)?.ok_or(NO_KEY)?.value)?;
    let key = keys.replace(from, None)?;
    keys.replace(to, key).map(drop)
}

fn rename_if_absent(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [_, to] = args.exactly()?;
    if keys.exists(to)? { Ok(()) } else { rename(keys, args) }
}

fn keys_of_move(mut args: Args<'_>) -> CommandResult<Uses<'_>> {
    let name = args.word()?;
    Ok(Uses { written: smallvec![name], elsewhere: Some((args.db()?, name)), ..Uses::default() })
}

fn move_key(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let name = args.word()?;
    args.db()?;
    let replaces = args.flag("REPLACE");
    args.end()?;
    if keys.raw(name)?.is_none() || (!replaces && keys.elsewhere(|keys| keys.exists(name))?) {
        return Ok(());
    }
    let key = keys.replace(name, None)?;
    keys.elsewhere(|keys| keys.replace(name, key)).map(drop)
}

struct CopyArgs<'a> {
    from: &'a [u8],
    to: &'a [u8],
    db: Option<u32>,
    replaces: bool,
}

impl<'a> CopyArgs<'a> {
    fn parse(mut args: Args<'a>) -> CommandResult<Self> {
        let mut copy = Self { from: args.word()?, to: args.word()?, db: None, replaces: false };
        while let Some(option) = args.keyword() {
            match &option[..] {
                b"DB" => copy.db = Some(args.db()?),
                b"REPLACE" => copy.replaces = true,
                _ => return Err(UNKNOWN_ARGUMENTS),
            }
        }
        Ok(copy)
    }

    fn uses(&self) -> Uses<'a> {
        match self.db {
            Some(db) => Uses { read: smallvec![self.from], elsewhere: Some((db, self.to)), ..Uses::default() },
            None => Uses::storing(self.to, &[self.from]),
        }
    }
}

fn copy(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let CopyArgs { from, to, replaces, .. } = CopyArgs::parse(args)?;
    let Some(key) = keys.raw(from)? else { return Ok(()) };
    // A short log can ask for many copies of a long string, so check for memory first: `clone` would abort without it.
    if let ReplayedValue::String(bytes) = &key.value {
        room_for(bytes.len())?;
    }
    let key = key.clone();
    opaque::check_can_be_renamed(&key.value)?;
    keys.elsewhere(|keys| if replaces || !keys.exists(to)? { keys.replace(to, Some(key)).map(drop) } else { Ok(()) })
}

fn restore(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (name, ttl, bytes) = (args.word()?, args.integer()?, args.word()?);
    let (mut replaces, mut is_absolute) = (false, false);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"REPLACE" => replaces = true,
            b"ABSTTL" => is_absolute = true,
            b"IDLETIME" | b"FREQ" => drop(args.integer()?),
            _ => return Err(UNKNOWN_ARGUMENTS),
        }
    }
    if !replaces && keys.exists(name)? {
        return Err(CommandError::Refused("its key is there already"));
    }
    let payload = payload::read(bytes, keys.format).map_err(|error| match error.io() {
        Some(_) => CommandError::Failed(error),
        None => CommandError::Unknown("has a payload that is damaged or too new"),
    })?;
    let expires = match ttl {
        // A server logs such a time when a relative one overflows, and refuses it when it loads the log.
        ..0 => return Err(CommandError::Refused("its expiry is negative")),
        0 => None,
        _ if is_absolute => Some(ttl),
        _ => Some(keys.time_after(ttl)),
    };
    keys.replace(
        name,
        Some(ReplayedKey { value: ReplayedValue::Stored(payload.value), expires, key_meta: payload.key_meta }),
    )
    .map(drop)
}
