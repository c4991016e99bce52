//! What keys take in a server's memory once it has loaded them.
//!
//! The model adds up the allocations that a release makes as it loads a key, each rounded to jemalloc's size class.
//! What a server leaves to chance, such as collisions in a table and the levels of a skip list, counts at its mean.
//! `tests/matrix/memory.rs` holds it against real servers.

mod allocator;
mod array;
mod field_expiries;
mod keyspace;
mod layouts;
mod list;
mod modules;
mod packed;
mod radix;
mod settings;
mod stream;
mod table;
mod unordered;

use crate::advice::Advice;
use crate::rdb::reader::StringHead;
use crate::rdb::release::Release;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Dialect, Element, Encoded, Extra, Format, Kind, Meta, Result};
use allocator::{allocation, string, string_bytes};
pub use keyspace::{Keyspace, Shares};
use layouts::{KeyForm, Layouts};
pub use settings::Settings;

const OBJECT: u64 = 16;
const POINTER: u64 = 8;
/// A longer string is never in one allocation with an object that has no key in it.
const EMBEDDED_STRING: u64 = 44;
/// Integers from 0 up to here can be objects that all keys share.
const SHARED_INTEGERS: i64 = 10_000;
/// An object with a name of this length has room for an expiry, whether it has one or not.
const LONG_NAME: u64 = 128;

/// One of the three sizes of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Measure {
    #[default]
    Memory,
    Decoded,
    Stored,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    /// Without the key's share of its db's tables, which [`Keyspace`] knows only once it has seen every key.
    pub memory: u64,
    /// Of the name and the value, as a client would get them.
    pub decoded: u64,
    /// 0 for what is no collection.
    pub elements: u64,
    /// Nothing like this value was measured on a server.
    pub is_guess: bool,
}

/// The server that an estimate is for, as far as someone has said.
#[derive(Clone, Debug, Default)]
pub struct Assumptions {
    pub release: Option<&'static Release>,
    pub settings: Option<Settings>,
}

impl Assumptions {
    /// What is left open is taken from the server that wrote a dump of this format.
    #[inline]
    pub fn model(&self, format: Format) -> Model<'_> {
        static DEFAULT: Settings = Settings::DEFAULT;
        let release = self.release.unwrap_or_else(|| format.server());
        Model {
            release,
            layouts: Layouts::of(release),
            settings: self.settings.as_ref().unwrap_or(&DEFAULT),
            learns_settings: self.release.is_none() && self.settings.is_none(),
        }
    }

    /// Why every estimate for a dump of this format is a guess, if it is.
    pub fn caveat(&self, format: Format) -> Option<String> {
        let release = self.model(format).release;
        if self.release.is_none() && (format.release.is_none() || format.dialect == Dialect::Dragonfly) {
            Some(format!("the dump names no known server, so its memory is that in {release}; {}", Advice::NameServer))
        } else if !layouts::is_measured(release) {
            Some(format!("the memory is a guess, as the model of {release} was not measured on a server"))
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub release: &'static Release,
    layouts: &'static Layouts,
    settings: &'a Settings,
    /// Whether to believe what a key shows of its writer's settings: a packed collection above the default limit,
    /// or the idle time or counter that comes with an eviction policy.
    learns_settings: bool,
}

/// A walk over a collection that counts for [`Sizes`], and lets the caller see each element too.
struct Tour<'a, 'r, F> {
    value: &'a mut Encoded<'r>,
    counter: Counter<F>,
}

struct Counter<F> {
    sizes: Sizes,
    observe: F,
}

trait Observer: FnMut(&Element<'_>) {}
impl<F: FnMut(&Element<'_>)> Observer for F {}

impl<F: Observer> Counter<F> {
    #[inline]
    fn count(&mut self, element: &Element<'_>) {
        self.sizes.elements += 1;
        self.sizes.decoded += element.size();
        (self.observe)(element);
    }
}

impl<F: Observer> Tour<'_, '_, F> {
    #[inline]
    fn each(&mut self, mut visit: impl FnMut(&Element<'_>)) -> Result<Extra> {
        let (_, extra) = self.value.walk(&mut |element| {
            self.counter.count(element);
            visit(element);
            Ok(())
        })?;
        Ok(extra)
    }
}

impl Model<'_> {
    pub fn is_cluster(&self) -> bool {
        self.settings.is_cluster
    }

    /// `observe` sees each element of a collection.
    #[inline]
    pub fn key(
        &self,
        name: &[u8],
        meta: &Meta,
        value: &mut Encoded<'_>,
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

    /// What the object of a key that is no string points to.
    fn value(&self, kind: Kind, value: &mut Encoded<'_>, observe: impl Observer) -> Result<Sizes> {
        if !kind.is_collection() {
            return modules::measure(self, value);
        }
        let mut tour = Tour { value, counter: Counter { sizes: Sizes::default(), observe } };
        let memory = match kind {
            Kind::List => list::memory(self, &mut tour)?,
            Kind::Stream => stream::memory(self, &mut tour)?,
            Kind::Array => array::memory(self, &mut tour)?,
            Kind::Set => unordered::set(self, &mut tour)?,
            Kind::Zset => unordered::sorted_set(self, &mut tour)?,
            _ => unordered::hash(self, &mut tour)?,
        };
        Ok(Sizes { memory, is_guess: kind == Kind::PathHash, ..tour.counter.sizes })
    }

    #[inline]
    fn string_key(&self, name_len: u64, meta: &Meta, value: &mut Encoded<'_>) -> Result<Sizes> {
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
        // Only a length that the file can hold is reckoned with.
        value.end()?;
        let memory = match integer {
            Some(0..SHARED_INTEGERS) if self.shares_integers(meta) => 0,
            Some(_) => self.object(name_len, meta, None),
            None => self.object(name_len, meta, Some(len)),
        };
        Ok(Sizes { memory, decoded: len, ..Sizes::default() })
    }

    /// A shared object has no room for one key's idle time or counter.
    #[inline]
    fn shares_integers(&self, meta: &Meta) -> bool {
        let shows_eviction = self.learns_settings && (meta.idle.is_some() || meta.freq.is_some());
        matches!(self.layouts.keys, KeyForm::Apart | KeyForm::InEntry) && !self.settings.evicts() && !shows_eviction
    }

    /// A key's object, with its text if it is a string of this length.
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
            // These releases reckon with the shortest header of a name, and Redis does not count the expiry.
            let counted_expiry = if self.layouts.counts_expiry { expiry } else { 0 };
            len <= EMBEDDED_STRING && OBJECT + name_len + 3 + counted_expiry + len + 4 <= embeds_up_to
        };
        if is_embedded { allocation(embedded) } else { alone + string(len) }
    }

    /// A key's entries in its db's tables, with its name unless that is in the object.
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

/// An object that holds text and no key.
#[inline]
fn string_object(len: u64) -> u64 {
    if len <= EMBEDDED_STRING { allocation(OBJECT + len + 4) } else { OBJECT + string(len) }
}
