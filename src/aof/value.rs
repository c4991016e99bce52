//! A key's value while commands change it.

use std::rc::Rc;

use super::families::arrays::Array;
use super::families::hashes::Hash;
use super::families::lists::List;
use super::families::sets::Set;
use super::families::streams::DecodedStream;
use super::families::zset::Zset;
use crate::rdb::{Element, Elements, Error, Extra, Kind, Result, StoredValue, ValueReader};

pub(crate) type Bytes = Box<[u8]>;

#[derive(Clone)]
pub(crate) enum ReplayedValue {
    /// The value is still encoded as in a dump, because no command has needed its content yet.
    Stored(StoredValue),
    /// rdbfs cannot compute the value, and does not even know whether the key exists. The text names the command that
    /// caused this.
    Unknown(Rc<str>),
    String(Vec<u8>),
    List(List),
    Set(Set),
    Zset(Zset),
    Hash(Hash),
    Stream(Box<DecodedStream>),
    Array(Array),
}

/// The decoded form of one Redis type, on which the commands of that type work.
pub(crate) trait TypedValue: Default + Into<ReplayedValue> {
    const KIND: Kind;

    fn within(value: &ReplayedValue) -> Option<&Self>;

    fn within_mut(value: &mut ReplayedValue) -> Option<&mut Self>;
}

macro_rules! typed {
    ($($variant:ident: $type:ty),*) => {$(
        impl From<$type> for ReplayedValue {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }

        impl TypedValue for $type {
            const KIND: Kind = Kind::$variant;

            fn within(value: &ReplayedValue) -> Option<&Self> {
                if let ReplayedValue::$variant(inner) = value { Some(inner) } else { None }
            }

            fn within_mut(value: &mut ReplayedValue) -> Option<&mut Self> {
                if let ReplayedValue::$variant(inner) = value { Some(inner) } else { None }
            }
        }
    )*};
}

typed!(String: Vec<u8>, List: List, Set: Set, Zset: Zset, Hash: Hash, Stream: DecodedStream, Array: Array);

/// A collection that is filled from a dump, and written to one as [`Elements`].
pub(crate) trait DecodedCollection: Elements {
    fn count(&self) -> usize;

    fn add(&mut self, element: &Element<'_>) -> Result<()>;

    fn set_extra(&mut self, _extra: Extra) {}
}

fn collect<T: DecodedCollection + TypedValue>(encoded: &mut ValueReader<'_>) -> Result<ReplayedValue> {
    let mut collection = T::default();
    let (blocks, extra) = encoded.walk(&mut |element| collection.add(element))?;
    if collection.count() as u64 != blocks.seen {
        return Err(Error::damaged("it has an element twice").at(encoded.at));
    }
    collection.set_extra(extra);
    Ok(collection.into())
}

impl ReplayedValue {
    /// Decodes a value. A kind that has no [`TypedValue`] stays encoded.
    pub(crate) fn decode(encoded: &mut ValueReader<'_>, kind: Kind) -> Result<Self> {
        match kind {
            Kind::String => Ok(Self::String(encoded.rewind()?.owned_string()?)),
            Kind::List => collect::<List>(encoded),
            Kind::Set => collect::<Set>(encoded),
            Kind::Zset => collect::<Zset>(encoded),
            Kind::Hash => collect::<Hash>(encoded),
            Kind::Stream => collect::<DecodedStream>(encoded),
            Kind::Array => collect::<Array>(encoded),
            Kind::Json | Kind::Module | Kind::PathHash => encoded.locate().map(Self::Stored),
        }
    }

    pub(crate) fn collection(&mut self) -> Option<&mut dyn DecodedCollection> {
        match self {
            Self::Stored(_) | Self::Unknown(_) | Self::String(_) => None,
            Self::List(list) => Some(list),
            Self::Set(set) => Some(set),
            Self::Zset(zset) => Some(zset),
            Self::Hash(hash) => Some(hash),
            Self::Stream(stream) => Some(&mut **stream),
            Self::Array(array) => Some(array),
        }
    }

    /// Returns the type of the value, or `None` if the value is unknown.
    pub(crate) fn kind(&mut self) -> Option<Kind> {
        match self {
            Self::Stored(stored) => Some(stored.kind),
            Self::String(_) => Some(Kind::String),
            _ => self.collection().map(|collection| collection.kind()),
        }
    }

    /// Returns whether this is an empty collection, whose key a server deletes. Only a stream can exist without
    /// elements.
    #[inline]
    pub(crate) fn is_void(&mut self) -> bool {
        !matches!(self, Self::Stream(_)) && self.collection().is_some_and(|collection| collection.count() == 0)
    }
}
