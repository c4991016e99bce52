//! The text of a value or an element: the content of its file in a mount, and its line in a text listing.

use std::io::Write;

use super::json_in;
use super::json_out;
use super::names::{escape, push_escaped};
use super::opaque;
use super::scalar::{parse_score, score_text};
use crate::rdb::{Data, Element, Error, Kind, Name, Result, Text, Value};

pub(crate) fn render(value: &Value<'_>) -> Text<'static> {
    match value {
        Value::None => Text::default(),
        Value::Text(text) => text.detached(),
        Value::Score(score) => format!("{}\n", score_text(*score, &mut ryu::Buffer::new())).into(),
        Value::Fields(fields) => {
            let mut line = Vec::new();
            json_out::push_fields(&mut line, fields);
            line.push(b'\n');
            line.into()
        }
    }
}

pub(crate) fn parse(kind: Kind, content: Text<'static>) -> Result<Value<'static>> {
    Ok(match kind {
        Kind::Set if content.size() == 0 => Value::None,
        Kind::Set => return Err(Error::invalid("a set member is a name without a value, so its file must stay empty")),
        Kind::Zset => Value::Score(parse_score(&content.load()?)?),
        Kind::Stream | Kind::PathHash => {
            Value::Fields(json_in::fields(super::json_parser::document(&content.load()?)?)?)
        }
        _ => Value::Text(content),
    })
}

/// The content of a key's file. Returns `None` for a collection, which is a directory.
pub(crate) fn render_key(data: &Data<'_>) -> Result<Option<Text<'static>>> {
    Ok(match data {
        Data::String(text) => Some(text.detached()),
        Data::Json(text) => Some([text.trim_ascii(), b"\n"].concat().into()),
        Data::Module(module) => Some(opaque::render(module)?),
        Data::Collection(_) => None,
    })
}

/// Writes a value with escapes for `%`, control characters and invalid UTF-8, so that it stays on one line.
pub(crate) fn write_escaped(out: &mut dyn Write, text: &Text<'_>) -> Result<()> {
    let mut line = String::new();
    let mut carried = Vec::new();
    let mut emit = |bytes: &[u8]| {
        line.clear();
        push_escaped(&mut line, bytes, |_, c| c.is_control());
        out.write_all(line.as_bytes())
    };
    text.pieces(&mut |piece| {
        // A character may straddle two pieces.
        carried.extend_from_slice(piece);
        let unfinished = carried.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        emit(carried.drain(..carried.len() - unfinished).as_slice()).map_err(Error::from)
    })?;
    Ok(emit(&carried)?)
}

fn write_line(out: &mut dyn Write, element: &Element<'_>) -> Result<()> {
    match &element.name {
        Name::Bytes(name) if matches!(element.value, Value::None) => out.write_all(escape(name).as_bytes())?,
        Name::Bytes(name) => write!(out, "{}=", escape(name).replace('=', "%3D"))?,
        Name::Id(id) => write!(out, "{id}=")?,
        Name::Index(index) => write!(out, "{index}=")?,
        Name::Position(_) => {}
    }
    match &element.value {
        Value::Text(text) => write_escaped(out, text)?,
        Value::None => {}
        ends_in_newline => return Ok(out.write_all(&render(ends_in_newline).load()?)?),
    }
    Ok(out.write_all(b"\n")?)
}

/// Writes one line per element, or a single line for a value that is not a collection.
pub(crate) fn write_lines(out: &mut dyn Write, data: &mut Data<'_>) -> Result<()> {
    match data {
        Data::Collection(elements) => return elements.each(&mut |element| write_line(out, element)),
        Data::String(text) => write_escaped(out, text)?,
        Data::Json(text) => out.write_all(&json_out::minified(text))?,
        Data::Module(module) => out.write_all(crate::rdb::module_id::name_of(module.id).as_bytes())?,
    }
    Ok(out.write_all(b"\n")?)
}
