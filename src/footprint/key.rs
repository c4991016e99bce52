//! The memory of a whole key: its value, its object, and its entries in the tables of its db.

use super::allocator::{EMBEDDED_STRING, OBJECT, POINTER, allocation, string, string_bytes, string_object};
use super::layouts::KeyForm;
use super::model::Model;
use super::sizes::{Counter, CountingWalk, Observer, Sizes};
use super::{array, list, modules, stream, table, unordered};
use crate::rdb::reader::StringHead;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Element, Kind, Meta, Result, ValueReader};

/// Integers from 0 up to this limit can be objects that all keys share.
const SHARED_INTEGERS: i64 = 10_000;
/// An object whose key name is at least this long always has room for an expiry.
const LONG_NAME: u64 = 128;

impl Model<'_> {
    /// Measures one key. `observe` is called with each element of a collection.
    #[inline]
    pub(crate) fn key(
        &self,
        name: &[u8],
        meta: &Meta,
        value: &mut ValueReader<'_>,
        observe: impl FnMut(&Element<'_>),
    ) -> Result<Sizes> {
        let name_len = name.len() as u64;
        let mut sizes = match value.exact_kind()? {
            Kind::String => self.string_key(name_len, meta, value)?,
            kind => {
                let mut sizes = self.value(kind, value, observe)?;
                sizes.memory += self.object(name_len, meta, None);
                sizes
            }
        };
        sizes.memory += self.entries(name_len, meta);
        sizes.decoded += name_len;
        sizes.is_guess |= !meta.key_meta.is_empty();
        Ok(sizes)
    }

    /// Measures a value that is not a string, without the object that points to it.
    fn value(&self, kind: Kind, value: &mut ValueReader<'_>, observe: impl Observer) -> Result<Sizes> {
        if !kind.is_collection() {
            return modules::measure(self, value);
        }
        let mut walk = CountingWalk { value, counter: Counter { sizes: Sizes::default(), observe } };
        let memory = match kind {
            Kind::List => list::memory(self, &mut walk)?,
            Kind::Stream => stream::memory(self, &mut walk)?,
            Kind::Array => array::memory(self, &mut walk)?,
            Kind::Set => unordered::set(self, &mut walk)?,
            Kind::Zset => unordered::sorted_set(self, &mut walk)?,
            _ => unordered::hash(self, &mut walk)?,
        };
        Ok(Sizes { memory, is_guess: kind == Kind::PathHash, ..walk.counter.sizes })
    }

    #[inline]
    fn string_key(&self, name_len: u64, meta: &Meta, value: &mut ValueReader<'_>) -> Result<Sizes> {
        /// The digits and sign of the longest 64-bit integer.
        const LONGEST_INTEGER: u64 = 20;
        let reader = value.rewind()?;
        let head = reader.string_head()?;
        let len = head.size();
        let integer = match head {
            StringHead::Integer(n) => Some(n),
            StringHead::Plain(..=LONGEST_INTEGER) => canonical_integer(reader.take(len)?),
            _ => None,
        };
        // Skip to the end, so that a false length in a damaged file is an error and not a huge size.
        value.end()?;
        let memory = match integer {
            Some(0..SHARED_INTEGERS) if self.shares_integers(meta) => 0,
            Some(_) => self.object(name_len, meta, None),
            None => self.object(name_len, meta, Some(len)),
        };
        Ok(Sizes { memory, decoded: len, ..Sizes::default() })
    }

    /// Whether small integers are shared objects. They are not when eviction needs each key's own idle time or counter.
    #[inline]
    fn shares_integers(&self, meta: &Meta) -> bool {
        let shows_eviction = self.learns_settings && (meta.idle.is_some() || meta.freq.is_some());
        matches!(self.layouts.keys, KeyForm::Apart | KeyForm::InEntry) && !self.settings.evicts() && !shows_eviction
    }

    /// The memory of a key's object. For a string, `text_len` is its length, and the text is included.
    #[inline]
    fn object(&self, name_len: u64, meta: &Meta, text_len: Option<u64>) -> u64 {
        let KeyForm::InObject { embeds_up_to, reuses_pointer } = self.layouts.keys else {
            return text_len.map_or(OBJECT, string_object);
        };
        let expiry = if meta.expires.is_some() { 8 } else { 0 };
        // One byte says how long the name's header is.
        let name = 1 + string_bytes(name_len);
        let alone = allocation(OBJECT + name + if name_len >= LONG_NAME { 8 } else { expiry });
        let Some(len) = text_len else { return alone };
        let embedded = name + expiry + len + 4 + if reuses_pointer { OBJECT - POINTER } else { OBJECT };
        let is_embedded = if reuses_pointer {
            embedded <= embeds_up_to
        } else {
            // These releases assume the shortest header for the name, and Redis does not count the expiry.
            let counted_expiry = if self.layouts.counts_expiry { expiry } else { 0 };
            len <= EMBEDDED_STRING && OBJECT + name_len + 3 + counted_expiry + len + 4 <= embeds_up_to
        };
        if is_embedded { allocation(embedded) } else { alone + string(len) }
    }

    /// The memory of a key's entries in its db's tables. It includes the name, unless that is stored in the object.
    #[inline]
    fn entries(&self, name_len: u64, meta: &Meta) -> u64 {
        let of_expiry = if meta.expires.is_some() { table::ENTRY } else { 0 };
        match self.layouts.keys {
            KeyForm::Apart if self.settings.is_cluster => {
                table::ENTRY + self.layouts.slot_link + string(name_len) + of_expiry
            }
            KeyForm::Apart => table::ENTRY + string(name_len) + of_expiry,
            KeyForm::InEntry => allocation(2 * POINTER + 1 + string_bytes(name_len)) + of_expiry,
            KeyForm::InObject { .. } => 0,
        }
    }
}
