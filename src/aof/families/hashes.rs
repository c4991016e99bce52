//! Hashes, and the expiries of their fields.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::expiry::{ExpiryChange, ExpiryCondition, ExpiryOption, ExpiryUnit};
use super::strings::stepped;
use crate::aof::args::{Args, CommandResult, UNKNOWN_ARGUMENTS, integer};
use crate::aof::effect::CommandSpec;
use crate::aof::keyspace::{Clock, Keyspace};
use crate::aof::value::{Bytes, DecodedCollection};
use crate::rdb::element::Visit;
use crate::rdb::{Element, Elements, Extra, Kind, Result, Text, Value};

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("HSET", set),
    CommandSpec::simple("HMSET", set),
    CommandSpec::simple("HSETNX", set_if_absent),
    CommandSpec::simple("HSETEX", set_expiring),
    CommandSpec::simple("HINCRBY", increase),
    CommandSpec::simple("HDEL", |keys, mut args| remove(keys, args.word()?, args.rest()?)),
    CommandSpec::simple("HGETDEL", |keys, mut args| remove(keys, args.word()?, only_fields(args)?)),
    CommandSpec::simple("HPEXPIREAT", |keys, args| expire(keys, args, ExpiryUnit::Pxat)),
    CommandSpec::simple("HEXPIREAT", |keys, args| expire(keys, args, ExpiryUnit::Exat)),
    CommandSpec::simple("HPEXPIRE", |keys, args| expire(keys, args, ExpiryUnit::Px)),
    CommandSpec::simple("HEXPIRE", |keys, args| expire(keys, args, ExpiryUnit::Ex)),
    CommandSpec::simple("HPERSIST", persist),
];

/// A server keeps the fields of a hash in insertion order up to about this size, and so does rdbfs.
const ORDERED: usize = 512;

#[derive(Clone)]
pub(crate) struct HashField {
    pub(crate) value: Bytes,
    expires: Option<i64>,
}

#[derive(Clone, Default)]
pub(crate) struct Hash(pub(crate) IndexMap<Bytes, HashField, RandomState>);

impl Hash {
    fn remove(&mut self, name: &[u8]) {
        if self.0.len() <= ORDERED {
            self.0.shift_remove(name);
        } else {
            self.0.swap_remove(name);
        }
    }

    fn put(&mut self, name: &[u8], value: &[u8], expiry: ExpiryChange) {
        match self.0.get_mut(name) {
            Some(field) => *field = HashField { value: value.into(), expires: expiry.apply(field.expires) },
            None => drop(self.0.insert(name.into(), HashField { value: value.into(), expires: expiry.apply(None) })),
        }
    }
}

impl Elements for Hash {
    fn kind(&self) -> Kind {
        Kind::Hash
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        for (name, HashField { value, expires }) in &self.0 {
            visit(&Element { expires: *expires, ..Element::named(name, Value::Text(Text::Borrowed(value))) })?;
        }
        Ok(())
    }

    fn extra(&mut self) -> Result<Extra> {
        Ok(Extra::None)
    }
}

impl DecodedCollection for Hash {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        let field = HashField { value: element.value.text().load()?.into(), expires: element.expires };
        self.0.insert(element.name.bytes().into(), field);
        Ok(())
    }
}

/// Parses `FIELDS`, a count and the field names, which must be the last arguments.
fn only_fields<'a>(mut args: Args<'a>) -> CommandResult<&'a [&'a [u8]]> {
    let names = if args.flag("FIELDS") { args.counted(1)? } else { return Err(UNKNOWN_ARGUMENTS) };
    args.end().and(Ok(names))
}

/// Returns a hash for a command whose result depends on the named fields. After a `--skip`, those of them that have
/// certainly expired are removed first.
fn without_expired<'k, 'n>(
    keys: &'k mut Keyspace<'_>,
    key: &[u8],
    names: impl IntoIterator<Item = &'n [u8]>,
) -> CommandResult<&'k mut Hash> {
    let context = keys.context;
    let hash = keys.edit_or_new::<Hash>(key)?;
    if context.clock == Clock::Logged {
        for name in names {
            if hash.0.get(name).is_some_and(|field| context.is_surely_past(field.expires)) {
                hash.remove(name);
            }
        }
    }
    Ok(hash)
}

fn set(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let hash = keys.edit_or_new::<Hash>(args.word()?)?;
    for [name, value] in args.pairs()? {
        hash.put(name, value, ExpiryChange::Clear);
    }
    Ok(())
}

fn set_if_absent(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [key, name, value] = args.exactly()?;
    let hash = without_expired(keys, key, [name])?;
    if !hash.0.contains_key(name) {
        hash.put(name, value, ExpiryChange::Clear);
    }
    Ok(())
}

fn set_expiring(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let key = args.word()?;
    let (mut words, mut expiry, mut must_exist, mut is_allowed) = (Args(&[]), ExpiryOption::Absent, None, true);
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"FIELDS" => words = Args(args.counted(2)?),
            b"FNX" => must_exist = Some(false),
            b"FXX" => must_exist = Some(true),
            b"NX" => is_allowed &= !keys.exists(key)?,
            b"XX" => is_allowed &= keys.exists(key)?,
            option => expiry.take(option, &mut args)?,
        }
    }
    let (pairs, expiry) = (words.pairs()?, expiry.change(keys)?);
    let hash = without_expired(keys, key, pairs.iter().map(|[name, _]| *name))?;
    if is_allowed && must_exist.is_none_or(|wanted| pairs.iter().all(|[name, _]| hash.0.contains_key(*name) == wanted))
    {
        for [name, value] in pairs {
            hash.put(name, value, expiry);
        }
    }
    Ok(())
}

fn increase(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [key, name, step] = args.exactly()?;
    let hash = without_expired(keys, key, [name])?;
    let value = stepped(hash.0.get(name).map(|field| &*field.value), integer(step)?)?;
    hash.put(name, &value, ExpiryChange::Keep);
    Ok(())
}

fn remove(keys: &mut Keyspace<'_>, key: &[u8], names: &[&[u8]]) -> CommandResult {
    let Some(hash) = keys.edit::<Hash>(key)? else { return Ok(()) };
    for name in names {
        hash.remove(name);
    }
    Ok(())
}

fn expire(keys: &mut Keyspace<'_>, mut args: Args<'_>, unit: ExpiryUnit) -> CommandResult {
    let key = args.word()?;
    let ms = unit.unix_ms(keys, args.integer()?)?;
    // Valkey accepts several conditions, such as `XX GT`, and then all of them must hold.
    let (mut names, mut conditions) = (Args(&[]), Vec::new());
    while let Some(option) = args.keyword() {
        match &option[..] {
            b"FIELDS" => names = Args(args.counted(1)?),
            _ => conditions.push(ExpiryCondition::named(&option)?),
        }
    }
    let Some(Hash(fields)) = keys.edit(key)? else { return Ok(()) };
    for name in names.rest()? {
        let Some(field) = fields.get_mut(*name) else { continue };
        if conditions.iter().all(|condition| condition.allows(field.expires, ms)) {
            // The time is at least 1, because in a dump 0 means that the field has no expiry.
            field.expires = Some(ms.max(1));
        }
    }
    Ok(())
}

fn persist(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(Hash(fields)) = keys.edit(args.word()?)? else { return Ok(()) };
    for name in only_fields(args)? {
        if let Some(field) = fields.get_mut(*name) {
            field.expires = None;
        }
    }
    Ok(())
}
