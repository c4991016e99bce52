//! Decoding collections. A collection is a run of blocks, each of which decodes on its own.
//!
//! A block is a node, a value's only container, or a run of plain elements. Decoding can start at any block, given its
//! offset and a copy of [`Blocks`]. That is how a large collection is read from the middle.

use super::element::{Element, Name, Position, Value, Visit};
use super::stream::StreamId;
use super::stream_node::{self, NodeWalk};
use super::template;
use crate::rdb::containers::listpack::Listpack;
use crate::rdb::containers::packed::{Intset, PackedEntries, PackedEntry, Zipmap};
use crate::rdb::containers::ziplist::Ziplist;
use crate::rdb::error::{Error, Result, quoted};
use crate::rdb::formats::backlen::Backlen;
use crate::rdb::formats::format::DRAGONFLY_EPOCH;
use crate::rdb::formats::kind::Kind;
use crate::rdb::formats::layout::Layout;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::string::Text;

/// A block of a plain layout ends after this many elements, or once it has this many decoded bytes.
const BLOCK_ELEMENTS: u64 = 64;
const BLOCK_BYTES: u64 = 64 << 10;
pub(crate) const PLAIN_NODE: u64 = 1;
pub(crate) const PACKED_NODE: u64 = 2;

/// A cursor over a collection's blocks.
#[derive(Clone, Debug)]
pub(crate) struct Blocks {
    pub(crate) layout: Layout,
    /// The number of elements that are left in a plain layout, or of containers in any other.
    pub(crate) remaining: u64,
    /// The number of elements so far.
    pub(crate) seen: u64,
    /// The time that the field expiries of type 24 are relative to.
    pub(crate) expiry_base: i64,
    pub(crate) cursor: Option<u64>,
    /// The form of the last disputed listpack back-length that was read.
    pub(crate) backlen: Option<Backlen>,
    pub(crate) stream_nodes: NodeWalk,
}

#[derive(Default)]
pub(crate) struct BlockBuffers {
    name: Vec<u8>,
    value: Vec<u8>,
}

impl Blocks {
    /// Reads what precedes the first block.
    #[inline]
    pub(crate) fn open(reader: &mut Reader, layout: Layout) -> Result<Self> {
        let has_base = matches!(layout, Layout::HashTtl | Layout::HashListpackTtl);
        let expiry_base = if has_base { reader.i64_le()? } else { 0 };
        let remaining = if layout.is_plain() || layout.has_nodes() { reader.length()? } else { 1 };
        let has_cursor = layout == Layout::Array && reader.length()? != 0;
        let cursor = if has_cursor { Some(reader.length()?) } else { None };
        Ok(Self { layout, remaining, seen: 0, expiry_base, cursor, backlen: None, stream_nodes: NodeWalk::default() })
    }

    /// Decodes the block at the reader's position. Call it only while `remaining` is above 0.
    pub(crate) fn next(&mut self, reader: &mut Reader, scratch: &mut BlockBuffers, visit: Visit<'_>) -> Result<()> {
        if !self.layout.is_plain() {
            let start = reader.offset();
            self.remaining -= 1;
            return self.container(reader, scratch, visit).map_err(|error| error.at(start));
        }
        let mut bytes = 0u64;
        for _ in 0..self.remaining.min(BLOCK_ELEMENTS) {
            let start = reader.offset();
            let size = self.plain_element(reader, scratch, visit).map_err(|error| error.at(start))?;
            self.remaining -= 1;
            self.seen += 1;
            bytes = bytes.saturating_add(size);
            if bytes >= BLOCK_BYTES {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn plain_element(&self, reader: &mut Reader, scratch: &mut BlockBuffers, visit: Visit<'_>) -> Result<u64> {
        let BlockBuffers { name, value } = scratch;
        let mut emit = |element: Element<'_>| {
            visit(&element)?;
            Ok(element.size())
        };
        let layout = self.layout;
        let expires = match layout {
            Layout::List => {
                return emit(Element::new(position(self.seen), Value::Text(reader.text(value)?)));
            }
            Layout::Array => {
                let index = Name::Index(reader.length()?);
                return emit(Element::new(index, Value::Text(array_item(reader, value)?)));
            }
            Layout::HashTtlPreGa => Some(reader.length()? as i64).filter(|ms| *ms != 0),
            Layout::HashTtl => reader.length()?.checked_sub(1).map(|t| self.expiry_base.wrapping_add(t as i64)),
            _ => None,
        };
        reader.string_into(name)?;
        let (value, expires) = match layout {
            Layout::Set => (Value::None, None),
            Layout::PathHash => (Value::Fields(reader.list(|it| Ok((it.owned_string()?, it.owned_string()?)))?), None),
            Layout::Zset => (Value::Score(f64::from_le_bytes(reader.array()?)), None),
            Layout::ZsetText => (Value::Score(text_double(reader)?), None),
            Layout::DragonflySet => (Value::None, dragonfly_expiry(reader)?),
            Layout::DragonflyHash => (Value::Text(reader.text(value)?.detached()), dragonfly_expiry(reader)?),
            Layout::HashTtlValkey => {
                (Value::Text(reader.text(value)?.detached()), Some(reader.i64_le()?).filter(|ms| *ms != -1))
            }
            _ => (Value::Text(reader.text(value)?), expires),
        };
        emit(Element { expires, ..Element::named(name, value) })
    }

    fn container(&mut self, reader: &mut Reader, scratch: &mut BlockBuffers, visit: Visit<'_>) -> Result<()> {
        let mut stream_base = None;
        match self.layout {
            Layout::Stream(_) => {
                let raw = reader.string(&mut scratch.name)?;
                let raw = raw.try_into().map_err(|_| Error::damaged("a stream node's ID is not 16 bytes"))?;
                stream_base = Some(StreamId::from_raw(raw));
            }
            Layout::TemplateHash(form) => {
                (self.seen, self.backlen) = template::decode(reader, form, &mut scratch.value, visit)?;
                return Ok(());
            }
            Layout::Quicklist => match reader.length()? {
                PACKED_NODE => {}
                PLAIN_NODE => {
                    let item = reader.text(&mut scratch.value)?;
                    if item.size() == 0 {
                        return Err(Error::damaged("a plain list node is empty"));
                    }
                    self.seen += 1;
                    return visit(&Element::new(position(self.seen - 1), Value::Text(item)));
                }
                other => return Err(Error::damaged(format!("{other} is no kind of list node"))),
            },
            _ => {}
        }
        let bytes = reader.string(&mut scratch.value)?;
        match self.layout {
            Layout::Intset => self.items(&mut Intset::new(bytes)?, visit),
            Layout::Zipmap => self.items(&mut Zipmap::new(bytes)?, visit),
            layout if !layout.has_listpacks() => self.items(&mut Ziplist::new(bytes)?, visit),
            _ => {
                let mut listpack = Listpack::new(bytes)?;
                match stream_base {
                    Some(base) => self.seen += stream_node::decode(&mut self.stream_nodes, base, &mut listpack, visit)?,
                    None => self.items(&mut listpack, visit)?,
                }
                self.backlen = listpack.backlen.or(self.backlen);
                Ok(())
            }
        }
    }

    fn items<'a>(&mut self, items: &mut impl PackedEntries<'a>, visit: Visit<'_>) -> Result<()> {
        let kind = self.layout.kind();
        let has_expiries = self.layout.has_element_expiries();
        let mut first_digits = itoa::Buffer::new();
        let mut second_digits = itoa::Buffer::new();
        while let Some(first) = items.next()? {
            let first = first.text(&mut first_digits);
            let mut element = match kind {
                Kind::List => Element::new(position(self.seen), Value::Text(Text::Borrowed(first))),
                Kind::Set => Element::named(first, Value::None),
                Kind::Zset => Element::named(first, Value::Score(item_score(items.required()?)?)),
                _ => Element::named(first, Value::Text(Text::Borrowed(items.required()?.text(&mut second_digits)))),
            };
            if has_expiries {
                element.expires = Some(items.required()?.integer()?).filter(|ms| *ms != 0);
            }
            self.seen += 1;
            visit(&element)?;
        }
        Ok(())
    }
}

#[inline]
fn position(index: u64) -> Name<'static> {
    Name::Position(Position::of_index(index))
}

fn parse_score(text: &[u8]) -> Result<f64> {
    fast_float2::parse(text).map_err(|_| Error::damaged(format!("{} is not a score", quoted(text))))
}

#[inline]
fn item_score(item: PackedEntry<'_>) -> Result<f64> {
    match item {
        PackedEntry::Integer(n) => Ok(n as f64),
        PackedEntry::Bytes(text) => parse_score(text),
    }
}

fn text_double(reader: &mut Reader) -> Result<f64> {
    match reader.byte()? {
        253 => Ok(f64::NAN),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        len => parse_score(reader.take(len.into())?),
    }
}

fn dragonfly_expiry(reader: &mut Reader) -> Result<Option<i64>> {
    let seconds = PackedEntry::Bytes(reader.string(&mut Vec::new())?).integer()?;
    Ok((seconds != -1).then(|| seconds.saturating_add(DRAGONFLY_EPOCH).saturating_mul(1000)))
}

/// Reads an array element as the text that clients see.
fn array_item<'a>(reader: &'a mut Reader, scratch: &'a mut Vec<u8>) -> Result<Text<'a>> {
    match reader.length()? {
        0 => reader.text(scratch),
        1 => Ok(reader.i64_le()?.to_string().into()),
        2 => {
            let number = f64::from_le_bytes(reader.array()?);
            Ok(if number.fract() == 0.0 { format!("{number:.1}") } else { number.to_string() }.into())
        }
        3 => match reader.text(scratch)? {
            text if text.size() > 7 => Err(Error::damaged("a short array element is longer than 7 bytes")),
            text => Ok(text),
        },
        tag => Err(Error::damaged(format!("{tag} is no kind of array element"))),
    }
}
