//! Turning a pickle's graph into a tree. A shared node is repeated at each use, within the budget.

use super::machine::{NodeIndex, PickleGraph, PickleNode, PickleObject};
use crate::codec::chain::Codec;
use crate::codec::cycles::Cycles;
use crate::codec::datum::{Datum, MapMembers};
use crate::codec::limits::{DecodeBudget, DecodeError, Depth, Result};

pub(crate) fn item_of<'a>(graph: &PickleGraph<'a>, budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    let cycles = Cycles::among(graph.nodes.len());
    TreeBuilder { nodes: &graph.nodes, cycles, budget }.item(graph.root, depth)
}

struct TreeBuilder<'a, 'g> {
    nodes: &'g [PickleNode<'a>],
    cycles: Cycles,
    budget: &'g mut DecodeBudget,
}

impl<'a> TreeBuilder<'a, '_> {
    fn item(&mut self, id: NodeIndex, depth: Depth) -> Result<Datum<'a>> {
        self.budget.spend_item()?;
        let visit = match self.cycles.enter(id) {
            Ok(visit) => visit,
            Err(marker) => return Ok(marker),
        };
        let item = match &self.nodes[id] {
            PickleNode::Scalar(scalar) => scalar.clone(),
            PickleNode::Global(name) => Datum::Bytes(name.to_vec().into()),
            PickleNode::List(items) => self.list(items, depth)?,
            PickleNode::Dict(entries) => Datum::Map(self.members(entries, depth)?),
            PickleNode::Object(object) => self.object(object, depth.in_container()?)?,
            PickleNode::External(label, id) => {
                Datum::Map(vec![Datum::labelled(label, self.item(*id, depth.in_container()?)?)])
            }
        };
        if visit.is_repeat
            && let Datum::Bytes(repeated) = &item
        {
            self.budget.spend_bytes(repeated.len())?;
        }
        self.cycles.leave(visit);
        Ok(item)
    }

    fn list(&mut self, items: &[NodeIndex], depth: Depth) -> Result<Datum<'a>> {
        let inside = depth.in_container()?;
        items.iter().map(|id| self.item(*id, inside)).collect::<Result<_>>().map(Datum::List)
    }

    fn members(&mut self, entries: &[NodeIndex], depth: Depth) -> Result<MapMembers<'a>> {
        let inside = depth.in_container()?;
        let (pairs, []) = entries.as_chunks() else { return Err(DecodeError::Damaged(Codec::Pickle)) };
        pairs.iter().map(|[key, value]| Ok((self.item(*key, inside)?, self.item(*value, inside)?))).collect()
    }

    fn object(&mut self, object: &PickleObject, depth: Depth) -> Result<Datum<'a>> {
        let class = self.item(object.class, depth)?;
        let arguments = match object.arguments.map(|id| self.item(id, depth)).transpose()? {
            Some(Datum::List(arguments)) => arguments,
            other => other.into_iter().collect(),
        };
        let is_untouched = object.state.is_none() && object.items.is_empty() && object.entries.is_empty();
        if is_untouched && let Some(value) = built_in(&class, &arguments) {
            return Ok(value);
        }
        let mut members = construction(class, arguments);
        if let Some(keywords) = object.keywords {
            members.push(Datum::labelled("$keywords", self.item(keywords, depth)?));
        }
        if !object.items.is_empty() {
            members.push(Datum::labelled("$items", self.list(&object.items, depth)?));
        }
        if !object.entries.is_empty() {
            members.push(Datum::labelled("$entries", Datum::Map(self.members(&object.entries, depth)?)));
        }
        if let Some(state) = object.state {
            match (&self.nodes[state], self.item(state, depth)?) {
                (PickleNode::Dict(_), Datum::Map(attributes)) => members.extend(attributes),
                (_, state) => members.push(Datum::labelled("$state", state)),
            }
        }
        Ok(Datum::Map(members))
    }
}

fn name_of<'i>(class: &'i Datum<'_>) -> &'i [u8] {
    if let Datum::Bytes(name) = class { name } else { b"" }
}

/// Converts the built-in values that older protocols write as calls, because they have no opcode for them.
fn built_in<'a>(class: &Datum<'a>, arguments: &[Datum<'a>]) -> Option<Datum<'a>> {
    let name = name_of(class);
    let name = name.strip_prefix(b"builtins.").or(name.strip_prefix(b"__builtin__.")).unwrap_or(name);
    match (name, arguments) {
        (b"bytes" | b"bytearray", []) => Some(Datum::borrowed(b"")),
        (b"bytearray", [bytes @ Datum::Bytes(_)]) => Some(bytes.clone()),
        (b"_codecs.encode" | b"bytearray", [Datum::Bytes(text), Datum::Bytes(encoding)]) => {
            let latin1 = std::str::from_utf8(text).ok().filter(|_| encoding.starts_with(b"latin"))?;
            latin1.chars().map(|c| u8::try_from(c).ok()).collect::<Option<Vec<u8>>>().map(|it| Datum::Bytes(it.into()))
        }
        (b"set" | b"frozenset", [members @ Datum::List(_)]) => Some(members.clone()),
        _ => None,
    }
}

/// The members that say how an object was made.
fn construction<'a>(mut class: Datum<'a>, mut arguments: Vec<Datum<'a>>) -> MapMembers<'a> {
    if matches!(name_of(&class), b"copyreg._reconstructor" | b"copy_reg._reconstructor") && arguments.len() == 3 {
        // The arguments are the real class, a built-in base class, and the value of that base or None.
        class = arguments.remove(0);
        arguments.remove(0);
        arguments.retain(|value| !matches!(value, Datum::Null));
    }
    if let Some(Datum::Bytes(packed)) = arguments.first()
        && let Some(time) = time_text(name_of(&class), packed)
    {
        arguments[0] = Datum::text(time);
    }
    let mut members = vec![Datum::labelled("$class", class)];
    if !arguments.is_empty() {
        members.push(Datum::labelled("$args", Datum::List(arguments)));
    }
    members
}

/// Formats the packed state of a date or a time. The top bit of the month, or of a time's hour, is Python's `fold` flag
/// for the repeated hour at the end of summer time, and is ignored.
fn time_text(class: &[u8], packed: &[u8]) -> Option<String> {
    match (class, packed) {
        (b"datetime.date", &[high, low, month, day]) => {
            Some(format!("{:04}-{:02}-{day:02}", u16::from_be_bytes([high, low]), month & 0x7f))
        }
        (b"datetime.time", &[hour, minute, second, high, middle, low]) => {
            let microseconds = u32::from_be_bytes([0, high, middle, low]);
            Some(format!("{:02}:{minute:02}:{second:02}.{microseconds:06}", hour & 0x7f))
        }
        (b"datetime.datetime", _) => {
            let (date, time) = packed.split_at_checked(4)?;
            Some(format!("{}T{}", time_text(b"datetime.date", date)?, time_text(b"datetime.time", time)?))
        }
        _ => None,
    }
}
