//! Rendering: what each file reads as.

use std::sync::Arc;

use parking_lot::Mutex;

use super::loose::What;
use super::node::{Facet, Meta, Node};
use super::{Error, Ino, Newline, Result, Tree};
use crate::rdb::{self, Kind, Spill, Text, Value, payload};
use crate::snapshot::{ByteLru, Wait};
use crate::store::key::SharedElement;
use crate::store::save::sink::Plain;
use crate::store::save::value::Prepared;
use crate::store::{Dataset, ElementId, Key, KeyId, changes};
use crate::text::json_out::JsonWriter;
use crate::text::{entry, names, stream_json, time};

const KEPT_BYTES: u64 = 16 << 20;
/// With `newline=text`, a longer value is left as it is: telling whether it is text would mean reading it for every `stat`.
pub(super) const LONGEST_TEXT: u64 = rdb::reader::LARGE_STRING;

/// The overlay's key that it was made from, if it was edited, and the result.
type Rendering = (Option<Arc<Key>>, rdb::Result<Text<'static>>);

#[derive(Clone)]
pub struct Renderings(Arc<Mutex<ByteLru<(KeyId, Facet), Rendering>>>);

impl Default for Renderings {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(ByteLru::new(KEPT_BYTES))))
    }
}

pub(super) fn is_text(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= LONGEST_TEXT && !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok()
}

/// A key's own file, or one of the views that hold its whole value.
fn render(data: &Dataset, key: &Key, facet: Facet) -> rdb::Result<Text<'static>> {
    let mut out = Spill::default();
    match facet {
        Facet::Json => data.with_data(key, |value| {
            let mut writer = JsonWriter::new(&mut out, data.format().dialect);
            writer.key(key.db, &key.name, &key.meta, value).and_then(|()| writer.flush())
        })?,
        Facet::Text => data.with_data(key, |value| entry::write_lines(&mut out, value))?,
        Facet::Dump => {
            let value = Prepared::of(data, key, true)?;
            payload::write(&mut out, data.format(), value.layout(), |out| {
                value.write(&mut Plain(out.inner()), data, key, true)
            })?;
        }
        _ => return Ok(data.with_data(key, |value| entry::render_key(value))?.unwrap_or_default()),
    }
    Text::from_spill(out)
}

impl Tree {
    pub(super) fn key(&self, id: KeyId) -> Result<Arc<Key>> {
        self.data().key(id)?.ok_or_else(Error::stale)
    }

    pub(super) fn element(&self, id: KeyId, element: ElementId) -> Result<SharedElement> {
        let key = self.key(id)?;
        self.data().contents(&key)?.get(element).map_err(|miss| miss.in_key(&key.name))?.ok_or_else(Error::stale)
    }

    pub(super) fn gains_newline(&self, text: &Text<'_>) -> bool {
        self.options.newline == Newline::Text && text.held().is_some_and(is_text)
    }

    pub(super) fn string_file(&self, text: Text<'static>) -> Text<'static> {
        match text.held().filter(|_| self.gains_newline(&text)) {
            Some(bytes) => [bytes, b"\n"].concat().into(),
            None => text,
        }
    }

    /// The committed content of a file or symlink; drafts are laid over it by the caller.
    pub(super) fn content(&self, node: Node) -> Result<Text<'static>> {
        Ok(match node {
            Node::Key(id, Facet::Element(element)) => match &self.element(id, element)?.value {
                Value::Text(text) => self.string_file(text.clone()),
                other => entry::render(other),
            },
            Node::Key(id, facet) => self.key_content(id, self.key(id)?, facet)?,
            Node::Meta(Meta::Info) => self.info()?.into(),
            Node::Meta(Meta::Status) => self.status().to_string().into(),
            Node::Meta(Meta::Changes) => changes::describe(&self.store.freeze(), self.options.pad).into(),
            Node::Function(name) => {
                let (name, libraries) = (self.inodes.bytes_of(name), self.data().functions()?);
                Text::Shared(
                    libraries.iter().find(|library| *library.name() == *name).ok_or_else(Error::stale)?.code.clone(),
                )
            }
            Node::Loose(id) => match &self.loose.get(id).ok_or_else(Error::stale)?.what {
                What::File(text) => text.clone(),
                What::Symlink(target) => target.clone().into(),
                What::Pending(_) => Text::default(),
                What::Dir | What::Alias(_) => return Err(Error::plain(libc::EISDIR)),
            },
            _ => return Err(Error::plain(libc::EISDIR)),
        })
    }

    fn key_content(&self, id: KeyId, key: Arc<Key>, facet: Facet) -> Result<Text<'static>> {
        let link = |levels: usize| format!("{}{}", "../".repeat(levels), names::file_name(&key.name)).into();
        let segments = || memchr::memmem::find_iter(&key.name, &self.options.separator).count() + 1;
        Ok(match facet {
            Facet::Value if key.kind().is_collection() => return Err(Error::plain(libc::EISDIR)),
            Facet::Value if key.kind() == Kind::String => self.string_file(render(self.data(), &key, facet)?),
            Facet::TypeFile | Facet::Type => format!("{}\n", key.kind()).into(),
            Facet::Expires => format!("{}\n", key.meta.expires.map_or("never".into(), time::format)).into(),
            Facet::StreamFile => {
                format!("{:#}\n", stream_json::render(&self.data().contents(&key)?.stream_meta()?)).into()
            }
            Facet::TypeLink => link(2),
            Facet::Leaf => link(segments()),
            Facet::InnerLeaf => link(segments() + 1),
            _ => self.rendering(id, key, facet)?,
        })
    }

    fn rendering(&self, id: KeyId, key: Arc<Key>, facet: Facet) -> Result<Text<'static>> {
        let version = self.data().is_edited(id).then(|| key.clone());
        let cached = self.renderings.0.lock().get(&(id, facet));
        if let Some((_, result)) =
            cached.filter(|cached| cached.0.as_ref().map(Arc::as_ptr) == version.as_ref().map(Arc::as_ptr))
        {
            return Ok(result?);
        }
        // A module value's first bytes do not tell its size, but the index does once the scan has passed it.
        let record = id.ordinal().map(|ordinal| self.data().snapshot.index().extent(ordinal));
        let is_long = key.is_long()
            || record.is_some_and(|record| record.is_none_or(|record| record.end - record.start > 1 << 20));
        let (data, renderings) = (self.data().clone(), self.renderings.clone());
        let work = move || {
            let result = render(&data, &key, facet);
            // A large rendering is a temporary file; it counts for a quarter of the cache.
            let size = result.as_ref().map_or(0, |text| text.size().min(KEPT_BYTES / 4));
            renderings.0.lock().put(
                (id, facet),
                (version, result.clone()),
                512 + size + key.weight().min(KEPT_BYTES / 4),
            );
            result
        };
        if is_long { Err(Error::NotYet(Wait::new(|| drop(work())))) } else { Ok(work()?) }
    }

    pub fn readlink(&self, ino: Ino) -> Result<Vec<u8>> {
        Ok(self.content(self.node(ino)?)?.load()?.into_owned())
    }
}
