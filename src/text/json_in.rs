//! Reading the JSON form of a record, as written by rdbfs, `jq` or a person.
//!
//! Members may come in any order, and a value may be too large to hold. So [`record`] only notes where the value is;
//! [`JsonKey::with_data`] goes back there, and parses it again for each walk.

use std::collections::HashMap;

use super::json_parser::{Json, JsonParser, Mark};
use super::json_values::{ObjectReader, bytes, integer, stream_id, text};
use super::{json_out, scalar, stream_json, time};
use crate::rdb::element::{Fields, Visit};
use crate::rdb::format::MAX_DB;
use crate::rdb::module::{self, Module};
use crate::rdb::{
    Data, Element, Elements, Error, Extra, Kind, Meta, Name, Position, Reader, Result, Source, StreamId, Value,
    module_id,
};

/// Parses an expiry: Unix milliseconds, or a time in any form that `.expires` accepts.
fn expiry(json: Json) -> Result<Option<i64>> {
    match json {
        Json::Null => Ok(None),
        Json::String(text) if scalar::trimmed(&text.load()?)?.parse::<f64>().is_err() => {
            time::parse(&text.load()?, time::now_ms())
        }
        number => integer(number).map(Some),
    }
}

fn pair(json: Json) -> Result<(Vec<u8>, Json)> {
    let items = if let Json::Array(items) = json { <[Json; 2]>::try_from(items).ok() } else { None };
    let [name, value] =
        items.ok_or_else(|| Error::invalid("a map is an object, or an array of [name, value] pairs"))?;
    Ok((bytes(name)?, value))
}

pub(crate) fn map(json: Json) -> Result<Vec<(Vec<u8>, Json)>> {
    match json {
        Json::Object(members) => Ok(members),
        Json::Array(pairs) => pairs.into_iter().map(pair).collect(),
        _ => Err(Error::invalid("expected a JSON object such as {\"field\":\"value\"}")),
    }
}

pub fn fields(json: Json) -> Result<Fields> {
    let fields: Fields =
        map(json)?.into_iter().map(|(name, value)| Ok((name, bytes(value)?))).collect::<Result<_>>()?;
    if fields.is_empty() { Err(Error::invalid("an entry or a path needs at least one field")) } else { Ok(fields) }
}

fn module_value(json: Json) -> Result<Module> {
    let mut object = ObjectReader::of(json, "a module value")?;
    let id = module_id::id_of(&object.required("module", bytes)?);
    let encver: u64 = object.required("encver", integer)?;
    let (Some(id), 0..1024) = (id, encver) else {
        return Err(Error::invalid("no module has this name and encver"));
    };
    let items = object.required("data", text)?;
    object.finish(Module { id: id | encver, items })
}

/// Checks that `skip` consumes exactly `bytes`.
fn exactly(bytes: &[u8], skip: impl FnOnce(&mut Reader) -> Result<()>) -> Result<()> {
    let mut reader = Reader::new(Source::memory(bytes.to_vec()), 0);
    let whole = skip(&mut reader).is_ok() && reader.offset() == bytes.len() as u64;
    if whole { Ok(()) } else { Err(Error::invalid("the module data is damaged")) }
}

pub enum JsonRecord {
    Key(Box<JsonKey>),
    Function(Vec<u8>),
    ModuleAux(Module),
}

/// A key whose value has not been read yet.
pub struct JsonKey {
    pub db: u32,
    pub name: Option<Vec<u8>>,
    pub kind: Kind,
    pub(crate) meta: Meta,
    /// Whether the field expiries came from a Valkey file.
    pub(crate) from_valkey: bool,
    pub(crate) line: u64,
    value: Mark,
    field_expires: HashMap<Vec<u8>, Option<i64>>,
    cursor: Option<u64>,
}

/// Reads one record and leaves the parser after it.
pub fn record(parser: &mut JsonParser) -> Result<JsonRecord> {
    let line = parser.mark()?.line;
    read_record(parser, line).map_err(|error| error.on_line(line))
}

fn read_record(parser: &mut JsonParser, line: u64) -> Result<JsonRecord> {
    let mut object = ObjectReader(Vec::new());
    let mut value = None;
    parser.members(&mut |parser, name| {
        if value.is_none() && name.eq_ignore_ascii_case(b"value") {
            value = Some(parser.mark()?);
            return parser.skip_value();
        }
        object.0.push((name, parser.value()?));
        Ok(())
    })?;
    let value = value.ok_or_else(|| Error::invalid("the field \"value\" is missing"))?;
    let type_name = object.required("type", bytes)?.to_ascii_lowercase();
    let record = match &type_name[..] {
        b"function" => {
            let code = bytes(value_at(parser, value)?)?;
            JsonRecord::Function(code.strip_prefix(scalar::BOM).unwrap_or(&code).to_vec())
        }
        b"module-aux" => {
            let aux = module_value(value_at(parser, value)?)?;
            exactly(&aux.items.load()?, module::skip_items)?;
            JsonRecord::ModuleAux(aux)
        }
        _ => JsonRecord::Key(read_key(&mut object, &type_name, value, line)?.into()),
    };
    object.finish(record)
}

/// Reads the value at `mark`, and leaves the parser where it was.
fn value_at(parser: &mut JsonParser, mark: Mark) -> Result<Json> {
    let end = parser.mark()?;
    parser.return_to(mark)?;
    let json = parser.value()?;
    parser.return_to(end)?;
    Ok(json)
}

fn read_key(object: &mut ObjectReader, type_name: &[u8], value: Mark, line: u64) -> Result<JsonKey> {
    let meta = Meta {
        expires: object.optional("expires", expiry)?.flatten(),
        idle: object.optional("idle", integer)?,
        freq: object.optional("freq", integer)?,
        foreign: Vec::new(),
        key_meta: object.optional("key_meta", key_meta)?.unwrap_or_default(),
    };
    let expiries = |json| map(json)?.into_iter().map(|(name, ms)| Ok((name, expiry(ms)?))).collect();
    let key = JsonKey {
        db: object.optional("db", integer::<u32>)?.unwrap_or(0),
        name: object.optional("key", bytes)?,
        kind: scalar::parse_kind(type_name)?,
        from_valkey: object.optional("dialect", bytes)?.is_some_and(|name| name == b"valkey"),
        field_expires: object.optional("field_expires", expiries)?.unwrap_or_default(),
        cursor: object.optional("cursor", integer)?,
        meta,
        line,
        value,
    };
    if key.db > MAX_DB {
        return Err(Error::invalid(format!("db {} is above the limit of {MAX_DB}", key.db)));
    }
    Ok(key)
}

fn key_meta(json: Json) -> Result<Vec<u8>> {
    let body = bytes(json)?;
    exactly(&body, crate::rdb::key_meta::skip)?;
    Ok([&[crate::rdb::format::op::KEY_META], &body[..]].concat())
}

impl JsonKey {
    pub(crate) fn has_field_expiries(&self) -> bool {
        self.field_expires.values().any(Option::is_some)
    }

    /// Hands the value to `work`, and leaves the parser where it was.
    pub fn with_data<T>(&self, parser: &mut JsonParser, work: impl FnOnce(&mut Data<'_>) -> Result<T>) -> Result<T> {
        let end = parser.mark()?;
        parser.return_to(self.value)?;
        let mut collection = JsonCollection { parser, key: self };
        let data = match self.kind {
            Kind::String => collection.parser.value().and_then(text).map(Data::String),
            Kind::Json => collection.parser.raw_value().map(|text| Data::Json(json_out::minified(&text))),
            Kind::Module => collection.parser.value().and_then(module_value).map(Data::Module),
            _ => Ok(Data::Collection(&mut collection)),
        };
        let result = data.and_then(|mut data| work(&mut data));
        // Go back after an error too, because a conversion continues past a value that its output cannot hold.
        parser.return_to(end)?;
        result.map_err(|error| error.into_invalid().on_line(self.line))
    }
}

struct JsonCollection<'p> {
    parser: &'p mut JsonParser,
    key: &'p JsonKey,
}

fn each_pair(parser: &mut JsonParser, visit: &mut dyn FnMut(Vec<u8>, Json) -> Result<()>) -> Result<()> {
    if parser.peek()? == Some(b'[') {
        return parser.items(&mut |parser| {
            let (name, value) = pair(parser.value()?)?;
            visit(name, value)
        });
    }
    parser.members(&mut |parser, name| visit(name, parser.value()?))
}

fn stream_entry(json: Json) -> Result<Element<'static>> {
    let mut object = ObjectReader::of(json, "a stream entry")?;
    let entry =
        Element::new(Name::Id(object.required("id", stream_id)?), Value::Fields(object.required("fields", fields)?));
    object.finish(entry)
}

impl Elements for JsonCollection<'_> {
    fn kind(&self) -> Kind {
        self.key.kind
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        let parser = &mut *self.parser;
        let key = self.key;
        parser.return_to(key.value)?;
        let mut named = |name: &[u8], value: Value<'_>| {
            visit(&Element { expires: key.field_expires.get(name).copied().flatten(), ..Element::named(name, value) })
        };
        let mut count = 0;
        match key.kind {
            Kind::Set => parser.items(&mut |parser| named(&bytes(parser.value()?)?, Value::None)),
            Kind::Hash => each_pair(parser, &mut |name, value| named(&name, Value::Text(text(value)?))),
            Kind::PathHash => each_pair(parser, &mut |path, value| named(&path, Value::Fields(fields(value)?))),
            Kind::Zset => {
                each_pair(parser, &mut |name, score| named(&name, Value::Score(scalar::parse_score(&bytes(score)?)?)))
            }
            Kind::Array => each_pair(parser, &mut |index, value| {
                visit(&Element::new(Name::Index(integer(Json::String(index.into()))?), Value::Text(text(value)?)))
            }),
            Kind::List => parser.items(&mut |parser| {
                let position = Name::Position(Position::of_index(count));
                count += 1;
                visit(&Element::new(position, Value::Text(text(parser.value()?)?)))
            }),
            _ => parser.members(&mut |parser, name| {
                if !name.eq_ignore_ascii_case(b"entries") {
                    return parser.skip_value();
                }
                parser.items(&mut |parser| visit(&stream_entry(parser.value()?)?))
            }),
        }
    }

    fn extra(&mut self) -> Result<Extra> {
        if self.key.kind != Kind::Stream {
            return Ok(self.key.cursor.map_or(Extra::None, Extra::Cursor));
        }
        let mut top = StreamId::default();
        self.each(&mut |entry| {
            if let Name::Id(id) = entry.name {
                top = top.max(id);
            }
            Ok(())
        })?;
        let mut members = Vec::new();
        self.parser.return_to(self.key.value)?;
        self.parser.members(&mut |parser, name| {
            if name.eq_ignore_ascii_case(b"entries") {
                return parser.skip_value();
            }
            members.push((name, parser.value()?));
            Ok(())
        })?;
        Ok(Extra::Stream(stream_json::parse(Json::Object(members), top)?.into()))
    }
}
