//! Protocol Buffers. `prost-reflect` reads the descriptors. The messages are parsed here, because its own would not stop at
//! a number of items.

mod schema;

use prost_reflect::Kind;

use super::chain::Codec;
use super::datum::{Datum, MapMembers, ParseCursor};
use super::limits::{DecodeBudget, DecodeError, Depth, Result};
use super::plain;
pub use schema::Schema;
use schema::{Field, MessageType};

const HIGHEST_FIELD: u64 = (1 << 29) - 1;
const VARINT: u64 = 0;
const FIXED_64: u64 = 1;
const DELIMITED: u64 = 2;
const FIXED_32: u64 = 5;

#[derive(Clone, Copy)]
enum WireValue<'a> {
    /// A number, with the wire type that it came in.
    Number(u64, u64),
    Delimited(&'a [u8]),
}

#[inline]
fn varint(cursor: &mut ParseCursor<'_>) -> Result<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = cursor.byte()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(cursor.damaged())
}

#[inline]
fn wire_value<'a>(cursor: &mut ParseCursor<'a>, wire_type: u64) -> Result<WireValue<'a>> {
    Ok(match wire_type {
        VARINT => WireValue::Number(varint(cursor)?, VARINT),
        FIXED_64 => WireValue::Number(cursor.little_endian(8)?, FIXED_64),
        FIXED_32 => WireValue::Number(cursor.little_endian(4)?, FIXED_32),
        DELIMITED => WireValue::Delimited(varint(cursor).and_then(|length| cursor.take(length))?),
        _ => return Err(cursor.damaged()),
    })
}

#[inline]
fn next_field<'a>(cursor: &mut ParseCursor<'a>) -> Result<(u32, WireValue<'a>)> {
    let tag = varint(cursor)?;
    if !(1..=HIGHEST_FIELD).contains(&(tag >> 3)) {
        return Err(cursor.damaged());
    }
    Ok(((tag >> 3) as u32, wire_value(cursor, tag & 7)?))
}

fn wire_type_of(kind: &Kind) -> u64 {
    match kind {
        Kind::Double | Kind::Fixed64 | Kind::Sfixed64 => FIXED_64,
        Kind::Float | Kind::Fixed32 | Kind::Sfixed32 => FIXED_32,
        Kind::String | Kind::Bytes | Kind::Message(_) => DELIMITED,
        _ => VARINT,
    }
}

/// Whether the bytes are a whole message. Many short words and numbers are, so text counts only if it starts with a
/// string, or if the description has all its fields.
fn is_message(bytes: &[u8], message: Option<&MessageType>) -> bool {
    let Some(first) = bytes.first() else { return false };
    let may_be_word = u64::from(first & 7) != DELIMITED && plain::is_text(bytes);
    let mut cursor = ParseCursor::new(bytes, Codec::Protobuf);
    while !cursor.rest.is_empty() {
        let Ok((number, value)) = next_field(&mut cursor) else { return false };
        let wire_type = if let WireValue::Number(_, wire_type) = value { wire_type } else { DELIMITED };
        let fits = |field: &Field| wire_type_of(&field.kind) == wire_type;
        if may_be_word && !message.and_then(|message| message.fields.get(&number)).is_some_and(fits) {
            return false;
        }
    }
    true
}

/// Returns `None` if the bytes are no message. A field that the schema lacks is named by its number.
pub(crate) fn read<'a>(
    bytes: &'a [u8],
    schema: &'a Schema,
    budget: &mut DecodeBudget,
    depth: Depth,
) -> Result<Option<Datum<'a>>> {
    is_message(bytes, schema.root()).then(|| Parser { schema, budget }.message(bytes, schema.root(), depth)).transpose()
}

fn number_of(field: &Field, number: u64) -> Datum<'_> {
    match field.kind {
        Kind::Double => Datum::Float(f64::from_bits(number)),
        Kind::Float => Datum::of_single(f32::from_bits(number as u32)),
        Kind::Bool => Datum::Bool(number != 0),
        Kind::Int32 | Kind::Sfixed32 => Datum::Integer((number as i32).into()),
        Kind::Int64 | Kind::Sfixed64 => Datum::Integer((number as i64).into()),
        Kind::Sint32 | Kind::Sint64 => Datum::Integer(((number >> 1) as i64 ^ -((number & 1) as i64)).into()),
        Kind::Enum(_) => match field.enum_names.get(&(number as i32)) {
            Some(name) => Datum::borrowed(name.as_bytes()),
            None => Datum::Integer((number as i32).into()),
        },
        _ => Datum::Integer(number.into()),
    }
}

/// Turns the entries of a map into its members. They stay a list if one has more than a key and a value.
fn map_of<'a>(entries: Vec<Datum<'a>>) -> Datum<'a> {
    if !entries.iter().all(|entry| matches!(entry, Datum::Map(parts) if parts.len() == 2)) {
        return Datum::List(entries);
    }
    let mut members = MapMembers::new();
    for entry in entries {
        if let Datum::Map(parts) = entry
            && let Ok([(_, key), (_, value)]) = <[_; 2]>::try_from(parts)
        {
            members.push((key, value));
        }
    }
    Datum::Map(members)
}

/// Gathers the values of each field, in the order of the fields' numbers.
fn members<'a>(mut found: Vec<(u32, Datum<'a>)>, message: Option<&'a MessageType>) -> MapMembers<'a> {
    found.sort_by_key(|(number, _)| *number);
    let (mut members, mut found) = (MapMembers::with_capacity(found.len()), found.into_iter().peekable());
    while let Some((number, mut value)) = found.next() {
        let field = message.and_then(|message| message.fields.get(&number));
        let is_same = |(next, _): &(u32, Datum<'a>)| *next == number;
        // A single field that comes twice is shown twice, so that nothing is hidden.
        if found.peek().is_some_and(is_same) || field.is_some_and(|field| field.is_list || field.is_map) {
            let mut values = vec![value];
            while let Some((_, next)) = found.next_if(is_same) {
                values.push(next);
            }
            value = if field.is_some_and(|field| field.is_map) { map_of(values) } else { Datum::List(values) };
        }
        let name =
            field.map_or_else(|| Datum::text(number.to_string()), |field| Datum::borrowed(field.name.as_bytes()));
        members.push((name, value));
    }
    members
}

struct Parser<'a, 'b> {
    schema: &'a Schema,
    budget: &'b mut DecodeBudget,
}

impl<'a> Parser<'a, '_> {
    /// Shows a field that has no description. Only its bytes tell a message from a string.
    fn guessed(&mut self, value: WireValue<'a>, depth: Depth) -> Result<Datum<'a>> {
        Ok(match value {
            WireValue::Number(number, VARINT) => Datum::Integer((number as i64).into()),
            WireValue::Number(number, _) => Datum::Integer(number.into()),
            // A line feed is also the tag of a string in field 1.
            WireValue::Delimited(bytes)
                if (bytes.starts_with(b"\n") || !plain::is_text(bytes)) && is_message(bytes, None) =>
            {
                self.message(bytes, None, depth)?
            }
            WireValue::Delimited(bytes) => Datum::borrowed(bytes),
        })
    }

    fn described(&mut self, value: WireValue<'a>, field: &'a Field, depth: Depth) -> Result<Datum<'a>> {
        match (value, &field.kind) {
            (WireValue::Delimited(bytes), Kind::Message(_)) => self.message(bytes, self.schema.type_of(field), depth),
            (WireValue::Delimited(bytes), Kind::String | Kind::Bytes) => Ok(Datum::borrowed(bytes)),
            (WireValue::Number(number, wire_type), kind) if wire_type == wire_type_of(kind) => {
                Ok(number_of(field, number))
            }
            // The value is of another type than the one that the user has named.
            _ => Err(DecodeError::Damaged(Codec::Protobuf)),
        }
    }

    fn message(&mut self, bytes: &'a [u8], message: Option<&'a MessageType>, depth: Depth) -> Result<Datum<'a>> {
        let (mut cursor, inside) = (ParseCursor::new(bytes, Codec::Protobuf), depth.in_container()?);
        let field_at = |number: u32| message.and_then(|message| message.fields.get(&number));
        let mut found: Vec<(u32, Datum<'a>)> = Vec::with_capacity((bytes.len() / 2).min(16));
        while !cursor.rest.is_empty() {
            self.budget.spend_item()?;
            let (number, value) = next_field(&mut cursor)?;
            match (field_at(number), value) {
                (None, _) => found.push((number, self.guessed(value, inside)?)),
                (Some(field), WireValue::Delimited(packed))
                    if field.is_list && wire_type_of(&field.kind) != DELIMITED =>
                {
                    let mut packed = ParseCursor::new(packed, Codec::Protobuf);
                    while !packed.rest.is_empty() {
                        self.budget.spend_item()?;
                        let value = wire_value(&mut packed, wire_type_of(&field.kind))?;
                        found.push((number, self.described(value, field, inside)?));
                    }
                }
                (Some(field), _) => found.push((number, self.described(value, field, inside)?)),
            }
        }
        // The entry of a map may leave out a key or a value that has its default.
        for (number, field) in message.filter(|message| message.is_map_entry).iter().flat_map(|entry| &entry.fields) {
            if !found.iter().any(|(present, _)| present == number) {
                let empty = match wire_type_of(&field.kind) {
                    DELIMITED => WireValue::Delimited(b""),
                    wire_type => WireValue::Number(0, wire_type),
                };
                found.push((*number, self.described(empty, field, inside)?));
            }
        }
        Ok(Datum::Map(members(found, message)))
    }
}
