//! One difference, and the values on its two sides.

use crate::codec::{self, DecodedView, NamedCodecs};
use crate::rdb::{Data, Element, Elements, Fault, Kind, Name, Result, Text, Value};
use crate::text::function::library_path;
use crate::text::names::{element_name, key_path};
use crate::text::{entry, json_out};

/// One of the two dumps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Side {
    #[default]
    First,
    Second,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChangeKind {
    Removed,
    Added,
    Changed,
}

#[derive(Clone, Copy)]
pub(crate) struct KeyName<'a> {
    pub(crate) db: u32,
    pub(crate) name: &'a [u8],
}

#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Key(KeyName<'a>),
    Element(KeyName<'a>, &'a Name<'a>),
    /// What a stream has besides its entries.
    StreamFile(KeyName<'a>),
    Library(&'a [u8]),
}

impl<'a> Subject<'a> {
    pub(crate) fn key(self) -> Option<KeyName<'a>> {
        match self {
            Self::Key(key) | Self::Element(key, _) | Self::StreamFile(key) => Some(key),
            Self::Library(_) => None,
        }
    }

    pub(crate) fn path(self) -> String {
        match self {
            Self::Key(key) => key_path(key.db, key.name),
            Self::Element(key, name) => format!("{}/{}", key_path(key.db, key.name), element_name(name, 0)),
            Self::StreamFile(key) => format!("{}/.stream", key_path(key.db, key.name)),
            Self::Library(name) => library_path(name),
        }
    }
}

/// What differs about the subject. Each pair holds the old and then the new.
#[derive(Clone, Copy)]
pub(crate) enum Aspect {
    Value,
    /// The value of a list item that has also moved to another index.
    ValueAtIndex([u64; 2]),
    Expiry([Option<i64>; 2]),
    Type([Kind; 2]),
    Metadata,
    Cursor,
}

pub(crate) struct Difference<'a> {
    pub(crate) change: ChangeKind,
    pub(crate) subject: Subject<'a>,
    pub(crate) aspect: Aspect,
    /// The old and the new value. A side is `None` if it does not exist, or if values are not shown.
    pub(crate) bodies: [Option<ShownValue<'a>>; 2],
    /// The old and the new expiry of a changed field, if they differ.
    pub(crate) expiries: Option<[Option<i64>; 2]>,
    /// Whether a key or a field has the same value, and only another expiry.
    pub(crate) is_of_expiry: bool,
    /// The time at which something that is removed was due to expire.
    due: Option<i64>,
}

/// The backup in a timeline in which a difference first shows.
#[derive(Clone, Copy)]
pub(crate) struct Stamp<'a> {
    pub(crate) backup: &'a str,
    /// In Unix seconds.
    pub(crate) time: i64,
    /// The width of the longest name in the timeline.
    pub(crate) width: usize,
}

impl ChangeKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Added => "added",
            Self::Changed => "changed",
        }
    }
}

impl<'a> Difference<'a> {
    pub(crate) fn new(change: ChangeKind, subject: Subject<'a>, aspect: Aspect) -> Self {
        let is_of_expiry = matches!(aspect, Aspect::Expiry(_));
        Self { change, subject, aspect, bodies: [None, None], expiries: None, is_of_expiry, due: None }
    }

    /// Something that only one of the dumps has, and that `expires` there.
    pub(crate) fn one_sided(
        change: ChangeKind,
        subject: Subject<'a>,
        body: Option<ShownValue<'a>>,
        expires: Option<i64>,
    ) -> Self {
        let (bodies, due) = if change == ChangeKind::Removed { ([body, None], expires) } else { ([None, body], None) };
        Self { bodies, due, ..Self::new(change, subject, Aspect::Value) }
    }

    /// Returns the expiry of something that is removed, if that had passed when the backup was saved.
    pub(crate) fn expired_by(&self, stamp: Stamp<'_>) -> Option<i64> {
        self.due.filter(|ms| ms.div_euclid(1000) <= stamp.time)
    }
}

/// A value as it is shown.
pub(crate) enum ShownValue<'a> {
    Bytes(Text<'static>),
    /// Valid JSON on one line.
    Json(Vec<u8>),
    Collection(&'a mut dyn Elements),
}

/// Turns the error for a value that cannot be decoded into `None`. The caller then uses the value as it is stored.
pub(crate) fn unless_unfit(shown: Result<DecodedView>) -> Result<Option<DecodedView>> {
    match shown {
        Err(error) if matches!(error.fault(), Fault::Unfit(_)) => Ok(None),
        shown => shown.map(Some),
    }
}

impl<'a> ShownValue<'a> {
    pub(crate) fn json(text: &[u8]) -> Self {
        Self::Json(json_out::minified(text))
    }

    /// Returns the decoded value, or `None` if there was nothing to decode.
    fn decoded(shown: Result<DecodedView>) -> Result<Option<Self>> {
        let Some(shown) = unless_unfit(shown)?.filter(|shown| shown.codecs.is_some()) else { return Ok(None) };
        Ok(Some(match shown.content.held() {
            Some(bytes) if codec::is_document(bytes) => Self::json(bytes),
            _ => Self::Bytes(shown.content),
        }))
    }

    /// Returns a key's value for display. A module value is always decoded, because nobody can read its bytes.
    pub(crate) fn of_key(data: &'a mut Data<'_>, decoding: Option<NamedCodecs>) -> Result<Self> {
        if (decoding.is_some() || data.kind() == Kind::Module)
            && let Some(body) = Self::decoded(DecodedView::of_key(data, &decoding.unwrap_or_default()))?
        {
            return Ok(body);
        }
        Ok(match data {
            Data::Collection(elements) => Self::Collection(&mut **elements),
            Data::Json(text) if crate::rdb::rejson::check(text).is_ok() => Self::json(text),
            file => Self::Bytes(entry::render_key(file)?.unwrap_or_default()),
        })
    }

    /// Returns an element's value for display. A set member has no value, so the member itself is shown.
    pub(crate) fn of_element(element: &Element<'_>, decoding: Option<NamedCodecs>) -> Result<Self> {
        let member = Value::Text(Text::Borrowed(element.name.bytes()));
        let value = if matches!(element.value, Value::None) { &member } else { &element.value };
        if let Some(named) = decoding
            && let Some(body) = Self::decoded(DecodedView::of_value(value, &named))?
        {
            return Ok(body);
        }
        let content = entry::render(value);
        Ok(match value {
            Value::Score(score) if !score.is_finite() => Self::Bytes(content.load()?.trim_ascii().to_vec().into()),
            Value::Score(_) | Value::Fields(_) => Self::json(&content.load()?),
            _ => Self::Bytes(content),
        })
    }
}
