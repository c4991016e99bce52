//! Reads rescue files of version 1, which hold the edits since the last save and were written in one go.

use std::path::PathBuf;

use super::apply::{ElementEdit, KeyEdit, NamedEdits, NewValue};
use super::format::{self, JournalHeader, MAGIC, Original};
use crate::rdb::{Element, Error, Extra, Kind, Reader, Record, Result, Source, StreamId, Value, Walker};
use crate::store::KeyBody;
use crate::text::{json_parser, scalar, stream_json};

mod tag {
    pub(crate) const END: u8 = 0;
    pub(crate) const REMOVE: u8 = 1;
    pub(crate) const PUT: u8 = 2;
    pub(crate) const PATCH: u8 = 3;
    pub(crate) const FUNCTIONS: u8 = 4;
    pub(crate) const LOST: u8 = 5;
}

/// Reads the header, and the checksum of the dump that the edits were made on.
pub(crate) fn read_header(reader: &mut Reader) -> Result<(JournalHeader, u64)> {
    reader.skip(MAGIC.len() as u64 + 1)?;
    let dump = format::read_path(reader)?;
    let output = format::read_path(reader)?;
    let checksum = reader.i64_le()? as u64;
    let format = format::read_format(reader)?;
    Ok((
        JournalHeader {
            dump,
            output,
            mount_point: PathBuf::new(),
            backup: false,
            format,
            original: Original::default(),
        },
        checksum,
    ))
}

fn read_key(walker: &mut Walker) -> Result<KeyEdit> {
    let db = walker.reader.length()? as u32;
    if !matches!(walker.advance()?, Record::Key) {
        return Err(Error::damaged("a rescued key is missing"));
    }
    let (head, mut value) = walker.value();
    let value = value.locate()?;
    let key = KeyEdit {
        to: (db, head.name.clone()),
        meta: head.meta.clone(),
        sets_meta: true,
        kind: value.kind,
        value: NewValue::Given(KeyBody::Stored(value)),
        elements: Vec::new(),
        extra: None,
    };
    walker.finish_key()?;
    Ok(key)
}

/// Reads the edit of an element. In this version, list positions already refer to the saved file.
fn read_element(reader: &mut Reader, kind: Kind) -> Result<ElementEdit> {
    let name = format::read_name(reader, kind)?;
    let mut now = None;
    if reader.byte()? != 0 {
        let expires = reader.list(Reader::i64_le)?.pop();
        let value = match kind {
            Kind::Set => Value::None,
            Kind::Zset => Value::Score(f64::from_le_bytes(reader.array()?)),
            Kind::Stream => Value::Fields(reader.list(|it| Ok((it.owned_string()?, it.owned_string()?)))?),
            _ => Value::Text(reader.text(&mut Vec::new())?.detached()),
        };
        now = Some(Element { name: name.clone(), value, expires });
    }
    Ok(ElementEdit { name, was_there: true, digest: None, now })
}

/// Reads the edit of a key that keeps its value. Its new name and expiry are stored as the record of an empty string.
fn read_patch(walker: &mut Walker) -> Result<KeyEdit> {
    let from = format::read_place(&mut walker.reader)?;
    let head = read_key(walker)?;
    let reader = &mut walker.reader;
    let kind = scalar::parse_kind(&reader.owned_string()?)?;
    let elements = reader.list(|reader| read_element(reader, kind))?;
    let json = reader.owned_string()?;
    let mut extra = None;
    if !json.is_empty() {
        extra = Some(Extra::Stream(stream_json::parse(json_parser::document(&json)?, StreamId::default())?.into()));
    }
    Ok(KeyEdit { value: NewValue::Kept { from, shifts: Vec::new() }, kind, elements, extra, ..head })
}

pub(crate) fn read_edits(source: Source) -> Result<NamedEdits> {
    let mut reader = Reader::checksummed(source);
    let (header, _) = read_header(&mut reader)?;
    let mut walker = Walker::resume(reader, header.format, 0);
    let mut edits = NamedEdits::default();
    loop {
        match walker.reader.byte()? {
            tag::REMOVE => edits.removals.push(format::read_place(&mut walker.reader)?),
            tag::LOST => edits.lost.push(format::read_place(&mut walker.reader)?),
            tag::PUT => edits.keys.push(read_key(&mut walker)?),
            tag::PATCH => edits.keys.push(read_patch(&mut walker)?),
            tag::FUNCTIONS => edits.functions = Some(walker.reader.list(Reader::owned_string)?),
            tag::END => break,
            _ => return Err(Error::damaged("unknown record in a rescue file").at(walker.reader.offset() - 1)),
        }
    }
    let computed = walker.reader.crc()?;
    if computed != Some(walker.reader.i64_le()? as u64) {
        return Err(Error::damaged("the rescue file's checksum is wrong"));
    }
    Ok(edits)
}
