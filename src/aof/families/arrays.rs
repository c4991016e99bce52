//! Arrays. An array is sparse, and has a cursor that tells `ARINSERT` and `ARRING` where to write next.

use std::collections::BTreeMap;

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS, index};
use crate::aof::effect::CommandSpec;
use crate::aof::keyspace::Keyspace;
use crate::aof::value::{Bytes, DecodedCollection};
use crate::rdb::element::Visit;
use crate::rdb::{Element, Elements, Extra, Kind, Name, Result, Text, Value};

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("ARSET", set),
    CommandSpec::simple("ARMSET", set_many),
    CommandSpec::simple("ARINSERT", insert),
    CommandSpec::simple("ARRING", insert_in_ring),
    CommandSpec::simple("ARSEEK", seek),
    CommandSpec::simple("ARDEL", remove),
    CommandSpec::simple("ARDELRANGE", remove_ranges),
];

#[derive(Clone, Default)]
pub(crate) struct Array {
    items: BTreeMap<u64, Bytes>,
    /// The index that was filled last.
    cursor: Option<u64>,
}

impl Array {
    fn next_index(&self) -> u64 {
        self.cursor.map_or(0, |cursor| cursor.saturating_add(1))
    }

    /// Stores values at consecutive indexes, and returns the last of those. `u64::MAX` is not a valid index.
    fn put_from(&mut self, first: u64, values: &[&[u8]]) -> CommandResult<u64> {
        let end = first.checked_add(values.len() as u64).ok_or(CommandError::Refused("its index would overflow"))?;
        for (index, value) in (first..end).zip(values) {
            self.items.insert(index, Bytes::from(*value));
        }
        Ok(end - 1)
    }

    /// Rearranges the array when `ARRING` shrinks the ring, or enlarges one that has wrapped around. The newest items
    /// are kept, going back as far as the first gap, and are renumbered from index 0.
    fn fit_to_ring(&mut self, size: u64) {
        let Some(span) = self.items.last_key_value().map(|(last, _)| last.saturating_add(1)) else { return };
        let has_wrapped = self.cursor.is_some() && self.next_index() < span;
        if size == span || (size > span && !has_wrapped) {
            return;
        }
        let (mut index, mut newest_first) = (self.cursor.map_or(span - 1, |cursor| cursor % span), Vec::new());
        while (newest_first.len() as u64) < size
            && let Some(item) = self.items.remove(&index)
        {
            newest_first.push(item);
            index = index.checked_sub(1).unwrap_or(span - 1);
        }
        self.cursor = (newest_first.len() as u64).checked_sub(1);
        self.items = (0..).zip(newest_first.into_iter().rev()).collect();
    }
}

impl Elements for Array {
    fn kind(&self) -> Kind {
        Kind::Array
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        for (index, item) in &self.items {
            visit(&Element::new(Name::Index(*index), Value::Text(Text::Borrowed(item))))?;
        }
        Ok(())
    }

    fn extra(&mut self) -> Result<Extra> {
        Ok(self.cursor.map_or(Extra::None, Extra::Cursor))
    }
}

impl DecodedCollection for Array {
    fn count(&self) -> usize {
        self.items.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        if let Name::Index(index) = element.name {
            self.items.insert(index, element.value.text().load()?.into());
        }
        Ok(())
    }

    fn set_extra(&mut self, extra: Extra) {
        self.cursor = if let Extra::Cursor(cursor) = extra { Some(cursor) } else { None };
    }
}

fn set(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    keys.edit_or_new::<Array>(args.word()?)?.put_from(index(args.word()?)?, args.rest()?).map(drop)
}

fn set_many(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let array = keys.edit_or_new::<Array>(args.word()?)?;
    for [at, value] in args.pairs()? {
        array.put_from(index(at)?, &[value])?;
    }
    Ok(())
}

fn insert(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let array = keys.edit_or_new::<Array>(args.word()?)?;
    array.cursor = Some(array.put_from(array.next_index(), args.rest()?)?);
    Ok(())
}

fn insert_in_ring(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let array = keys.edit_or_new::<Array>(args.word()?)?;
    let size @ 1.. = args.unsigned()? else { return Err(UNKNOWN_ARGUMENTS) };
    array.fit_to_ring(size);
    for value in args.rest()? {
        array.cursor = Some(array.put_from(array.next_index() % size, &[value])?);
    }
    Ok(())
}

fn seek(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name, next] = args.exactly()?;
    if let Some(array) = keys.edit::<Array>(name)? {
        array.cursor = index(next)?.checked_sub(1);
    }
    Ok(())
}

fn remove(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(array) = keys.edit::<Array>(args.word()?)? else { return Ok(()) };
    for at in args.rest()? {
        array.items.remove(&index(at)?);
    }
    Ok(())
}

fn remove_ranges(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let Some(array) = keys.edit::<Array>(args.word()?)? else { return Ok(()) };
    for [start, end] in args.pairs()? {
        let (start, end) = (index(start)?, index(end)?);
        array.items.extract_if(start.min(end)..=start.max(end), |_, _| true).for_each(drop);
    }
    Ok(())
}
