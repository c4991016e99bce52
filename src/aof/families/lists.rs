//! Lists.

use std::collections::VecDeque;

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS, integer, places};
use crate::aof::effect::{CommandSpec, KeyPositions};
use crate::aof::keyspace::{Keyspace, NO_KEY};
use crate::aof::value::{Bytes, DecodedCollection};
use crate::rdb::element::Visit;
use crate::rdb::{Element, Elements, Extra, Kind, Name, Position, Result, Text, Value};

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("LPUSH", |keys, args| push(keys, args, End::Left)),
    CommandSpec::simple("RPUSH", |keys, args| push(keys, args, End::Right)),
    CommandSpec::simple("LPUSHX", |keys, args| push_if_there(keys, args, End::Left)),
    CommandSpec::simple("RPUSHX", |keys, args| push_if_there(keys, args, End::Right)),
    CommandSpec::simple("LPOP", |keys, args| pop(keys, args, End::Left)),
    CommandSpec::simple("RPOP", |keys, args| pop(keys, args, End::Right)),
    CommandSpec::simple("LINSERT", insert),
    CommandSpec::simple("LSET", set),
    CommandSpec::simple("LREM", remove),
    CommandSpec::simple("LTRIM", trim),
    CommandSpec::new("LMOVE", KeyPositions::Both, move_between_ends),
    CommandSpec::new("RPOPLPUSH", KeyPositions::Both, |keys, args| {
        move_item(keys, args.exactly()?, [End::Right, End::Left])
    }),
];

#[derive(Clone, Default)]
pub(crate) struct List(pub(crate) VecDeque<Bytes>);

#[derive(Clone, Copy)]
enum End {
    Left,
    Right,
}

impl End {
    fn take(args: &mut Args<'_>) -> CommandResult<Self> {
        match args.keyword().as_deref() {
            Some(b"LEFT") => Ok(Self::Left),
            Some(b"RIGHT") => Ok(Self::Right),
            _ => Err(UNKNOWN_ARGUMENTS),
        }
    }
}

impl List {
    fn push(&mut self, end: End, item: Bytes) {
        match end {
            End::Left => self.0.push_front(item),
            End::Right => self.0.push_back(item),
        }
    }

    fn pop(&mut self, end: End) -> Option<Bytes> {
        match end {
            End::Left => self.0.pop_front(),
            End::Right => self.0.pop_back(),
        }
    }
}

impl Elements for List {
    fn kind(&self) -> Kind {
        Kind::List
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        for (index, item) in (0..).zip(&self.0) {
            visit(&Element::new(Name::Position(Position::of_index(index)), Value::Text(Text::Borrowed(item))))?;
        }
        Ok(())
    }

    fn extra(&mut self) -> Result<Extra> {
        Ok(Extra::None)
    }
}

impl DecodedCollection for List {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        self.0.push_back(element.value.text().load()?.into());
        Ok(())
    }
}

fn push(keys: &mut Keyspace<'_>, mut args: Args<'_>, end: End) -> CommandResult {
    let list = keys.edit_or_new::<List>(args.word()?)?;
    for item in args.rest()? {
        list.push(end, (*item).into());
    }
    Ok(())
}

fn push_if_there(keys: &mut Keyspace<'_>, args: Args<'_>, end: End) -> CommandResult {
    if keys.exists(args.rest()?[0])? { push(keys, args, end) } else { Ok(()) }
}

fn pop(keys: &mut Keyspace<'_>, mut args: Args<'_>, end: End) -> CommandResult {
    let name = args.word()?;
    let count = if args.is_empty() { 1 } else { args.count()? };
    args.end()?;
    let Some(list) = keys.edit::<List>(name)? else { return Ok(()) };
    for _ in 0..count.min(list.0.len()) {
        list.pop(end);
    }
    Ok(())
}

fn insert(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let name = args.word()?;
    let distance = match args.keyword().as_deref() {
        Some(b"BEFORE") => 0,
        Some(b"AFTER") => 1,
        _ => return Err(UNKNOWN_ARGUMENTS),
    };
    let [pivot, item] = args.exactly()?;
    if let Some(List(items)) = keys.edit(name)?
        && let Some(at) = items.iter().position(|known| **known == *pivot)
    {
        items.insert(at + distance, item.into());
    }
    Ok(())
}

fn set(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, index, item] = args.exactly()?;
    // From Redis 7.2 on, a server keeps only the low 32 bits of the index. Older ones refuse such an index and do not log it.
    let index = i64::from(integer(index)? as i32);
    let List(items) = keys.edit(name)?.ok_or(NO_KEY)?;
    let at = usize::try_from(if index < 0 { index + items.len() as i64 } else { index }).ok();
    *at.and_then(|at| items.get_mut(at)).ok_or(CommandError::Refused("its index is out of range"))? = item.into();
    Ok(())
}

fn remove(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, count, item] = args.exactly()?;
    let count = integer(count)?;
    let Some(list) = keys.edit::<List>(name)? else { return Ok(()) };
    // Items are popped from the end where the search starts and pushed back afterwards, so the rest of the list is not
    // moved.
    let end = if count < 0 { End::Right } else { End::Left };
    let (mut left, mut passed) = (if count == 0 { u64::MAX } else { count.unsigned_abs() }, Vec::new());
    while left > 0
        && let Some(next) = list.pop(end)
    {
        if *next == *item { left -= 1 } else { passed.push(next) }
    }
    for kept in passed.into_iter().rev() {
        list.push(end, kept);
    }
    Ok(())
}

fn trim(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, start, stop] = args.exactly()?;
    let Some(List(items)) = keys.edit(name)? else { return Ok(()) };
    let kept = places(integer(start)?, integer(stop)?, items.len());
    items.truncate(kept.end);
    items.drain(..kept.start);
    Ok(())
}

fn move_between_ends(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let (names, ends) = ([args.word()?, args.word()?], [End::take(&mut args)?, End::take(&mut args)?]);
    args.end()?;
    move_item(keys, names, ends)
}

fn move_item(keys: &mut Keyspace<'_>, [from, to]: [&[u8]; 2], ends: [End; 2]) -> CommandResult {
    if keys.read::<List>(from)?.is_none() {
        return Ok(());
    }
    keys.read::<List>(to)?;
    let source = keys.edit_or_new::<List>(from)?;
    let Some(item) = source.pop(ends[0]) else { return Ok(()) };
    // When rotating a list of one item, looking the key up again would delete the empty list and lose its expiry.
    let target = if from == to { source } else { keys.edit_or_new(to)? };
    target.push(ends[1], item);
    Ok(())
}
