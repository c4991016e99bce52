//! Hashes of content that do not depend on the encoding in which it was stored. The hash key is random, so nobody can
//! craft a dump whose hashes collide.

use std::hash::{BuildHasher, RandomState};

use xxhash_rust::xxh3::{Xxh3, xxh3_64_with_secret};

use super::difference::unless_unfit;
use crate::codec::{DecodedView, NamedCodecs, modules};
use crate::rdb::element::Fields;
use crate::rdb::module::Module;
use crate::rdb::stream::LiveEntries;
use crate::rdb::vector_set::{self, Vector};
use crate::rdb::{Data, Element, Elements, Extra, KeyHead, Kind, Name, Result, Text, Value};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ElementHash {
    /// The hash of the element's name. It is 0 for a list item, whose position is not part of its identity.
    pub(crate) name: u64,
    /// The hash of the value and the expiry.
    pub(crate) content: u64,
}

#[derive(Clone)]
pub(crate) struct Hashing {
    secret: [u8; 192],
    /// The hasher for rare values that have many parts, such as a stream's groups.
    structures: RandomState,
    /// Whether values are hashed by what they decode to.
    decodes: bool,
    /// The codecs that the user has named for the key that is being hashed.
    pub(super) named: NamedCodecs,
}

impl Hashing {
    pub(crate) fn new() -> Self {
        let structures = RandomState::new();
        Self {
            secret: std::array::from_fn(|at| structures.hash_one(at) as u8),
            structures,
            decodes: false,
            named: NamedCodecs::default(),
        }
    }

    /// Returns a hasher with the same hash key, so that names hash as before.
    pub(crate) fn decoding(&self, decodes: bool) -> Self {
        Self { decodes, ..self.clone() }
    }

    /// Hashes a decoded value. Returns `None` if the value could not be decoded.
    fn shown(&self, shown: Result<DecodedView>) -> Result<Option<u64>> {
        unless_unfit(shown)?.map(|shown| self.text(&shown.content)).transpose()
    }

    fn decoded_text(&self, text: &Text<'_>) -> Result<u64> {
        self.shown(DecodedView::of_text(text, &self.named))?.map_or_else(|| self.text(text), Ok)
    }

    fn fields(&self, fields: &Fields, is_ordered: bool) -> Result<u64> {
        let mut hashes: Vec<(u64, u64)> = Vec::with_capacity(fields.len());
        for (name, value) in fields {
            let value = if self.decodes { self.decoded_text(&Text::Borrowed(value))? } else { self.bytes(value) };
            hashes.push((self.bytes(name), value));
        }
        if !is_ordered {
            hashes.sort_unstable();
        }
        Ok(hashes.into_iter().fold(0, |hash, (name, value)| self.pair(hash, self.pair(name, value))))
    }

    #[inline]
    pub(crate) fn bytes(&self, bytes: &[u8]) -> u64 {
        xxh3_64_with_secret(bytes, &self.secret)
    }

    #[inline]
    pub(crate) fn pair(&self, first: u64, second: u64) -> u64 {
        self.bytes([first.to_le_bytes(), second.to_le_bytes()].as_flattened())
    }

    #[inline]
    fn with_expiry(&self, hash: u64, expires: Option<i64>) -> u64 {
        expires.map_or(hash, |ms| self.pair(hash, ms as u64))
    }

    #[inline]
    fn text(&self, text: &Text<'_>) -> Result<u64> {
        text.held().map_or_else(|| self.long_text(text), |bytes| Ok(self.bytes(bytes)))
    }

    fn long_text(&self, text: &Text<'_>) -> Result<u64> {
        let mut hasher = Xxh3::with_secret(self.secret);
        text.pieces(&mut |piece| {
            hasher.update(piece);
            Ok(())
        })?;
        Ok(hasher.digest())
    }

    pub(crate) fn module(&self, value: &Module) -> Result<u64> {
        let mut hash = value.id;
        value.each_item(&mut |tag, item| {
            hash = self.pair(self.pair(hash, tag), self.text(item)?);
            Ok(())
        })?;
        Ok(hash)
    }

    #[inline]
    pub(crate) fn element(&self, element: &Element<'_>) -> Result<ElementHash> {
        let value = match &element.value {
            Value::None => 0,
            Value::Text(text) if self.decodes => self.decoded_text(text)?,
            Value::Text(text) => self.text(text)?,
            // Small sorted sets store -0 as 0.
            Value::Score(score) => (score + 0.0).to_bits(),
            // The fields of a stream entry are ordered, but those of a path hash are not.
            Value::Fields(fields) => self.fields(fields, matches!(element.name, Name::Id(_)))?,
        };
        let name = match &element.name {
            Name::Bytes(name) => self.bytes(name),
            Name::Position(_) => 0,
            Name::Id(id) => self.pair(id.ms, id.seq),
            Name::Index(index) => *index,
        };
        Ok(ElementHash { name, content: self.with_expiry(value, element.expires) })
    }

    /// Visits the hash of each element, and returns what the collection has besides them.
    #[inline]
    pub(crate) fn elements(&self, value: &mut dyn Elements, mut visit: impl FnMut(ElementHash)) -> Result<Extra> {
        let mut span = LiveEntries::default();
        value.each(&mut |element| {
            if let (0, Name::Id(id)) = (span.length, &element.name) {
                span.first_id = *id;
            }
            span.length += 1;
            visit(self.element(element)?);
            Ok(())
        })?;
        let mut extra = if matches!(value.kind(), Kind::Stream | Kind::Array) { value.extra()? } else { Extra::None };
        if let Extra::Stream(meta) = &mut extra {
            **meta = meta.normalised(span);
        }
        Ok(extra)
    }

    fn collection(&self, value: &mut dyn Elements) -> Result<u64> {
        let is_ordered = value.kind() == Kind::List;
        let mut hash = 0u64;
        let extra = self.elements(value, |ElementHash { name, content }| {
            hash = if is_ordered { self.pair(hash, content) } else { hash.wrapping_add(self.pair(name, content)) };
        })?;
        Ok(if extra == Extra::None { hash } else { self.pair(hash, self.structures.hash_one(extra)) })
    }

    #[inline]
    pub(crate) fn value(&self, data: &mut Data<'_>) -> Result<u64> {
        match data {
            Data::String(text) if self.decodes => self.decoded_text(text),
            Data::String(text) => self.text(text),
            Data::Json(text) => {
                let document = serde_json::from_slice::<serde_json::Value>(text).map(|it| it.to_string());
                let text = Text::Borrowed(document.as_ref().map_or(text, |document| document.as_bytes()));
                if self.decodes {
                    Self { named: NamedCodecs::default(), ..self.clone() }.decoded_text(&text)
                } else {
                    self.text(&text)
                }
            }
            Data::Module(module) if vector_set::is_known(module) => {
                // Hash the vectors in any order, and leave out the HNSW graph, which a server rearranges.
                let mut sum = 0u64;
                let add = &mut |vector: &Vector, _: &[u64]| {
                    sum = sum.wrapping_add(self.structures.hash_one(vector));
                    Ok(())
                };
                let settings = vector_set::read(module, add)?;
                Ok(self.structures.hash_one((settings, sum)))
            }
            Data::Module(module) if self.decodes && modules::known(module).is_some() => {
                let module = module.clone();
                self.shown(DecodedView::of_key(data, &self.named))?.map_or_else(|| self.module(&module), Ok)
            }
            Data::Module(module) => self.module(module),
            Data::Collection(elements) => self.collection(*elements),
        }
    }

    #[inline]
    pub(crate) fn key_name(&self, db: u32, name: &[u8]) -> u64 {
        self.pair(db.into(), self.bytes(name))
    }

    /// Hashes everything that `diff` compares about a key, except its name.
    #[inline]
    pub(crate) fn key_content(&self, head: &KeyHead, data: &mut Data<'_>) -> Result<u64> {
        let mut hash = self.pair(data.kind() as u64, self.value(data)?);
        if !head.meta.key_meta.is_empty() {
            hash = self.pair(self.bytes(&head.meta.key_meta), hash);
        }
        Ok(self.with_expiry(hash, head.meta.expires))
    }
}
