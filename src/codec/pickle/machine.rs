//! The stack machine of a pickle, which builds a graph. Nodes are shared, and may form cycles.

use std::collections::HashMap;

use super::strings;
use crate::codec::chain::Codec;
use crate::codec::item::{Cursor, Item};
use crate::codec::limits::{Budget, Result};

pub const PROTO: u8 = 0x80;
pub const FRAME: u8 = 0x95;
pub const STOP: u8 = b'.';

pub type NodeId = usize;

pub enum Node<'a> {
    Scalar(Item<'a>),
    /// A list, a tuple or a set.
    List(Vec<NodeId>),
    /// Keys and values by turns.
    Dict(Vec<NodeId>),
    /// A class or a function, as `module.name`.
    Global(Box<[u8]>),
    Object(Box<Object>),
    /// Something that the pickle only points at: its label, and what it is known by.
    Outside(&'static str, NodeId),
}

/// The result of a call, and what was done to it afterwards.
#[derive(Default)]
pub struct Object {
    pub class: NodeId,
    pub arguments: Option<NodeId>,
    pub keywords: Option<NodeId>,
    pub state: Option<NodeId>,
    pub items: Vec<NodeId>,
    /// Keys and values by turns.
    pub entries: Vec<NodeId>,
}

pub struct Graph<'a> {
    pub nodes: Vec<Node<'a>>,
    pub root: NodeId,
    pub has_memo: bool,
}

struct Machine<'a> {
    cursor: Cursor<'a>,
    nodes: Vec<Node<'a>>,
    stack: Vec<NodeId>,
    /// Heights of the stack.
    marks: Vec<usize>,
    memo: HashMap<u64, NodeId>,
}

pub fn run<'a>(bytes: &'a [u8], budget: &mut Budget) -> Result<Graph<'a>> {
    let cursor = Cursor::new(bytes, Codec::Pickle);
    let mut machine = Machine { cursor, nodes: Vec::new(), stack: Vec::new(), marks: Vec::new(), memo: HashMap::new() };
    loop {
        match machine.cursor.byte()? {
            STOP => break,
            opcode => machine.step(opcode, budget)?,
        }
    }
    machine.cursor.expect_end()?;
    let root = machine.pop()?;
    Ok(Graph { nodes: machine.nodes, root, has_memo: !machine.memo.is_empty() })
}

impl<'a> Machine<'a> {
    /// The opcodes are named as in Python's `pickletools`.
    fn step(&mut self, opcode: u8, budget: &mut Budget) -> Result<()> {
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
                // A node can be entered any number of times.
                if self.memo.len() > self.nodes.len() {
                    budget.spend_item()?;
                }
                self.memo.insert(index, node);
            }
            // APPEND and SETITEM, then APPENDS, ADDITEMS and SETITEMS
            b'a' => self.fill_with(Some(1), Filling::Items)?,
            b's' => self.fill_with(Some(2), Filling::Entries)?,
            b'e' | 0x90 => self.fill_with(None, Filling::Items)?,
            b'u' => self.fill_with(None, Filling::Entries)?,
            // BUILD
            b'b' => {
                let (state, target) = (self.pop()?, self.top()?);
                let Node::Object(object) = &mut self.nodes[target] else { return Err(self.cursor.damaged()) };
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

    fn next_on_stack(&mut self, opcode: u8) -> Result<NodeId> {
        let node = match opcode {
            // DUP, then GET, BINGET and LONG_BINGET
            b'2' => return self.top(),
            b'g' | b'h' | b'j' => {
                let index = self.memo_index(opcode)?;
                return self.memo.get(&index).copied().ok_or(self.cursor.damaged());
            }
            // EMPTY_LIST, EMPTY_TUPLE and EMPTY_SET; LIST, TUPLE and FROZENSET; TUPLE1 to TUPLE3
            b']' | b')' | 0x8f => Node::List(Vec::new()),
            b'l' | b't' | 0x91 => Node::List(self.pop_to_mark()?),
            0x85..=0x87 => Node::List(self.pop_many(usize::from(opcode - 0x84))?),
            // EMPTY_DICT and DICT
            b'}' => Node::Dict(Vec::new()),
            b'd' => Node::Dict(self.pop_to_mark()?),
            // GLOBAL and STACK_GLOBAL
            b'c' => self.global()?,
            0x93 => match self.pop_many(2)?.iter().map(|id| &self.nodes[*id]).collect::<Vec<&Node<'a>>>()[..] {
                [Node::Scalar(Item::Bytes(module)), Node::Scalar(Item::Bytes(name))] => self.named(module, name)?,
                _ => return Err(self.cursor.damaged()),
            },
            b'R' | 0x81 | 0x92 | b'i' | b'o' => Node::Object(self.call(opcode)?.into()),
            b'P' | b'Q' | 0x82..=0x84 | 0x97 => self.outside(opcode)?,
            _ => Node::Scalar(self.scalar(opcode)?),
        };
        Ok(self.add(node))
    }

    fn scalar(&mut self, opcode: u8) -> Result<Item<'a>> {
        let cursor = &mut self.cursor;
        Ok(match opcode {
            // NONE, NEWTRUE and NEWFALSE
            b'N' => Item::Null,
            0x88 | 0x89 => Item::Bool(opcode == 0x88),
            // INT and LONG
            b'I' | b'L' => match cursor.until(b'\n')? {
                b"00" => Item::Bool(false),
                b"01" => Item::Bool(true),
                digits => strings::decimal(digits).ok_or(cursor.damaged())?,
            },
            // BININT, BININT1, BININT2, LONG1 and LONG4
            b'J' => strings::signed(cursor.take(4)?),
            b'K' => Item::Integer(cursor.little_endian(1)?.into()),
            b'M' => Item::Integer(cursor.little_endian(2)?.into()),
            0x8a => strings::signed(counted(cursor, 1)?),
            0x8b => strings::signed(counted(cursor, 4)?),
            // FLOAT and BINFLOAT
            b'F' => Item::Float(cursor.until(b'\n').and_then(|digits| cursor.parsed(digits))?),
            b'G' => Item::Float(f64::from_bits(cursor.big_endian(8)?)),
            // STRING and UNICODE
            b'S' => Item::Bytes(strings::quoted(cursor.until(b'\n')?).ok_or(cursor.damaged())?.into()),
            b'V' => Item::text(strings::raw_unicode(cursor.until(b'\n')?).ok_or(cursor.damaged())?),
            // The kinds of string and bytes, by the width of their length.
            b'U' | b'C' | 0x8c => Item::borrowed(counted(cursor, 1)?),
            b'T' | b'B' | b'X' => Item::borrowed(counted(cursor, 4)?),
            0x8d | 0x8e | 0x96 => Item::borrowed(counted(cursor, 8)?),
            _ => return Err(cursor.damaged()),
        })
    }

    fn global(&mut self) -> Result<Node<'a>> {
        let (module, name) = (self.cursor.until(b'\n')?, self.cursor.until(b'\n')?);
        self.named(module, name)
    }

    /// Names can come from the memo any number of times, so a long one is refused before it is copied.
    fn named(&self, module: &[u8], name: &[u8]) -> Result<Node<'a>> {
        if module.len() + name.len() > 256 {
            return Err(self.cursor.damaged());
        }
        Ok(Node::Global([module, b".", name].concat().into()))
    }

    fn call(&mut self, opcode: u8) -> Result<Object> {
        if matches!(opcode, b'i' | b'o') {
            // INST names its class, and OBJ has it before the arguments.
            let mut arguments = self.pop_to_mark()?;
            let class = match opcode {
                b'i' => self.global().map(|class| self.add(class))?,
                _ if arguments.is_empty() => return Err(self.cursor.damaged()),
                _ => arguments.remove(0),
            };
            return Ok(Object { class, arguments: Some(self.add(Node::List(arguments))), ..Object::default() });
        }
        // NEWOBJ_EX has keywords; REDUCE and NEWOBJ have none.
        let keywords = if opcode == 0x92 { Some(self.pop()?) } else { None };
        let (arguments, class) = (self.pop()?, self.pop()?);
        Ok(Object { class, arguments: Some(arguments), keywords, ..Object::default() })
    }

    /// PERSID, BINPERSID, NEXT_BUFFER, and EXT1 to EXT4.
    fn outside(&mut self, opcode: u8) -> Result<Node<'a>> {
        let (label, id) = match opcode {
            b'Q' => return Ok(Node::Outside("$persistent", self.pop()?)),
            b'P' => ("$persistent", Item::borrowed(self.cursor.until(b'\n')?)),
            0x97 => ("$buffer", Item::Null),
            _ => ("$extension", Item::Integer(self.cursor.little_endian(1 << (opcode - 0x82))?.into())),
        };
        Ok(Node::Outside(label, self.add(Node::Scalar(id))))
    }

    fn memo_index(&mut self, opcode: u8) -> Result<u64> {
        match opcode {
            b'p' | b'g' => self.cursor.until(b'\n').and_then(|digits| self.cursor.parsed(digits)),
            b'q' | b'h' => self.cursor.little_endian(1),
            b'r' | b'j' => self.cursor.little_endian(4),
            _ => Ok(self.memo.len() as u64),
        }
    }

    /// Moves some nodes, or all down to the mark, into the container below them.
    fn fill_with(&mut self, count: Option<usize>, filling: Filling) -> Result<()> {
        let more = match count {
            Some(count) => self.pop_many(count)?,
            None => self.pop_to_mark()?,
        };
        let target = self.top()?;
        match (&mut self.nodes[target], filling) {
            (Node::List(nodes), Filling::Items) | (Node::Dict(nodes), Filling::Entries) => nodes.extend(more),
            (Node::Object(object), Filling::Items) => object.items.extend(more),
            (Node::Object(object), Filling::Entries) => object.entries.extend(more),
            _ => return Err(self.cursor.damaged()),
        }
        Ok(())
    }

    fn add(&mut self, node: Node<'a>) -> NodeId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn top(&self) -> Result<NodeId> {
        self.stack.last().copied().ok_or(self.cursor.damaged())
    }

    fn pop(&mut self) -> Result<NodeId> {
        self.stack.pop().ok_or(self.cursor.damaged())
    }

    fn pop_many(&mut self, count: usize) -> Result<Vec<NodeId>> {
        let height = self.stack.len().checked_sub(count).ok_or(self.cursor.damaged())?;
        Ok(self.stack.split_off(height))
    }

    fn pop_to_mark(&mut self) -> Result<Vec<NodeId>> {
        match self.marks.pop() {
            Some(height) if height <= self.stack.len() => Ok(self.stack.split_off(height)),
            _ => Err(self.cursor.damaged()),
        }
    }
}

#[derive(Clone, Copy)]
enum Filling {
    Items,
    Entries,
}

/// Bytes after their length.
fn counted<'a>(cursor: &mut Cursor<'a>, width: u64) -> Result<&'a [u8]> {
    let length = cursor.little_endian(width)?;
    cursor.take(length)
}
