//! Sets.

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::aof::args::{Args, CommandResult};
use crate::aof::effect::{CommandSpec, KeyPositions};
use crate::aof::keyspace::Keyspace;
use crate::aof::value::{Bytes, DecodedCollection};
use crate::rdb::element::Visit;
use crate::rdb::{Element, Elements, Extra, Kind, Result, Value};

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("SADD", add),
    CommandSpec::simple("SREM", remove),
    CommandSpec::new("SMOVE", KeyPositions::Both, move_member),
    CommandSpec::new("SUNIONSTORE", KeyPositions::Store, |keys, args| store(keys, args, union)),
    CommandSpec::new("SINTERSTORE", KeyPositions::Store, |keys, args| store(keys, args, intersection)),
    CommandSpec::new("SDIFFSTORE", KeyPositions::Store, |keys, args| store(keys, args, difference)),
];

/// A set. It keeps its members in a definite order only so that every replay of a log writes the same bytes.
#[derive(Clone, Default)]
pub(crate) struct Set(pub(crate) IndexSet<Bytes, RandomState>);

impl Elements for Set {
    fn kind(&self) -> Kind {
        Kind::Set
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        self.0.iter().try_for_each(|member| visit(&Element::named(member, Value::None)))
    }

    fn extra(&mut self) -> Result<Extra> {
        Ok(Extra::None)
    }
}

impl DecodedCollection for Set {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        self.0.insert(element.name.bytes().into());
        Ok(())
    }
}

fn add(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Set(members) = keys.edit_or_new(args.word()?)?;
    members.extend(args.rest()?.iter().map(|member| Bytes::from(*member)));
    Ok(())
}

fn remove(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(Set(members)) = keys.edit(args.word()?)? else { return Ok(()) };
    for member in args.rest()? {
        members.swap_remove(*member);
    }
    Ok(())
}

fn move_member(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [from, to, member] = args.exactly()?;
    if keys.read::<Set>(from)?.is_none() {
        return Ok(());
    }
    keys.read::<Set>(to)?;
    if from != to && keys.edit_or_new::<Set>(from)?.0.swap_remove(member) {
        keys.edit_or_new::<Set>(to)?.0.insert(member.into());
    }
    Ok(())
}

fn has(set: &Option<&Set>, member: &[u8]) -> bool {
    set.is_some_and(|set| set.0.contains(member))
}

fn members<'a>(set: &Option<&'a Set>) -> impl Iterator<Item = &'a Bytes> + use<'a> {
    (*set).into_iter().flat_map(|set| &set.0)
}

fn union(sources: &[Option<&Set>]) -> Set {
    Set(sources.iter().flat_map(members).cloned().collect())
}

fn intersection(sources: &[Option<&Set>]) -> Set {
    let smallest = sources.iter().min_by_key(|set| set.map_or(0, Set::count)).unwrap_or(&None);
    Set(members(smallest).filter(|member| sources.iter().all(|set| has(set, member))).cloned().collect())
}

fn difference(sources: &[Option<&Set>]) -> Set {
    let Some((first, others)) = sources.split_first() else { return Set::default() };
    Set(members(first).filter(|member| !others.iter().any(|set| has(set, member))).cloned().collect())
}

fn store(keys: &mut Keyspace<'_>, mut args: Args<'_>, combine: fn(&[Option<&Set>]) -> Set) -> CommandResult {
    let target = args.word()?;
    let result = combine(&keys.read_all(args.rest()?)?);
    keys.store(target, result)
}
