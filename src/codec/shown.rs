//! The decoded form of any value or element: its file in `.decoded`, and what `get --decode` prints.

use super::chain::CodecChain;
use super::encoder::{self, EncodedEdit};
use super::large_value::decode_text;
use super::limits::{DecodeError, MOST_BYTES};
use super::named::NamedCodecs;
use super::{collection, json, modules};
use crate::rdb::element::Fields;
use crate::rdb::{Data, Element, Error, Result, Spill, Text, Value};
use crate::text::{entry, json_out};

/// The stored value whose encoding an edit will follow.
#[derive(Clone)]
enum EditBase {
    /// Nothing was decoded, so an edit is stored as it is.
    Plain,
    /// No edit can be encoded, for this reason.
    ReadOnly(String),
    Text(Text<'static>, NamedCodecs),
    Fields(Fields, NamedCodecs),
}

#[derive(Clone)]
pub struct DecodedView {
    pub content: Text<'static>,
    /// The names of the codecs. It is `None` if nothing was decoded, and the content is that of the plain file.
    pub codecs: Option<String>,
    /// Why a part is shown as `$undecoded`.
    pub(crate) problem: Option<DecodeError>,
    original: EditBase,
}

impl DecodedView {
    fn plain(content: Text<'static>) -> Self {
        Self { content, codecs: None, problem: None, original: EditBase::Plain }
    }

    fn decoded(content: Vec<u8>, chain: &CodecChain, problem: Option<DecodeError>, original: EditBase) -> Self {
        let original = encoder::why_not_encodable(chain, problem.as_ref()).map_or(original, EditBase::ReadOnly);
        Self { content: content.into(), codecs: Some(chain.to_string()), problem, original }
    }

    pub fn of_text(text: &Text<'_>, named: &NamedCodecs) -> Result<Self> {
        let Some(decoded) = decode_text(text, named)?? else { return Ok(Self::plain(text.detached())) };
        let (chain, problem) = (decoded.chain.clone(), decoded.problem.clone());
        Ok(Self::decoded(decoded.into_text(), &chain, problem, EditBase::Text(text.detached(), named.clone())))
    }

    /// Decodes a key that is not a collection.
    pub fn of_key(data: &Data<'_>, named: &NamedCodecs) -> Result<Self> {
        if let Data::Module(module) = data
            && let Some(known) = modules::known(module)
        {
            let mut out = Spill::default();
            known.write(module, &mut out)?;
            let original = EditBase::ReadOnly("a module's value can be read, but not edited".into());
            return Ok(Self { codecs: Some(known.name.into()), original, ..Self::plain(Text::from_spill(out)?) });
        }
        match data {
            Data::String(text) => Self::of_text(text, named),
            Data::Json(_) => Self::of_text(&entry::render_key(data)?.unwrap_or_default(), &NamedCodecs::default()),
            _ => Ok(Self::plain(entry::render_key(data)?.unwrap_or_default())),
        }
    }

    pub(crate) fn of_value(value: &Value<'_>, named: &NamedCodecs) -> Result<Self> {
        let fields = match value {
            Value::Text(text) => return Self::of_text(text, named),
            Value::None | Value::Score(_) => return Ok(Self::plain(entry::render(value))),
            Value::Fields(fields) => fields,
        };
        let mut line = Vec::new();
        let (chain, problem) = collection::push_fields(&mut line, fields, named)?;
        if chain.is_empty() && problem.is_none() {
            return Ok(Self::plain(entry::render(value)));
        }
        let original = if json_out::is_object(fields.iter().map(|(name, _)| &name[..])) {
            EditBase::Fields(fields.clone(), named.clone())
        } else {
            EditBase::ReadOnly(
                "the entry's names repeat or are not text, so it can be edited only as it is stored".into(),
            )
        };
        Ok(Self::decoded(json::indented(&line), &chain, problem, original))
    }

    /// Decodes an element. If the member of a set or sorted set is encoded, the content shows the decoded member,
    /// because the file's name cannot.
    pub(crate) fn of_element(element: &Element<'_>, named: &NamedCodecs) -> Result<Self> {
        if !matches!(element.value, Value::None | Value::Score(_)) {
            return Self::of_value(&element.value, named);
        }
        let mut member = Self::of_text(&Text::Borrowed(element.name.bytes()), named)?;
        if member.codecs.is_none() {
            return Self::of_value(&element.value, named);
        }
        if matches!(element.value, Value::Score(_)) {
            let mut line = Vec::new();
            collection::push_element(&mut line, element, named)?;
            member.content = json::indented(&line).into();
        }
        Ok(Self { original: EditBase::ReadOnly("a member is its file's name, and not its content".into()), ..member })
    }

    /// Replaces the content, after an edit has been encoded.
    #[must_use]
    pub(crate) fn with_content(self, edited: Vec<u8>) -> Self {
        Self { content: edited.into(), ..self }
    }

    pub fn why_read_only(&self) -> Option<&str> {
        if let EditBase::ReadOnly(why) = &self.original { Some(why) } else { None }
    }

    /// Whether the content was decoded from a string that can be edited, and not generated from other data.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.original, EditBase::Text(..))
    }

    /// The bytes of memory that this value keeps alive.
    pub(crate) fn weight(&self) -> u64 {
        let original = match &self.original {
            EditBase::Text(text, _) => text.held().map_or(0, <[u8]>::len),
            EditBase::Fields(fields, _) => fields.iter().map(|(name, value)| name.len() + value.len()).sum(),
            EditBase::Plain | EditBase::ReadOnly(_) => 0,
        };
        (original + self.content.held().map_or(0, <[u8]>::len)) as u64
    }

    /// Encodes an edit, which gives the new content of the plain file.
    pub fn encode(&self, edited: &Text<'_>) -> Result<EncodedEdit> {
        match &self.original {
            EditBase::ReadOnly(why) => Err(Error::unfit(why.clone())),
            EditBase::Plain => {
                Ok(EncodedEdit { bytes: edited.load()?.into_owned(), is_recognised: true, guesses_style: false })
            }
            _ if edited.size() > MOST_BYTES as u64 => Err(DecodeError::TooLarge.into()),
            EditBase::Text(old, named) => encoder::encode(&old.load()?, &edited.load()?, named),
            EditBase::Fields(old, named) => encoder::encode_fields(old, &edited.load()?, named),
        }
    }
}
