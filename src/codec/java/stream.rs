//! The grammar of the stream, as in chapter 6 of the Java Object Serialization Specification.

use std::borrow::Cow;

use super::jdk::{self, ClassData, Written};
use crate::codec::chain::Codec;
use crate::codec::datum::{Datum, ParseCursor};
use crate::codec::graph::{Graph, GraphNode, NodeId};
use crate::codec::limits::{Depth, Result};
use crate::text::java_names::MAGIC;

const NULL: u8 = 0x70;
const REFERENCE: u8 = 0x71;
const CLASS_DESCRIPTION: u8 = 0x72;
const OBJECT: u8 = 0x73;
const STRING: u8 = 0x74;
const ARRAY: u8 = 0x75;
const CLASS: u8 = 0x76;
const BLOCK: u8 = 0x77;
const END_OF_BLOCKS: u8 = 0x78;
const RESET: u8 = 0x79;
const LONG_BLOCK: u8 = 0x7a;
const LONG_STRING: u8 = 0x7c;
const PROXY_DESCRIPTION: u8 = 0x7d;
const ENUM: u8 = 0x7e;
const FIRST_HANDLE: u64 = 0x7e_0000;

const HAS_WRITE_METHOD: u8 = 1;
const IS_EXTERNALIZABLE: u8 = 4;
const HAS_BLOCKS: u8 = 8;

type ClassId = usize;

#[derive(Default)]
struct Class<'a> {
    name: &'a [u8],
    flags: u8,
    /// The type code and the name of each field.
    fields: Vec<(u8, &'a [u8])>,
    parent: Option<ClassId>,
    /// Whether its description has been read to the end.
    is_whole: bool,
}

#[derive(Clone, Copy)]
enum Handle {
    Class(ClassId),
    Value(NodeId),
}

struct Parser<'a> {
    cursor: ParseCursor<'a>,
    graph: Graph<'a>,
    classes: Vec<Class<'a>>,
    handles: Vec<Handle>,
}

/// Returns the graph and its root. A stream with several values is shown as a list.
pub(super) fn parse(bytes: &[u8], depth: Depth) -> Result<(Graph<'_>, NodeId)> {
    let cursor = ParseCursor::new(bytes, Codec::Java);
    let mut parser = Parser { cursor, graph: Graph::for_input(bytes), classes: Vec::new(), handles: Vec::new() };
    parser.cursor.expect(MAGIC)?;
    let mut values = Vec::new();
    while values.is_empty() || !parser.cursor.rest.is_empty() {
        let written = parser.written(depth)?;
        values.push(written.node(&mut parser.graph)?);
        parser.resets()?;
    }
    let root = if let [only] = values[..] { only } else { parser.graph.add(GraphNode::List(values))? };
    Ok((parser.graph, root))
}

/// Java writes NUL and the characters beyond 16 bits in a way of its own.
fn text(bytes: &[u8]) -> Datum<'_> {
    match cesu8::from_java_cesu8(bytes) {
        Ok(Cow::Owned(text)) => Datum::text(text),
        _ => Datum::borrowed(bytes),
    }
}

impl<'a> Parser<'a> {
    fn handle(&mut self) -> Result<Handle> {
        let number = self.cursor.big_endian(4)?.wrapping_sub(FIRST_HANDLE);
        self.handles.get(number as usize).copied().ok_or(self.cursor.damaged())
    }

    fn new_value(&mut self, scalar: Datum<'a>) -> Result<NodeId> {
        let id = self.graph.scalar(scalar)?;
        self.handles.push(Handle::Value(id));
        Ok(id)
    }

    fn class_name(&mut self, class: ClassId) -> Result<Datum<'a>> {
        let name = self.classes[class].name;
        self.graph.count_bytes(name.len())?;
        Ok(text(name))
    }

    fn resets(&mut self) -> Result<()> {
        while self.cursor.rest.first() == Some(&RESET) {
            self.cursor.byte()?;
            self.handles.clear();
        }
        Ok(())
    }

    fn block(&mut self) -> Result<Option<&'a [u8]>> {
        self.resets()?;
        let width = match self.cursor.rest.first() {
            Some(&BLOCK) => 1,
            Some(&LONG_BLOCK) => 4,
            _ => return Ok(None),
        };
        self.cursor.byte()?;
        self.graph.count()?;
        self.cursor.counted(width).map(Some)
    }

    fn written(&mut self, depth: Depth) -> Result<Written<'a>> {
        let Some(mut bytes) = self.block()?.map(Cow::Borrowed) else { return self.value(depth).map(Written::Value) };
        // Java starts a new block after 1,024 bytes, even in the middle of a word.
        while let Some(more) = self.block()? {
            bytes.to_mut().extend_from_slice(more);
        }
        Ok(Written::Block(bytes))
    }

    /// Reads what a class's own code has written.
    fn annotation(&mut self, depth: Depth) -> Result<Vec<Written<'a>>> {
        let mut all = Vec::new();
        while self.cursor.rest.first() != Some(&END_OF_BLOCKS) {
            all.push(self.written(depth)?);
        }
        self.cursor.byte()?;
        Ok(all)
    }

    fn value(&mut self, depth: Depth) -> Result<NodeId> {
        match self.cursor.byte()? {
            NULL => self.graph.scalar(Datum::Null),
            REFERENCE => match self.handle()? {
                Handle::Value(id) => self.graph.count().map(|()| id),
                Handle::Class(class) => self.class_name(class).and_then(|name| self.graph.scalar(name)),
            },
            tag @ (STRING | LONG_STRING) => {
                let bytes = self.cursor.counted(if tag == STRING { 2 } else { 8 })?;
                self.new_value(text(bytes))
            }
            tag @ (CLASS_DESCRIPTION | PROXY_DESCRIPTION) => {
                let class = self.new_class(tag, depth.in_container()?)?;
                self.class_name(class).and_then(|name| self.graph.scalar(name))
            }
            tag @ (OBJECT | ARRAY | CLASS | ENUM) => {
                let inside = depth.in_container()?;
                let class = self.class(inside)?.ok_or(self.cursor.damaged())?;
                let id = self.new_value(Datum::Null)?;
                let node = match tag {
                    OBJECT => self.object(class, inside)?,
                    ARRAY => self.array(class, inside)?,
                    CLASS => GraphNode::Scalar(self.class_name(class)?),
                    _ => GraphNode::Alias(self.value(inside)?),
                };
                Ok(self.graph.set(id, node))
            }
            _ => Err(self.cursor.damaged()),
        }
    }

    fn class(&mut self, depth: Depth) -> Result<Option<ClassId>> {
        match self.cursor.byte()? {
            NULL => Ok(None),
            REFERENCE => match self.handle()? {
                // A class that is its own ancestor would have no end.
                Handle::Class(class) if self.classes[class].is_whole => Ok(Some(class)),
                _ => Err(self.cursor.damaged()),
            },
            tag @ (CLASS_DESCRIPTION | PROXY_DESCRIPTION) => self.new_class(tag, depth.in_container()?).map(Some),
            _ => Err(self.cursor.damaged()),
        }
    }

    fn new_class(&mut self, tag: u8, depth: Depth) -> Result<ClassId> {
        self.graph.count()?;
        let (id, mut class) = (self.classes.len(), Class::default());
        self.classes.push(Class::default());
        self.handles.push(Handle::Class(id));
        if tag == PROXY_DESCRIPTION {
            // A proxy has no name, so it is shown under that of its last interface.
            for _ in 0..self.cursor.big_endian(4)? {
                class.name = self.cursor.counted(2)?;
            }
        } else {
            class.name = self.cursor.counted(2)?;
            let _version = self.cursor.take(8)?;
            class.flags = self.cursor.byte()?;
            for _ in 0..self.cursor.big_endian(2)? {
                self.graph.count()?;
                let code = self.cursor.byte()?;
                class.fields.push((code, self.cursor.counted(2)?));
                if matches!(code, b'L' | b'[') {
                    let _type_name = self.value(depth)?;
                }
            }
        }
        self.annotation(depth)?;
        class.parent = self.class(depth)?;
        self.classes[id] = Class { is_whole: true, ..class };
        Ok(id)
    }

    fn field(&mut self, code: u8, depth: Depth) -> Result<NodeId> {
        let cursor = &mut self.cursor;
        let scalar = match code {
            b'L' | b'[' => return self.value(depth),
            b'Z' => Datum::Bool(cursor.byte()? != 0),
            b'B' => Datum::Integer((cursor.byte()? as i8).into()),
            b'S' => Datum::Integer((cursor.big_endian(2)? as i16).into()),
            b'I' => Datum::Integer((cursor.big_endian(4)? as i32).into()),
            b'J' => Datum::Integer((cursor.big_endian(8)? as i64).into()),
            b'C' => Datum::text(String::from_utf16_lossy(&[cursor.big_endian(2)? as u16])),
            b'F' => Datum::of_single(f32::from_bits(cursor.big_endian(4)? as u32)),
            b'D' => Datum::Float(f64::from_bits(cursor.big_endian(8)?)),
            _ => return Err(cursor.damaged()),
        };
        self.graph.scalar(scalar)
    }

    fn array(&mut self, class: ClassId, depth: Depth) -> Result<GraphNode<'a>> {
        let code = *self.classes[class].name.get(1).ok_or(self.cursor.damaged())?;
        let count = self.cursor.big_endian(4)?;
        Ok(match code {
            b'B' => GraphNode::Scalar(Datum::borrowed(self.cursor.take(count)?)),
            b'C' => {
                let units = self.cursor.take(2 * count)?.as_chunks().0.iter().map(|unit| u16::from_be_bytes(*unit));
                GraphNode::Scalar(Datum::text(String::from_utf16_lossy(&Vec::from_iter(units))))
            }
            _ => GraphNode::List((0..count).map(|_| self.field(code, depth)).collect::<Result<_>>()?),
        })
    }

    fn object(&mut self, class: ClassId, depth: Depth) -> Result<GraphNode<'a>> {
        let Class { name, flags, .. } = self.classes[class];
        if flags & IS_EXTERNALIZABLE != 0 {
            // Without blocks, which only Java 1.1 left out, nothing shows where the data ends.
            if flags & HAS_BLOCKS == 0 {
                return Err(self.cursor.damaged());
            }
            let data = ClassData { class: name, fields: Vec::new(), written: self.annotation(depth)? };
            return jdk::object(name, &[data], &mut self.graph);
        }
        let (mut lineage, mut next) = (Vec::new(), Some(class));
        while let Some(class) = next {
            self.graph.count()?;
            lineage.push(class);
            next = self.classes[class].parent;
        }
        let mut levels = Vec::with_capacity(lineage.len());
        for class in lineage.into_iter().rev() {
            let mut data = ClassData { class: self.classes[class].name, fields: Vec::new(), written: Vec::new() };
            for number in 0..self.classes[class].fields.len() {
                let (code, name) = self.classes[class].fields[number];
                data.fields.push((name, self.field(code, depth)?));
            }
            if self.classes[class].flags & HAS_WRITE_METHOD != 0 {
                data.written = self.annotation(depth)?;
            }
            if data.class.starts_with(b"java.math.") || data.class.starts_with(b"java.lang.StringBu") {
                // These objects are converted, and any number of them may share one long array.
                let values = data.fields.iter().map(|(_, value)| *value).chain(data.values());
                self.graph.count_bytes(values.filter_map(|value| self.graph.bytes(value)).map(<[u8]>::len).sum())?;
            }
            levels.push(data);
        }
        jdk::object(name, &levels, &mut self.graph)
    }
}
