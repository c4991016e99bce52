//! RedisJSON values. rdbfs reads every encoding version as JSON text, and writes version 3, which all JSON modules
//! load.

use ciborium::Value as Cbor;
use serde_json::{Map, Number, Value as Json};

use super::module::tag;
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::module_id;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::writer::Writer;

pub(crate) const MODULE: u64 = module_id::id_of(b"ReJSON-RL").expect("nine module characters");
/// The deepest nesting that rdbfs reads. RedisJSON itself stops at 128.
const MAX_DEPTH: usize = 200;
const BFLOAT16_ARRAY: u64 = 65_536;

pub(crate) fn is_json(module_id: u64) -> bool {
    module_id & !1023 == MODULE && matches!(module_id::encver_of(module_id), 0 | 2..=4)
}

fn bad(why: &str) -> Error {
    Error::damaged(format!("a RedisJSON value {why}"))
}

/// Reads a value as JSON text. The reader must be at the module ID.
pub(crate) fn read(reader: &mut Reader) -> Result<Vec<u8>> {
    let document = match module_id::encver_of(reader.length()?) {
        0 => tree(reader, 0)?,
        4 => {
            let cbor = ciborium::de::from_reader_with_recursion_limit(&string(reader)?[..], MAX_DEPTH);
            from_cbor(cbor.map_err(|_| bad("is not valid CBOR"))?)?
        }
        _ => return string(reader),
    };
    Ok(document.to_string().into_bytes())
}

pub(crate) fn write(out: &mut Writer<'_>, text: &[u8]) -> Result<()> {
    out.length(MODULE | 3)?;
    out.length(tag::STRING)?;
    out.string(text)?;
    out.length(tag::END)
}

/// Fails unless `text` is one JSON document that RedisJSON can load.
pub(crate) fn check(text: &[u8]) -> Result<()> {
    serde_json::from_slice::<Json>(text).map(drop).map_err(|error| Error::damaged(format!("not valid JSON: {error}")))
}

fn expect(reader: &mut Reader, tags: &[u64]) -> Result<()> {
    if tags.contains(&reader.length()?) { Ok(()) } else { Err(bad("has an item of the wrong kind")) }
}

fn string(reader: &mut Reader) -> Result<Vec<u8>> {
    expect(reader, &[tag::STRING])?;
    reader.owned_string()
}

fn utf8(reader: &mut Reader) -> Result<String> {
    String::from_utf8(string(reader)?).map_err(|_| bad("has a string that is not UTF-8"))
}

fn integer(reader: &mut Reader) -> Result<u64> {
    expect(reader, &[tag::SIGNED, tag::UNSIGNED])?;
    reader.length()
}

fn float(number: f64) -> Result<Json> {
    Number::from_f64(number).map(Json::Number).ok_or_else(|| bad("has a number that JSON cannot spell"))
}

/// The shortest decimal that gives the same single-precision number.
fn single(number: f32) -> Result<Json> {
    float(number.to_string().parse().unwrap_or(f64::NAN))
}

/// Reads a node of encoding version 0: a number that gives its kind, and then its content.
fn tree(reader: &mut Reader, depth: usize) -> Result<Json> {
    if depth > MAX_DEPTH {
        return Err(Error::unsupported(format!("a RedisJSON value is nested deeper than the limit of {MAX_DEPTH}")));
    }
    Ok(match integer(reader)? {
        1 => Json::Null,
        2 => Json::String(utf8(reader)?),
        4 => {
            expect(reader, &[tag::DOUBLE])?;
            float(f64::from_le_bytes(reader.array()?))?
        }
        8 => (integer(reader)? as i64).into(),
        16 => Json::Bool(string(reader)? == b"1"),
        32 => {
            let mut members = Map::new();
            for _ in 0..integer(reader)? {
                if integer(reader)? != 128 {
                    return Err(bad("has an object member with no name"));
                }
                members.insert(utf8(reader)?, tree(reader, depth + 1)?);
            }
            Json::Object(members)
        }
        64 => Json::Array((0..integer(reader)?).map(|_| tree(reader, depth + 1)).collect::<Result<_>>()?),
        _ => return Err(bad("has a node of unknown kind")),
    })
}

fn from_cbor(value: Cbor) -> Result<Json> {
    Ok(match value {
        Cbor::Null => Json::Null,
        Cbor::Bool(truth) => Json::Bool(truth),
        Cbor::Integer(n) => Json::Number(Number::from_i128(n.into()).ok_or_else(|| bad("has too large an integer"))?),
        Cbor::Float(number) => float(number)?,
        Cbor::Text(text) => Json::String(text),
        Cbor::Array(items) => Json::Array(items.into_iter().map(from_cbor).collect::<Result<_>>()?),
        Cbor::Map(members) => {
            let member = |(name, value): (Cbor, Cbor)| {
                Ok((name.into_text().map_err(|_| bad("has a member name that is not text"))?, from_cbor(value)?))
            };
            Json::Object(members.into_iter().map(member).collect::<Result<_>>()?)
        }
        Cbor::Tag(tag, inner) => typed_array(tag, inner.as_bytes().ok_or_else(|| bad("has an unknown CBOR tag"))?)?,
        _ => return Err(bad("has a CBOR item that JSON lacks")),
    })
}

/// The little-endian typed arrays of RFC 8746, and RedisJSON's own for bfloat16.
fn typed_array(tag: u64, bytes: &[u8]) -> Result<Json> {
    let (width, convert): (usize, fn(u64) -> Result<Json>) = match tag {
        64 | 68 => (1, |n| Ok(n.into())),
        69 => (2, |n| Ok(n.into())),
        70 => (4, |n| Ok(n.into())),
        71 => (8, |n| Ok(n.into())),
        72 => (1, |n| Ok((n as i8).into())),
        77 => (2, |n| Ok((n as i16).into())),
        78 => (4, |n| Ok((n as i32).into())),
        79 => (8, |n| Ok((n as i64).into())),
        84 => (2, |n| single(half::f16::from_bits(n as u16).to_f32())),
        85 => (4, |n| single(f32::from_bits(n as u32))),
        86 => (8, |n| float(f64::from_bits(n))),
        BFLOAT16_ARRAY => (2, |n| single(half::bf16::from_bits(n as u16).to_f32())),
        _ => return Err(bad("has an unknown CBOR tag")),
    };
    if !bytes.len().is_multiple_of(width) {
        return Err(bad("has a typed array of the wrong size"));
    }
    let numbers = bytes.chunks(width).map(|chunk| chunk.iter().rev().fold(0, |n, byte| n << 8 | u64::from(*byte)));
    numbers.map(convert).collect::<Result<_>>().map(Json::Array)
}
