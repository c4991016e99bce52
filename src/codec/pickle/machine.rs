//! The stack machine that runs a pickle and builds a graph. Nodes can be shared, and can form cycles.

use std::collections::HashMap;

use super::strings;
use crate::codec::chain::Codec;
use crate::codec::datum::{Datum, ParseCursor};
use crate::codec::limits::{DecodeBudget, Result};

pub(crate) const PROTO: u8 = 0x80;
pub(crate) const FRAME: u8 = 0x95;
pub(crate) const STOP: u8 = b'.';

pub(crate) type NodeIndex = usize;

pub(crate) enum PickleNode<'a> {
    Scalar(Datum<'a>),
    /// A list, a tuple or a set.
    List(Vec<NodeIndex>),
    /// A dict, as alternating keys and values.
    Dict(Vec<NodeIndex>),
    /// A class or a function, as `module.name`.
    Global(Box<[u8]>),
    Object(Box<PickleObject>),
    /// A reference to something outside the pickle: the label to show it under, and its ID.
    External(&'static str, NodeIndex),
}

/// The result of a call, and what was done to it afterwards.
#[derive(Default)]
pub(crate) struct PickleObject {
    pub(crate) class: NodeIndex,
    pub(crate) arguments: Option<NodeIndex>,
    pub(crate) keywords: Option<NodeIndex>,
    pub(crate) state: Option<NodeIndex>,
    pub(crate) items: Vec<NodeIndex>,
    /// The entries that were set on the object, as alternating keys and values.
    pub(crate) entries: Vec<NodeIndex>,
}

pub(crate) struct PickleGraph<'a> {
    pub(crate) nodes: Vec<PickleNode<'a>>,
    pub(crate) root: NodeIndex,
    pub(crate) has_memo: bool,
    /// Whether nothing but the root was left on the stack.
    pub(crate) is_tidy: bool,
}

struct Machine<'a> {
    cursor: ParseCursor<'a>,
    nodes: Vec<PickleNode<'a>>,
    stack: Vec<NodeIndex>,
    /// The height of the stack at each open MARK.
    marks: Vec<usize>,
    memo: HashMap<u64, NodeIndex>,
}

pub(crate) fn run<'a>(bytes: &'a [u8], budget: &mut DecodeBudget) -> Result<PickleGraph<'a>> {
    let cursor = ParseCursor::new(bytes, Codec::Pickle);
    let mut machine = Machine { cursor, nodes: Vec::new(), stack: Vec::new(), marks: Vec::new(), memo: HashMap::new() };
    loop {
        match machine.cursor.byte()? {
            STOP => break,
            opcode => machine.step(opcode, budget)?,
        }
    }
    machine.cursor.expect_end()?;
    let root = machine.pop()?;
    Ok(PickleGraph {
        nodes: machine.nodes,
        root,
        has_memo: !machine.memo.is_empty(),
        is_tidy: machine.stack.is_empty() && machine.marks.is_empty(),
    })
}

impl<'a> Machine<'a> {
    /// Runs one opcode. The comments name the opcodes as Python's `pickletools` does.
    fn step(&mut self, opcode: u8, budget: &mut DecodeBudget) -> Result<()> {
        match opcode {
            PROTO => drop(self.cursor.byte()?),
            FRAME => drop(self.cursor.take(8)?),
            // READONLY_BUFFER
            0x98 => {}
            // POP, which also takes a mark, and POP_MARK
            b'0' if self.marks.last() != Some(&self.stack.len()) => drop(self.pop()?),
            b'0' | b'1' => drop(self.pop_to_mark()?),
            // PUT, BINPUT, LONG_BINPUT and MEMOIZE
            b'p' | b'q' | b'r' | 0x94 => {
                let (index, node) = (self.memo_index(opcode)?, self.top()?);
                // One node can be memoised any number of times, so extra entries count against the budget.
                if self.memo.len() > self.nodes.len() {
                    budget.spend_item()?;
                }
                self.memo.insert(index, node);
            }
            // APPEND and SETITEM, then APPENDS, ADDITEMS and SETITEMS
            b'a' => self.fill_with(Some(1), FillKind::Items)?,
            b's' => self.fill_with(Some(2), FillKind::Entries)?,
            b'e' | 0x90 => self.fill_with(None, FillKind::Items)?,
            b'u' => self.fill_with(None, FillKind::Entries)?,
            // BUILD
            b'b' => {
                let (state, target) = (self.pop()?, self.top()?);
                let PickleNode::Object(object) = &mut self.nodes[target] else { return Err(self.cursor.damaged()) };
                object.state = Some(state);
            }
            // MARK
            b'(' => {
                budget.spend_item()?;
                self.marks.push(self.stack.len());
            }
            _ => {
                budget.spend_item()?;
                let node = self.next_on_stack(opcode)?;
                self.stack.push(node);
            }
        }
        Ok(())
    }

    fn next_on_stack(&mut self, opcode: u8) -> Result<NodeIndex> {
        let node = match opcode {
            // DUP, then GET, BINGET and LONG_BINGET
            b'2' => return self.top(),
            b'g' | b'h' | b'j' => {
                let index = self.memo_index(opcode)?;
                return self.memo.get(&index).copied().ok_or(self.cursor.damaged());
            }
            // EMPTY_LIST, EMPTY_TUPLE and EMPTY_SET; LIST, TUPLE and FROZENSET; TUPLE1 to TUPLE3
            b']' | b')' | 0x8f => PickleNode::List(Vec::new()),
            b'l' | b't' | 0x91 => PickleNode::List(self.pop_to_mark()?),
            0x85..=0x87 => PickleNode::List(self.pop_many(usize::from(opcode - 0x84))?),
            // EMPTY_DICT and DICT
            b'}' => PickleNode::Dict(Vec::new()),
            b'd' => PickleNode::Dict(self.pop_to_mark()?),
            // GLOBAL and STACK_GLOBAL
            b'c' => self.global()?,
            0x93 => match self.pop_many(2)?.iter().map(|id| &self.nodes[*id]).collect::<Vec<&PickleNode<'a>>>()[..] {
                [PickleNode::Scalar(Datum::Bytes(module)), PickleNode::Scalar(Datum::Bytes(name))] => {
                    self.named(module, name)?
                }
                _ => return Err(self.cursor.damaged()),
            },
            b'R' | 0x81 | 0x92 | b'i' | b'o' => PickleNode::Object(self.call(opcode)?.into()),
            b'P' | b'Q' | 0x82..=0x84 | 0x97 => self.external(opcode)?,
            _ => PickleNode::Scalar(self.scalar(opcode)?),
        };
        Ok(self.add(node))
    }

    fn scalar(&mut self, opcode: u8) -> Result<Datum<'a>> {
        let cursor = &mut self.cursor;
        Ok(match opcode {
            // NONE, NEWTRUE and NEWFALSE
            b'N' => Datum::Null,
            0x88 | 0x89 => Datum::Bool(opcode == 0x88),
            // INT and LONG
            b'I' | b'L' => match cursor.until(b'\n')? {
                b"00" => Datum::Bool(false),
                b"01" => Datum::Bool(true),
                digits => strings::decimal(digits).ok_or(cursor.damaged())?,
            },
            // BININT, BININT1, BININT2, LONG1 and LONG4
            b'J' => strings::signed(cursor.take(4)?),
            b'K' => Datum::Integer(cursor.little_endian(1)?.into()),
            b'M' => Datum::Integer(cursor.little_endian(2)?.into()),
            0x8a => strings::signed(counted(cursor, 1)?),
            0x8b => strings::signed(counted(cursor, 4)?),
            // FLOAT and BINFLOAT
            b'F' => Datum::Float(cursor.until(b'\n').and_then(|digits| cursor.parsed(digits))?),
            b'G' => Datum::Float(f64::from_bits(cursor.big_endian(8)?)),
            // STRING and UNICODE
            b'S' => Datum::Bytes(strings::quoted(cursor.until(b'\n')?).ok_or(cursor.damaged())?.into()),
            b'V' => Datum::text(strings::raw_unicode(cursor.until(b'\n')?).ok_or(cursor.damaged())?),
            // The kinds of string and bytes, by the width of their length.
            b'U' | b'C' | 0x8c => Datum::borrowed(counted(cursor, 1)?),
            b'T' | b'B' | b'X' => Datum::borrowed(counted(cursor, 4)?),
            0x8d | 0x8e | 0x96 => Datum::borrowed(counted(cursor, 8)?),
            _ => return Err(cursor.damaged()),
        })
    }

    fn global(&mut self) -> Result<PickleNode<'a>> {
        let (module, name) = (self.cursor.until(b'\n')?, self.cursor.until(b'\n')?);
        self.named(module, name)
    }

    /// Makes the node of a global. The memo can repeat a name any number of times, so a long name is refused.
    fn named(&self, module: &[u8], name: &[u8]) -> Result<PickleNode<'a>> {
        if module.len() + name.len() > 256 {
            return Err(self.cursor.damaged());
        }
        Ok(PickleNode::Global([module, b".", name].concat().into()))
    }

    fn call(&mut self, opcode: u8) -> Result<PickleObject> {
        if matches!(opcode, b'i' | b'o') {
            // INST names its class, and OBJ has it before the arguments.
            let mut arguments = self.pop_to_mark()?;
            let class = match opcode {
                b'i' => self.global().map(|class| self.add(class))?,
                _ if arguments.is_empty() => return Err(self.cursor.damaged()),
                _ => arguments.remove(0),
            };
            return Ok(PickleObject {
                class,
                arguments: Some(self.add(PickleNode::List(arguments))),
                ..PickleObject::default()
            });
        }
        // NEWOBJ_EX has keywords; REDUCE and NEWOBJ have none.
        let keywords = if opcode == 0x92 { Some(self.pop()?) } else { None };
        let (arguments, class) = (self.pop()?, self.pop()?);
        Ok(PickleObject { class, arguments: Some(arguments), keywords, ..PickleObject::default() })
    }

    /// PERSID, BINPERSID, NEXT_BUFFER, and EXT1 to EXT4.
    fn external(&mut self, opcode: u8) -> Result<PickleNode<'a>> {
        let (label, id) = match opcode {
            b'Q' => return Ok(PickleNode::External("$persistent", self.pop()?)),
            b'P' => ("$persistent", Datum::borrowed(self.cursor.until(b'\n')?)),
            0x97 => ("$buffer", Datum::Null),
            _ => ("$extension", Datum::Integer(self.cursor.little_endian(1 << (opcode - 0x82))?.into())),
        };
        Ok(PickleNode::External(label, self.add(PickleNode::Scalar(id))))
    }

    fn memo_index(&mut self, opcode: u8) -> Result<u64> {
        match opcode {
            b'p' | b'g' => self.cursor.until(b'\n').and_then(|digits| self.cursor.parsed(digits)),
            b'q' | b'h' => self.cursor.little_endian(1),
            b'r' | b'j' => self.cursor.little_endian(4),
            _ => Ok(self.memo.len() as u64),
        }
    }

    /// Moves `count` nodes, or all nodes above the mark, from the stack into the container below them.
    fn fill_with(&mut self, count: Option<usize>, filling: FillKind) -> Result<()> {
        let more = match count {
            Some(count) => self.pop_many(count)?,
            None => self.pop_to_mark()?,
        };
        let target = self.top()?;
        match (&mut self.nodes[target], filling) {
            (PickleNode::List(nodes), FillKind::Items) | (PickleNode::Dict(nodes), FillKind::Entries) => {
                nodes.extend(more)
            }
            (PickleNode::Object(object), FillKind::Items) => object.items.extend(more),
            (PickleNode::Object(object), FillKind::Entries) => object.entries.extend(more),
            _ => return Err(self.cursor.damaged()),
        }
        Ok(())
    }

    fn add(&mut self, node: PickleNode<'a>) -> NodeIndex {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn top(&self) -> Result<NodeIndex> {
        self.stack.last().copied().ok_or(self.cursor.damaged())
    }

    fn pop(&mut self) -> Result<NodeIndex> {
        self.stack.pop().ok_or(self.cursor.damaged())
    }

    fn pop_many(&mut self, count: usize) -> Result<Vec<NodeIndex>> {
        let height = self.stack.len().checked_sub(count).ok_or(self.cursor.damaged())?;
        Ok(self.stack.split_off(height))
    }

    fn pop_to_mark(&mut self) -> Result<Vec<NodeIndex>> {
        match self.marks.pop() {
            Some(height) if height <= self.stack.len() => Ok(self.stack.split_off(height)),
            _ => Err(self.cursor.damaged()),
        }
    }
}

#[derive(Clone, Copy)]
enum FillKind {
    Items,
    Entries,
}

/// Reads a length of `width` bytes, and then that many bytes.
fn counted<'a>(cursor: &mut ParseCursor<'a>, width: u64) -> Result<&'a [u8]> {
    let length = cursor.little_endian(width)?;
    cursor.take(length)
}
