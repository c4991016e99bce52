//! What any value or element reads as when it is decoded: its file in `.decoded`, and what `get --decode` prints.

use super::limits::Problem;
use super::long::decode_text;
use super::{collection, json, modules};
use crate::rdb::{Data, Result, Spill, Text, Value};
use crate::text::entry;

#[derive(Clone)]
pub struct Shown {
    pub content: Text<'static>,
    /// The names of the codecs, or `None` where there are none and the content is that of the plain file.
    pub codecs: Option<String>,
    /// Why a part is shown as `$undecoded`.
    pub problem: Option<Problem>,
}

impl Shown {
    fn plain(content: Text<'static>) -> Self {
        Self { content, codecs: None, problem: None }
    }

    pub fn of_text(text: &Text<'_>) -> Result<Self> {
        let Some(decoded) = decode_text(text)?? else { return Ok(Self::plain(text.detached())) };
        let (codecs, problem) = (Some(decoded.chain.to_string()), decoded.problem.clone());
        Ok(Self { content: decoded.into_text().into(), codecs, problem })
    }

    /// For a key that is no collection.
    pub fn of_key(data: &Data<'_>) -> Result<Self> {
        if let Data::Module(module) = data
            && let Some(known) = modules::known(module)
        {
            let mut out = Spill::default();
            known.write(module, &mut out)?;
            return Ok(Self { content: Text::from_spill(out)?, codecs: Some(known.name.into()), problem: None });
        }
        match data {
            Data::String(text) => Self::of_text(text),
            Data::Json(_) => Self::of_text(&entry::render_key(data)?.unwrap_or_default()),
            _ => Ok(Self::plain(entry::render_key(data)?.unwrap_or_default())),
        }
    }

    pub fn of_value(value: &Value<'_>) -> Result<Self> {
        match value {
            Value::Text(text) => Self::of_text(text),
            Value::Fields(fields) => {
                let mut line = Vec::new();
                let (chain, problem) = collection::push_fields(&mut line, fields)?;
                if chain.is_empty() && problem.is_none() {
                    return Ok(Self::plain(entry::render(value)));
                }
                Ok(Self { content: json::indented(&line).into(), codecs: Some(chain.to_string()), problem })
            }
            Value::None | Value::Score(_) => Ok(Self::plain(entry::render(value))),
        }
    }
}
