//! Ruby's Marshal, version 4.8. The parser is our own, because the crates for it limit neither their depth nor their
//! number of items.

use std::borrow::Cow;

use num_bigint::{BigInt, Sign};
use smallvec::SmallVec;

use super::chain::Codec;
use super::datum::{Datum, ParseCursor};
use super::graph::{Graph, GraphNode, NodeId, labelled};
use super::limits::{DecodeBudget, DecodeError, Depth, Result};

const HEADER: &[u8] = b"\x04\x08";

type Fields<'a> = Vec<(Datum<'a>, NodeId)>;
/// Nearly every string has a variable, so they are kept off the heap.
type Variables<'a> = SmallVec<[(&'a [u8], NodeId); 4]>;

pub(crate) fn has_header(bytes: &[u8]) -> bool {
    bytes.starts_with(HEADER)
}

/// Two bytes are too weak a sign, so the whole value has to parse.
pub(crate) fn is_marshalled(bytes: &[u8]) -> bool {
    has_header(bytes) && !matches!(parse(bytes, Depth::default()), Err(DecodeError::Damaged(_)))
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    let (graph, root) = parse(bytes, depth)?;
    graph.tree(root, budget, depth)
}

fn parse(bytes: &[u8], depth: Depth) -> Result<(Graph<'_>, NodeId)> {
    let cursor = ParseCursor::new(bytes, Codec::Marshal);
    let mut parser = Parser {
        cursor,
        graph: Graph::for_input(bytes),
        symbols: Vec::with_capacity(32),
        objects: Vec::with_capacity(32),
    };
    parser.cursor.expect(HEADER)?;
    let root = parser.value(depth)?;
    parser.cursor.expect_end()?;
    Ok((parser.graph, root))
}

struct Parser<'a> {
    cursor: ParseCursor<'a>,
    graph: Graph<'a>,
    symbols: Vec<&'a [u8]>,
    /// The objects that a link can refer to, in Ruby's order.
    objects: Vec<NodeId>,
}

/// Formats the eight bytes of a `Time`, which are in UTC and end at the microsecond.
fn time_text(data: &[u8], nanoseconds: Option<i128>) -> Option<String> {
    let ([day, second], []) = (data.as_chunks::<4>().0, data.as_chunks::<4>().1) else { return None };
    let (day, second) = (u32::from_le_bytes(*day), u32::from_le_bytes(*second));
    let date = format!("{:04}-{:02}-{:02}", (day >> 14 & 0xffff) + 1900, (day >> 10 & 15) + 1, day >> 5 & 31);
    let time = format!("{:02}:{:02}:{:02}.{:06}", day & 31, second >> 26, second >> 20 & 63, second & 0xf_ffff);
    let nanoseconds = nanoseconds.map(|count| format!("{count:03}")).unwrap_or_default();
    (day >> 31 == 1).then(|| format!("{date}T{time}{nanoseconds}Z"))
}

impl<'a> Parser<'a> {
    fn integer(&mut self) -> Result<i64> {
        Ok(match self.cursor.byte()? as i8 {
            0 => 0,
            width @ 1..=4 => self.cursor.little_endian(width as u64)? as i64,
            width @ -4..=-1 => self.cursor.little_endian(-width as u64)? as i64 - (1 << (8 * -width)),
            small @ 5.. => i64::from(small) - 5,
            small => i64::from(small) + 5,
        })
    }

    fn count(&mut self) -> Result<u64> {
        self.integer()?.try_into().map_err(|_| self.cursor.damaged())
    }

    fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.cursor.take(length)
    }

    fn values(&mut self, count: u64, depth: Depth) -> Result<Vec<NodeId>> {
        (0..count).map(|_| self.value(depth)).collect()
    }

    fn symbol_after(&mut self, tag: u8, depth: Depth) -> Result<&'a [u8]> {
        self.graph.count()?;
        match tag {
            b':' => {
                let name = self.bytes()?;
                self.symbols.push(name);
                Ok(name)
            }
            b';' => {
                self.count().and_then(|number| self.symbols.get(number as usize).copied().ok_or(self.cursor.damaged()))
            }
            // A symbol that is not ASCII is followed by its encoding.
            b'I' => {
                self.cursor.expect(b":")?;
                let name = self.symbol_after(b':', depth)?;
                self.variables(depth.in_container()?).map(|_| name)
            }
            _ => Err(self.cursor.damaged()),
        }
    }

    fn symbol(&mut self, depth: Depth) -> Result<&'a [u8]> {
        let tag = self.cursor.byte()?;
        self.symbol_after(tag, depth)
    }

    fn variables(&mut self, depth: Depth) -> Result<Variables<'a>> {
        let mut variables = Variables::new();
        for _ in 0..self.count()? {
            variables.push((self.symbol(depth)?, self.value(depth)?));
        }
        Ok(variables)
    }

    fn class(&mut self, depth: Depth) -> Result<(Datum<'a>, NodeId)> {
        let name = self.symbol(depth)?;
        Ok(labelled("$class", self.graph.scalar(Datum::borrowed(name))?))
    }

    fn new_object(&mut self) -> Result<NodeId> {
        let id = self.graph.reserve()?;
        self.objects.push(id);
        Ok(id)
    }

    fn value(&mut self, depth: Depth) -> Result<NodeId> {
        let tag = self.cursor.byte()?;
        let scalar = match tag {
            b'0' => Datum::Null,
            b'T' | b'F' => Datum::Bool(tag == b'T'),
            b'i' => Datum::Integer(self.integer()?.into()),
            b':' | b';' => Datum::borrowed(self.symbol_after(tag, depth)?),
            b'@' => {
                self.graph.count()?;
                return self
                    .count()
                    .and_then(|number| self.objects.get(number as usize).copied().ok_or(self.cursor.damaged()));
            }
            b'I' => return self.with_variables(depth.in_container()?),
            // A module that extends the value, or its subclass of a built-in class. Only the content is shown.
            b'e' | b'C' => return self.symbol(depth).and_then(|_| self.value(depth.in_container()?)),
            b'u' => return self.dumped(false, depth),
            _ => {
                let id = self.new_object()?;
                let node = self.object(tag, depth)?;
                return Ok(self.graph.set(id, node));
            }
        };
        self.graph.scalar(scalar)
    }

    fn object(&mut self, tag: u8, depth: Depth) -> Result<GraphNode<'a>> {
        let scalar = match tag {
            b'"' | b'c' | b'm' | b'M' => Datum::borrowed(self.bytes()?),
            b'/' => {
                let (source, _options) = (self.bytes()?, self.cursor.byte()?);
                Datum::borrowed(source)
            }
            b'f' => {
                // Ruby 1.8 put more bits after a NUL.
                let digits = self.bytes()?.split(|byte| *byte == 0).next().unwrap_or_default();
                Datum::Float(self.cursor.parsed(digits)?)
            }
            b'l' => {
                let (is_negative, words) = (self.cursor.byte()? == b'-', self.count()?);
                let sign = if is_negative { Sign::Minus } else { Sign::Plus };
                Datum::of_big(&BigInt::from_bytes_le(sign, self.cursor.take(2 * words)?))
            }
            _ => return self.container(tag, depth.in_container()?),
        };
        Ok(GraphNode::Scalar(scalar))
    }

    fn container(&mut self, tag: u8, depth: Depth) -> Result<GraphNode<'a>> {
        match tag {
            b'[' => self.count().and_then(|count| self.values(count, depth)).map(GraphNode::List),
            b'{' | b'}' => {
                let entries = self.count().and_then(|count| self.values(2 * count, depth))?;
                if tag == b'{' {
                    return Ok(GraphNode::Map(entries));
                }
                let entries = labelled("$entries", self.graph.add(GraphNode::Map(entries))?);
                Ok(GraphNode::Object(vec![entries, labelled("$default", self.value(depth)?)]))
            }
            b'o' | b'S' => {
                let (class, variables) = (self.class(depth)?, self.variables(depth)?);
                Ok(GraphNode::Object([class].into_iter().chain(variables.into_iter().map(field)).collect()))
            }
            // An object that has given other data to stand for it.
            b'U' | b'd' => Ok(GraphNode::Object(vec![self.class(depth)?, labelled("$data", self.value(depth)?)])),
            _ => Err(self.cursor.damaged()),
        }
    }

    /// Reads an object that has written itself as a string. Ruby numbers it only after that string's variables.
    fn dumped(&mut self, has_variables: bool, depth: Depth) -> Result<NodeId> {
        let (class, data) = (self.symbol(depth)?, self.bytes()?);
        let variables = if has_variables { self.variables(depth)? } else { Variables::new() };
        let integer = |wanted: &[u8]| self.graph.integer(variables.iter().find(|(name, _)| *name == wanted)?.1);
        let nanoseconds =
            integer(b"nano_num").zip(integer(b"nano_den")).and_then(|(above, below)| above.checked_div(below));
        let mut variables: Fields<'a> = variables.into_iter().filter(is_own).map(field).collect();
        let id = self.new_object()?;
        if let Some(time) = time_text(data, nanoseconds).filter(|_| class == b"Time" && variables.is_empty()) {
            return Ok(self.graph.set(id, GraphNode::Scalar(Datum::text(time))));
        }
        let mut fields = vec![labelled("$class", self.graph.scalar(Datum::borrowed(class))?)];
        fields.push(labelled("$data", self.graph.scalar(Datum::borrowed(data))?));
        fields.append(&mut variables);
        Ok(self.graph.set(id, GraphNode::Object(fields)))
    }

    /// Reads a built-in value that has instance variables. A string keeps its encoding in one.
    fn with_variables(&mut self, depth: Depth) -> Result<NodeId> {
        if let Some(rest) = self.cursor.rest.strip_prefix(b"u") {
            self.cursor.rest = rest;
            return self.dumped(true, depth);
        }
        let (objects, id) = (self.objects.len(), self.value(depth)?);
        let variables = self.variables(depth)?;
        // Only a new string that still has its stored bytes is converted. Each further conversion could double its size.
        if let Some((_, label)) = variables.iter().find(|(name, _)| *name == b"encoding")
            && self.objects.get(objects) == Some(&id)
            && let GraphNode::Scalar(Datum::Bytes(Cow::Borrowed(stored))) = self.graph.node(id)
            && let Some(encoding) = self.graph.bytes(*label).and_then(encoding_rs::Encoding::for_label_no_replacement)
            && let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(stored)
        {
            let text = Datum::text(text.into_owned());
            self.graph.set(id, GraphNode::Scalar(text));
        }
        if !variables.iter().any(is_own) {
            return Ok(id);
        }
        let own = variables.into_iter().filter(is_own).map(field);
        self.graph.add(GraphNode::Object([labelled("$data", id)].into_iter().chain(own).collect()))
    }
}

/// Whether a variable is the application's. Ruby's own, such as an encoding or a time zone, have no `@`.
fn is_own((name, _): &(&[u8], NodeId)) -> bool {
    name.starts_with(b"@")
}

fn field((name, value): (&[u8], NodeId)) -> (Datum<'_>, NodeId) {
    (Datum::borrowed(name.strip_prefix(b"@").unwrap_or(name)), value)
}
