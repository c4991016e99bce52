//! A value in its file, and the ways to read it: skip it, copy it, or decode it.

use std::sync::Arc;

use super::blocks::{BlockBuffers, Blocks};
use super::element::{Data, Elements, Extra, Visit};
use super::stream::StreamMeta;
use super::stream_node::EntriesToVisit;
use super::{skip, template};
use crate::rdb::error::{Error, Fault, Result};
use crate::rdb::formats::kind::Kind;
use crate::rdb::formats::layout::Layout;
use crate::rdb::modules::module::{self, Module};
use crate::rdb::modules::rejson;
use crate::rdb::wire::allocation::LARGE_STRING;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::Source;
use crate::rdb::wire::templates::Template;

/// Where a value lies, and what its first bytes say about it.
#[derive(Clone, Debug)]
pub struct StoredValue {
    pub(crate) source: Source,
    pub(crate) at: u64,
    pub layout: Layout,
    pub(crate) kind: Kind,
    /// The length of a string value; otherwise 0.
    pub(crate) string_size: u64,
    /// Whether walking the value may take long enough to hold up other work.
    pub(crate) is_long: bool,
}

impl StoredValue {
    pub(crate) fn reader(&self) -> Reader {
        Reader::new(self.source.clone(), self.at)
    }

    pub fn open<T>(&self, work: impl FnOnce(&mut ValueReader<'_>) -> Result<T>) -> Result<T> {
        work(&mut ValueReader { reader: &mut self.reader(), layout: self.layout, at: self.at })
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        (self.source.id(), self.at) == (other.source.id(), other.at)
    }
}

/// A stored value and a reader to read it with. Every method first moves the reader back to the value's start.
pub struct ValueReader<'r> {
    pub(crate) reader: &'r mut Reader,
    pub(crate) layout: Layout,
    pub(crate) at: u64,
}

impl ValueReader<'_> {
    #[inline(always)]
    pub(crate) fn rewind(&mut self) -> Result<&mut Reader> {
        self.reader.seek(self.at)?;
        Ok(self.reader)
    }

    #[inline(always)]
    pub(crate) fn exact_kind(&mut self) -> Result<Kind> {
        let is_json = self.layout == Layout::Module && rejson::is_json(self.rewind()?.length()?);
        Ok(if is_json { Kind::Json } else { self.layout.kind() })
    }

    /// Whether walking the value may take long, judged from its first bytes.
    #[inline]
    pub(crate) fn is_long(&mut self) -> Result<bool> {
        let layout = self.layout;
        let reader = self.rewind()?;
        Ok(match layout {
            Layout::Module | Layout::KeydbCron => false,
            Layout::TemplateHash(form) if !form.is_packed => template::of_value(reader, form)?.names.len() > 4096,
            Layout::TemplateHash(form) if !form.is_shared => false,
            _ if layout.is_plain() => Blocks::open(reader, layout)?.remaining > 4096,
            _ if layout.has_nodes() => reader.length()? > 32,
            _ => {
                Blocks::open(reader, layout)?;
                reader.string_head()?.size() > LARGE_STRING
            }
        })
    }

    /// The template that the value uses, if it is one of the file's shared templates.
    #[inline]
    pub(crate) fn template(&mut self) -> Result<Option<Arc<Template>>> {
        match self.layout {
            Layout::TemplateHash(form) if form.is_shared => template::of_value(self.rewind()?, form).map(Some),
            _ => Ok(None),
        }
    }

    /// The reason why the key is unknown, if the value is the placeholder for such a key.
    pub(crate) fn why_unknown(&mut self) -> Result<Option<String>> {
        if self.layout != Layout::Module || self.rewind()?.length()? != module::UNKNOWN_KEY {
            return Ok(None);
        }
        Ok(Some(String::from_utf8_lossy(&self.module()?.reader()?.string()?).into()))
    }

    /// Describes where the value is stored. This fails for an unknown key, so such a key can be listed but never read.
    pub(crate) fn locate(&mut self) -> Result<StoredValue> {
        let string_size = if self.layout == Layout::String { self.rewind()?.string_head()?.size() } else { 0 };
        let kind = self.exact_kind()?;
        if kind == Kind::Module
            && let Some(cause) = self.why_unknown()?
        {
            return Err(Error::new(Fault::Unknown(cause)));
        }
        let is_long = self.is_long()?;
        let source = self.reader.source().clone();
        Ok(StoredValue { source, at: self.at, layout: self.layout, kind, string_size, is_long })
    }

    /// Moves the reader to the value's end, and returns that offset.
    #[inline(always)]
    pub fn end(&mut self) -> Result<u64> {
        match self.reader.last_extent {
            Some((at, end)) if at == self.at => self.reader.seek(end)?,
            _ => self.skip()?,
        }
        Ok(self.reader.offset())
    }

    /// Whether the value is an empty collection, which a server does not keep. An empty stream is a valid key.
    pub(crate) fn is_void(&mut self) -> Result<bool> {
        /// The most bytes that an empty collection takes in any layout.
        const LONGEST: u64 = 32;
        let kind = self.layout.kind();
        if !kind.is_collection() || kind == Kind::Stream || self.is_long()? || self.end()? - self.at > LONGEST {
            return Ok(false);
        }
        Ok(self.walk(&mut |_| Ok(()))?.0.seen == 0)
    }

    fn skip(&mut self) -> Result<()> {
        let layout = self.layout;
        skip::value(self.rewind()?, layout)?;
        self.note_end();
        Ok(())
    }

    #[inline]
    fn note_end(&mut self) {
        self.reader.last_extent = Some((self.at, self.reader.offset()));
    }

    /// Passes the value's stored bytes to `sink`.
    #[inline]
    pub(crate) fn copy(&mut self, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let len = self.end()? - self.at;
        self.rewind()?.pass(len, sink)
    }

    /// Decodes the value as far as [`Data`] needs. `scratch` may end up holding a string.
    #[inline(always)]
    pub fn data<'a>(&'a mut self, scratch: &'a mut Vec<u8>) -> Result<Data<'a>> {
        if self.layout == Layout::String { self.rewind()?.text(scratch).map(Data::String) } else { self.other_data() }
    }

    fn other_data(&mut self) -> Result<Data<'_>> {
        Ok(match self.exact_kind()? {
            Kind::Json if self.layout == Layout::DragonflyJson => Data::Json(self.rewind()?.owned_string()?),
            Kind::Json => {
                let at = self.at;
                Data::Json(rejson::read(self.rewind()?).map_err(|error| error.at(at))?)
            }
            Kind::Module => Data::Module(self.module()?),
            _ => Data::Collection(self),
        })
    }

    fn module(&mut self) -> Result<Module> {
        let end = self.end()?;
        let layout = self.layout;
        let reader = self.rewind()?;
        let id = if layout == Layout::KeydbCron { module::KEYDB_CRON } else { reader.length()? };
        Module::read(reader, id, end)
    }

    /// Visits the elements. Returns the final state of the block cursor, and what the collection has besides elements.
    pub(crate) fn walk(&mut self, visit: Visit<'_>) -> Result<(Blocks, Extra)> {
        self.walk_over(EntriesToVisit::Live, visit)
    }

    /// Visits the entries that a stream has flagged as deleted but still stores.
    pub(crate) fn each_deleted(&mut self, visit: Visit<'_>) -> Result<()> {
        if self.layout.kind() == Kind::Stream {
            self.walk_over(EntriesToVisit::Deleted, visit)?;
        }
        Ok(())
    }

    fn walk_over(&mut self, entries: EntriesToVisit, visit: Visit<'_>) -> Result<(Blocks, Extra)> {
        let layout = self.layout;
        let reader = self.rewind()?;
        let mut blocks = Blocks::open(reader, layout)?;
        blocks.stream_nodes.visits = entries;
        let mut scratch = BlockBuffers::default();
        while blocks.remaining > 0 {
            blocks.next(reader, &mut scratch, visit)?;
        }
        let extra = match layout {
            Layout::Stream(level) => Extra::Stream(StreamMeta::read(reader, level)?.into()),
            _ => blocks.cursor.map_or(Extra::None, Extra::Cursor),
        };
        self.note_end();
        Ok((blocks, extra))
    }
}

impl Elements for ValueReader<'_> {
    fn kind(&self) -> Kind {
        self.layout.kind()
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        self.walk(visit).map(drop)
    }

    fn extra(&mut self) -> Result<Extra> {
        let layout = self.layout;
        let reader = self.rewind()?;
        let blocks = Blocks::open(reader, layout)?;
        let Layout::Stream(level) = layout else { return Ok(blocks.cursor.map_or(Extra::None, Extra::Cursor)) };
        for _ in 0..blocks.remaining {
            // A node is its first ID and a listpack.
            reader.skip_string()?;
            reader.skip_string()?;
        }
        Ok(Extra::Stream(StreamMeta::read(reader, level)?.into()))
    }
}
