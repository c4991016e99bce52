//! PHP's igbinary. It is shown as the same value would be after `serialize`, except that a shared value is repeated.

use super::chain::Codec;
use super::datum::{Datum, ParseCursor};
use super::graph::{Graph, GraphNode, NodeId, labelled};
use super::limits::{DecodeBudget, DecodeError, Depth, Result};
use super::php;

pub(crate) fn has_header(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 0, 0, 1 | 2, ..])
}

/// The header could also be a small number, so the whole value has to parse.
pub(crate) fn is_serialised(bytes: &[u8]) -> bool {
    has_header(bytes) && !matches!(parse(bytes, Depth::default()), Err(DecodeError::Damaged(_)))
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    let (graph, root) = parse(bytes, depth)?;
    graph.tree(root, budget, depth)
}

fn parse(bytes: &[u8], depth: Depth) -> Result<(Graph<'_>, NodeId)> {
    let cursor = ParseCursor::new(bytes, Codec::Igbinary);
    let mut parser = Parser { cursor, graph: Graph::for_input(bytes), strings: Vec::new(), shared: Vec::new() };
    parser.cursor.take(4)?;
    let root = parser.value(depth)?;
    parser.cursor.expect_end()?;
    Ok((parser.graph, root))
}

struct Parser<'a> {
    cursor: ParseCursor<'a>,
    graph: Graph<'a>,
    /// A string is written once, and later referred to by its number.
    strings: Vec<&'a [u8]>,
    /// The arrays, objects and PHP references, which are numbered in the same way.
    shared: Vec<NodeId>,
}

impl<'a> Parser<'a> {
    /// Reads the number after a tag. The tags from `first` on have a number of one, two and four bytes.
    fn number(&mut self, tag: u8, first: u8) -> Result<u64> {
        self.cursor.big_endian(1 << (tag - first))
    }

    fn new_string(&mut self, length: u64) -> Result<&'a [u8]> {
        let string = self.cursor.take(length)?;
        self.strings.push(string);
        Ok(string)
    }

    fn known_string(&mut self, number: u64) -> Result<&'a [u8]> {
        self.strings.get(number as usize).copied().ok_or(self.cursor.damaged())
    }

    fn scalar(&mut self, tag: u8) -> Result<Datum<'a>> {
        let signed =
            |size: u64, is_negative: bool| Datum::Integer(if is_negative { -i128::from(size) } else { size.into() });
        Ok(match tag {
            0x00 => Datum::Null,
            0x04 | 0x05 => Datum::Bool(tag == 0x05),
            0x06..=0x0b => signed(self.cursor.big_endian(1 << ((tag - 0x06) / 2))?, tag % 2 == 1),
            0x20 | 0x21 => signed(self.cursor.big_endian(8)?, tag == 0x21),
            0x0c => Datum::Float(f64::from_bits(self.cursor.big_endian(8)?)),
            0x0d => Datum::borrowed(b""),
            0x0e..=0x10 => Datum::borrowed(self.number(tag, 0x0e).and_then(|number| self.known_string(number))?),
            0x11..=0x13 => Datum::borrowed(self.number(tag, 0x11).and_then(|length| self.new_string(length))?),
            _ => return Err(self.cursor.damaged()),
        })
    }

    fn value(&mut self, depth: Depth) -> Result<NodeId> {
        const PHP_REFERENCE: u8 = 0x25;
        let mut tag = self.cursor.byte()?;
        let is_reference = tag == PHP_REFERENCE;
        if is_reference {
            tag = self.cursor.byte()?;
        }
        match tag {
            0x01..=0x03 | 0x22..=0x24 => {
                self.graph.count()?;
                let number = self.number(tag, if tag < 0x22 { 0x01 } else { 0x22 })?;
                self.shared.get(number as usize).copied().ok_or(self.cursor.damaged())
            }
            0x14..=0x1c => {
                let (id, inside) = (self.graph.reserve()?, depth.in_container()?);
                self.shared.push(id);
                let node = if tag < 0x17 { self.array(tag, inside)? } else { self.object(tag, inside)? };
                Ok(self.graph.set(id, node))
            }
            _ => {
                let scalar = self.scalar(tag)?;
                let id = self.graph.scalar(scalar)?;
                self.shared.extend(is_reference.then_some(id));
                Ok(id)
            }
        }
    }

    fn members(&mut self, tag: u8, depth: Depth) -> Result<Vec<(Datum<'a>, NodeId)>> {
        let mut members = Vec::new();
        for _ in 0..self.number(tag, 0x14)? {
            self.graph.count()?;
            match self.cursor.byte().and_then(|tag| self.scalar(tag))? {
                // `__sleep` has named a property that does not exist.
                Datum::Null => {}
                key => members.push((key, self.value(depth)?)),
            }
        }
        Ok(members)
    }

    fn array(&mut self, tag: u8, depth: Depth) -> Result<GraphNode<'a>> {
        let members = self.members(tag, depth)?;
        let is_list = php::counts_up(members.iter().map(|(key, _)| key));
        Ok(if is_list {
            GraphNode::List(members.into_iter().map(|(_, value)| value).collect())
        } else {
            GraphNode::Object(members)
        })
    }

    fn object(&mut self, tag: u8, depth: Depth) -> Result<GraphNode<'a>> {
        let class = match tag {
            0x17..=0x19 => self.number(tag, 0x17).and_then(|length| self.new_string(length))?,
            _ => self.number(tag, 0x1a).and_then(|number| self.known_string(number))?,
        };
        let mut fields = vec![labelled("$class", self.graph.scalar(Datum::borrowed(class))?)];
        match self.cursor.byte()? {
            tag @ 0x14..=0x16 => {
                for (name, value) in self.members(tag, depth)? {
                    self.graph.count_copy(&name)?;
                    fields.push((php::property(name), value));
                }
            }
            // An object that has serialised itself, in a format of its own.
            tag @ 0x1d..=0x1f => {
                let data = self.cursor.counted(1 << (tag - 0x1d))?;
                fields.push(labelled("$data", self.graph.scalar(Datum::borrowed(data))?));
            }
            0x27 => {
                let Datum::Bytes(case) = self.cursor.byte().and_then(|tag| self.scalar(tag))? else {
                    return Err(self.cursor.damaged());
                };
                let name = Datum::Bytes([class, b":", &case].concat().into());
                self.graph.count_copy(&name)?;
                fields = vec![labelled("$enum", self.graph.scalar(name)?)];
            }
            _ => return Err(self.cursor.damaged()),
        }
        Ok(GraphNode::Object(fields))
    }
}
