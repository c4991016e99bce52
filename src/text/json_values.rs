//! The JSON forms of bytes, integers, stream IDs and objects, which records and the descriptions of streams share.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::json_parser::Json;
use super::{names, scalar};
use crate::rdb::{Error, Result, Spill, StreamId, Text, quoted};
use crate::sys::memory;

/// The members of an object, taken one by one so that a misspelled one is not silently ignored.
pub(crate) struct ObjectReader(pub(super) Vec<(Vec<u8>, Json)>);
impl ObjectReader {
    pub(crate) fn of(json: Json, what: &str) -> Result<Self> {
        match json {
            Json::Object(members) => Ok(Self(members)),
            _ => Err(Error::invalid(format!("{what} must be a JSON object"))),
        }
    }

    /// Takes and converts a member. A null counts as absent.
    pub(crate) fn optional<T>(&mut self, name: &str, convert: impl FnOnce(Json) -> Result<T>) -> Result<Option<T>> {
        let Some(at) = self.0.iter().position(|(given, _)| given.eq_ignore_ascii_case(name.as_bytes())) else {
            return Ok(None);
        };
        let (_, json) = self.0.remove(at);
        if matches!(json, Json::Null) {
            return Ok(None);
        }
        match convert(json) {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.io().is_some() => Err(error),
            Err(error) => Err(Error::invalid(format!("\"{name}\": {error}"))),
        }
    }

    pub(crate) fn required<T>(&mut self, name: &str, convert: impl FnOnce(Json) -> Result<T>) -> Result<T> {
        self.optional(name, convert)?.ok_or_else(|| Error::invalid(format!("the field \"{name}\" is missing")))
    }

    /// Takes an array, and converts each of its items. An absent member gives an empty list.
    pub(crate) fn list<T>(&mut self, name: &str, convert: impl Fn(Json) -> Result<T>) -> Result<Vec<T>> {
        let items = self.optional(name, |json| match json {
            Json::Array(items) => items.into_iter().map(convert).collect(),
            _ => Err(Error::invalid("expected an array")),
        });
        items.map(Option::unwrap_or_default)
    }

    /// Returns `value` if every member was taken.
    pub(crate) fn finish<T>(self, value: T) -> Result<T> {
        match self.0.first() {
            Some((name, _)) => Err(Error::invalid(format!("the field {} is unknown, or is there twice", quoted(name)))),
            None => Ok(value),
        }
    }
}

pub(crate) fn text(json: Json) -> Result<Text<'static>> {
    match json {
        Json::String(text) => Ok(text),
        Json::Number(spelling) => Ok(spelling.into()),
        Json::Object(members) if members.len() == 1 && members[0].0 == b"base64" => {
            ObjectReader(members).required("base64", base64)
        }
        _ => Err(Error::invalid("expected a string, or {\"base64\":…} for other bytes")),
    }
}

fn base64(json: Json) -> Result<Text<'static>> {
    let mut out = Spill::default();
    // Base64 decodes four digits at a time, so the last few digits of a piece wait for the next piece.
    let mut carried = Vec::new();
    let mut decode = |digits: &[u8]| {
        Ok(out.write_all(&BASE64_STANDARD.decode(digits).map_err(|_| Error::invalid("not valid base64"))?)?)
    };
    text(json)?.pieces(&mut |piece| {
        carried.extend(piece.iter().filter(|byte| !byte.is_ascii_whitespace()));
        decode(carried.drain(..carried.len() / 4 * 4).as_slice())
    })?;
    decode(&carried)?;
    Text::from_spill(out)
}

pub(crate) fn bytes(json: Json) -> Result<Vec<u8>> {
    let text = text(json)?;
    memory::check_room_to_hold(text.size())?;
    Ok(text.load()?.into_owned())
}

/// Parses a whole number. It may be in quotes, or have an exponent, which is how `jq` prints large numbers.
pub(crate) fn integer<T: TryFrom<i128>>(json: Json) -> Result<T> {
    let spelling = bytes(json).map_err(|_| Error::invalid("expected a whole number"))?;
    let spelling = scalar::trimmed(&spelling)?;
    let exact_float = || spelling.parse::<f64>().ok().filter(|n| n.fract() == 0.0).map(|n| n as i128);
    let number = spelling.parse().ok().or_else(exact_float).and_then(|n| T::try_from(n).ok());
    number.ok_or_else(|| Error::invalid(format!("{} is not a whole number in range", quoted(spelling.as_bytes()))))
}

pub(crate) fn stream_id(json: Json) -> Result<StreamId> {
    let spelling = bytes(json)?;
    let id = names::parse_stream_id(scalar::trimmed(&spelling)?);
    id.ok_or_else(|| Error::invalid(format!("{} is not a stream ID such as 1700000000000-0", quoted(&spelling))))
}

/// Bytes in the JSON form, for documents built with serde_json.
pub(crate) fn bytes_value(bytes: &[u8]) -> serde_json::Value {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => serde_json::json!({ "base64": BASE64_STANDARD.encode(bytes) }),
    }
}
