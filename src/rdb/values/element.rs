//! Decoded values, the same whatever layout they came from.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::stream::{StreamId, StreamMeta};
use crate::rdb::error::Result;
use crate::rdb::formats::kind::Kind;
use crate::rdb::modules::module::Module;
use crate::rdb::wire::string::Text;

/// A place in a list: a decimal with 18 digits after the point, so that an item fits between two others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(pub(crate) i128);

impl Position {
    pub(crate) const DIGITS: u32 = 18;
    pub(crate) const ONE: i128 = 10i128.pow(Self::DIGITS);

    pub fn of_index(index: u64) -> Self {
        Self(i128::from(index) * Self::ONE)
    }

    /// The position as a list index, if it is a whole number and not negative.
    pub(crate) fn index(self) -> Option<u64> {
        if self.0 % Self::ONE == 0 { u64::try_from(self.0 / Self::ONE).ok() } else { None }
    }

    /// How many of the indexes 0 to `count` - 1 come before this position.
    pub(crate) fn indexes_before(self, count: u64) -> u64 {
        ((self.0 - 1).div_euclid(Self::ONE) + 1).clamp(0, i128::from(count)) as u64
    }
}

/// What identifies an element within its collection.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name<'a> {
    /// A hash field, or a member of a set or sorted set.
    Bytes(Cow<'a, [u8]>),
    Position(Position),
    Id(StreamId),
    /// An array index.
    Index(u64),
}

/// The variant is not hashed, because all names in one collection have the same variant.
impl Hash for Name<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Bytes(bytes) => state.write(bytes),
            Self::Position(position) => position.hash(state),
            Self::Id(id) => id.hash(state),
            Self::Index(index) => index.hash(state),
        }
    }
}

impl Name<'_> {
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            _ => b"",
        }
    }

    pub(crate) fn detached(&self) -> Name<'static> {
        match self {
            Self::Bytes(bytes) => Name::Bytes(Cow::Owned(bytes.to_vec())),
            Self::Position(position) => Name::Position(*position),
            Self::Id(id) => Name::Id(*id),
            Self::Index(index) => Name::Index(*index),
        }
    }
}

/// The fields of a stream entry, in order. Names may repeat.
pub(crate) type Fields = Vec<(Vec<u8>, Vec<u8>)>;

#[derive(Clone, Debug)]
pub enum Value<'a> {
    /// A set member has no value.
    None,
    Text(Text<'a>),
    Score(f64),
    Fields(Fields),
}

impl<'a> Value<'a> {
    #[inline]
    pub(crate) fn text(&self) -> &Text<'a> {
        static EMPTY: Text<'static> = Text::Borrowed(b"");
        match self {
            Self::Text(text) => text,
            _ => &EMPTY,
        }
    }

    #[inline]
    pub(crate) fn score(&self) -> f64 {
        match self {
            Self::Score(score) => *score,
            _ => 0.0,
        }
    }

    pub(crate) fn fields(&self) -> &[(Vec<u8>, Vec<u8>)] {
        match self {
            Self::Fields(fields) => fields,
            _ => &[],
        }
    }

    /// The decoded size in bytes.
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        match self {
            Self::None => 0,
            Self::Text(text) => text.size(),
            Self::Score(_) => 8,
            Self::Fields(fields) => fields.iter().map(|(name, value)| (name.len() + value.len()) as u64).sum(),
        }
    }

    pub(crate) fn same(&self, other: &Value<'_>) -> Result<bool> {
        Ok(match (self, other) {
            (Self::None, Value::None) => true,
            (Self::Text(a), Value::Text(b)) => a.same(b)?,
            (Self::Score(a), Value::Score(b)) => a.to_bits() == b.to_bits(),
            (Self::Fields(a), Value::Fields(b)) => a == b,
            _ => false,
        })
    }
}

#[derive(Clone, Debug)]
pub struct Element<'a> {
    pub name: Name<'a>,
    pub value: Value<'a>,
    /// The element's expiry, in Unix milliseconds.
    pub expires: Option<i64>,
}

impl<'a> Element<'a> {
    #[inline]
    pub fn new(name: Name<'a>, value: Value<'a>) -> Self {
        Self { name, value, expires: None }
    }

    #[inline]
    pub(crate) fn named(name: &'a [u8], value: Value<'a>) -> Self {
        Self::new(Name::Bytes(Cow::Borrowed(name)), value)
    }

    pub fn detached(&self) -> Element<'static> {
        let value = match &self.value {
            Value::None => Value::None,
            Value::Text(text) => Value::Text(text.detached()),
            Value::Score(score) => Value::Score(*score),
            Value::Fields(fields) => Value::Fields(fields.clone()),
        };
        Element { name: self.name.detached(), value, expires: self.expires }
    }

    /// The decoded size of the name and the value.
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        self.name.bytes().len() as u64 + self.value.size()
    }

    /// Whether the value and the expiry are equal, judged without any I/O. Long values count as different, unless they
    /// share their storage.
    pub(crate) fn is_plainly_same(&self, other: &Element<'_>) -> bool {
        let has_same_value = match (&self.value, &other.value) {
            (Value::Text(ours), Value::Text(theirs)) => ours.is_plainly_same(theirs),
            (ours, theirs) => ours.same(theirs).unwrap_or(false),
        };
        self.expires == other.expires && has_same_value
    }

    /// Roughly the memory that a detached copy takes.
    pub(crate) fn weight(&self) -> u64 {
        let held = match &self.value {
            // A large text stays in its file, and a paged one is counted by its `Meter`.
            Value::Text(Text::Large(_) | Text::Paged(_)) => 0,
            value => value.size() + 96 * value.fields().len() as u64,
        };
        256 + self.name.bytes().len() as u64 + held
    }

    /// Compares by score and then by name, as a sorted set does. This also orders lists, streams and arrays.
    pub(crate) fn rank_order(&self, other: &Element<'_>) -> Ordering {
        score_order(self.value.score(), other.value.score()).then_with(|| self.name.cmp(&other.name))
    }
}

/// Compares two scores. Like a server, this treats 0 and -0 as equal.
#[inline]
pub(crate) fn score_order(a: f64, b: f64) -> Ordering {
    (a + 0.0).total_cmp(&(b + 0.0))
}

/// What a collection has besides its elements.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub enum Extra {
    #[default]
    None,
    Stream(Box<StreamMeta>),
    /// The index that `ARINSERT` filled last.
    Cursor(u64),
}

pub type Visit<'v> = &'v mut dyn FnMut(&Element<'_>) -> Result<()>;

/// A collection that can be walked any number of times without being held in memory.
pub trait Elements {
    fn kind(&self) -> Kind;

    fn each(&mut self, visit: Visit<'_>) -> Result<()>;

    fn extra(&mut self) -> Result<Extra>;
}

/// Any value, ready to be written in another form.
pub enum Data<'a> {
    String(Text<'a>),
    Json(Vec<u8>),
    Module(Module),
    Collection(&'a mut dyn Elements),
}

impl Data<'_> {
    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::Json(_) => Kind::Json,
            Self::Module(_) => Kind::Module,
            Self::Collection(elements) => elements.kind(),
        }
    }
}
