//! From a pickle's graph to a tree. What is shared is repeated, within the budget.

use super::machine::{Graph, Node, NodeId, Object};
use crate::codec::chain::Codec;
use crate::codec::item::Item;
use crate::codec::limits::{Budget, Depth, Problem, Result};

type Members<'a> = Vec<(Item<'a>, Item<'a>)>;

pub fn item_of<'a>(graph: &Graph<'a>, budget: &mut Budget, depth: Depth) -> Result<Item<'a>> {
    let visits = vec![Visit::Never; graph.nodes.len()];
    Unfolding { nodes: &graph.nodes, visits, budget }.item(graph.root, depth)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    Never,
    UnderWay,
    Done,
}

struct Unfolding<'a, 'g> {
    nodes: &'g [Node<'a>],
    visits: Vec<Visit>,
    budget: &'g mut Budget,
}

impl<'a> Unfolding<'a, '_> {
    fn item(&mut self, id: NodeId, depth: Depth) -> Result<Item<'a>> {
        self.budget.spend_item()?;
        let earlier = std::mem::replace(&mut self.visits[id], Visit::UnderWay);
        if earlier == Visit::UnderWay {
            return Ok(Item::Map(vec![Item::labelled("$cycle", Item::Bool(true))]));
        }
        let item = match &self.nodes[id] {
            Node::Scalar(scalar) => scalar.clone(),
            Node::Global(name) => Item::Bytes(name.to_vec().into()),
            Node::List(items) => self.list(items, depth)?,
            Node::Dict(entries) => Item::Map(self.members(entries, depth)?),
            Node::Object(object) => self.object(object, depth.in_container()?)?,
            Node::Outside(label, id) => Item::Map(vec![Item::labelled(label, self.item(*id, depth.in_container()?)?)]),
        };
        if let (Visit::Done, Item::Bytes(repeated)) = (earlier, &item) {
            self.budget.spend_bytes(repeated.len())?;
        }
        self.visits[id] = Visit::Done;
        Ok(item)
    }

    fn list(&mut self, items: &[NodeId], depth: Depth) -> Result<Item<'a>> {
        let inside = depth.in_container()?;
        items.iter().map(|id| self.item(*id, inside)).collect::<Result<_>>().map(Item::List)
    }

    fn members(&mut self, entries: &[NodeId], depth: Depth) -> Result<Members<'a>> {
        let inside = depth.in_container()?;
        let (pairs, []) = entries.as_chunks() else { return Err(Problem::Damaged(Codec::Pickle)) };
        pairs.iter().map(|[key, value]| Ok((self.item(*key, inside)?, self.item(*value, inside)?))).collect()
    }

    fn object(&mut self, object: &Object, depth: Depth) -> Result<Item<'a>> {
        let class = self.item(object.class, depth)?;
        let arguments = match object.arguments.map(|id| self.item(id, depth)).transpose()? {
            Some(Item::List(arguments)) => arguments,
            other => other.into_iter().collect(),
        };
        let is_untouched = object.state.is_none() && object.items.is_empty() && object.entries.is_empty();
        if is_untouched && let Some(value) = built_in(&class, &arguments) {
            return Ok(value);
        }
        let mut members = construction(class, arguments);
        if let Some(keywords) = object.keywords {
            members.push(Item::labelled("$keywords", self.item(keywords, depth)?));
        }
        if !object.items.is_empty() {
            members.push(Item::labelled("$items", self.list(&object.items, depth)?));
        }
        if !object.entries.is_empty() {
            members.push(Item::labelled("$entries", Item::Map(self.members(&object.entries, depth)?)));
        }
        if let Some(state) = object.state {
            match (&self.nodes[state], self.item(state, depth)?) {
                (Node::Dict(_), Item::Map(attributes)) => members.extend(attributes),
                (_, state) => members.push(Item::labelled("$state", state)),
            }
        }
        Ok(Item::Map(members))
    }
}

fn name_of<'i>(class: &'i Item<'_>) -> &'i [u8] {
    if let Item::Bytes(name) = class { name } else { b"" }
}

/// The values that older protocols have no opcode for, and write as calls.
fn built_in<'a>(class: &Item<'a>, arguments: &[Item<'a>]) -> Option<Item<'a>> {
    let name = name_of(class);
    let name = name.strip_prefix(b"builtins.").or(name.strip_prefix(b"__builtin__.")).unwrap_or(name);
    match (name, arguments) {
        (b"bytes" | b"bytearray", []) => Some(Item::borrowed(b"")),
        (b"bytearray", [bytes @ Item::Bytes(_)]) => Some(bytes.clone()),
        (b"_codecs.encode" | b"bytearray", [Item::Bytes(text), Item::Bytes(encoding)]) => {
            let latin1 = std::str::from_utf8(text).ok().filter(|_| encoding.starts_with(b"latin"))?;
            latin1.chars().map(|c| u8::try_from(c).ok()).collect::<Option<Vec<u8>>>().map(|it| Item::Bytes(it.into()))
        }
        (b"set" | b"frozenset", [members @ Item::List(_)]) => Some(members.clone()),
        _ => None,
    }
}

/// The members that say how an object was made.
fn construction<'a>(mut class: Item<'a>, mut arguments: Vec<Item<'a>>) -> Members<'a> {
    if matches!(name_of(&class), b"copyreg._reconstructor" | b"copy_reg._reconstructor") && arguments.len() == 3 {
        // Its arguments are the class, a built-in base, and that base's value or None.
        class = arguments.remove(0);
        arguments.remove(0);
        arguments.retain(|value| !matches!(value, Item::Null));
    }
    if let Some(Item::Bytes(packed)) = arguments.first()
        && let Some(time) = time_text(name_of(&class), packed)
    {
        arguments[0] = Item::text(time);
    }
    let mut members = vec![Item::labelled("$class", class)];
    if !arguments.is_empty() {
        members.push(Item::labelled("$args", Item::List(arguments)));
    }
    members
}

/// The top bit of the month, or of a time's hour, says which of two equal times at the end of summer is meant.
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
