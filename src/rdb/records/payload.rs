//! `DUMP` payloads: a type byte, a value, a version and a checksum.

use std::io::{BufWriter, Write};

use super::key_meta;
use super::meta::Meta;
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::format::{Dialect, FIRST_VALKEY, Format, NEWEST_REDIS, NEWEST_VALKEY, op};
use crate::rdb::formats::layout::Layout;
use crate::rdb::values::decode::StoredValue;
use crate::rdb::values::{transcode, validate};
use crate::rdb::wire::crc::{self, CrcWriter};
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::Source;
use crate::rdb::wire::writer::Writer;

const FOOTER_LEN: usize = 10;

pub(crate) fn write(
    out: &mut dyn Write,
    format: Format,
    layout: Layout,
    value: impl FnOnce(&mut Writer<'_>) -> Result<()>,
) -> Result<()> {
    let mut buffered = BufWriter::new(CrcWriter::new(out));
    let mut writer = Writer::new(&mut buffered, format, true);
    writer.byte(layout.byte())?;
    value(&mut writer)?;
    writer.raw(&format.version.to_le_bytes())?;
    buffered.flush()?;
    let CrcWriter { inner, crc } = buffered.get_mut();
    Ok(inner.write_all(&crc.value().to_le_bytes())?)
}

pub(crate) struct Payload {
    pub(crate) value: StoredValue,
    pub(crate) key_meta: Vec<u8>,
}

fn is_intact(bytes: &[u8]) -> bool {
    let Some((body, stated)) = bytes.split_last_chunk() else { return false };
    // As in a file, a checksum of 0 means that none was computed.
    bytes.len() > FOOTER_LEN && (*stated == [0; 8] || crc::checksum(body) == u64::from_le_bytes(*stated))
}

/// Reads a payload meant for a file of the format `target`, and validates it deeply.
pub(crate) fn read(bytes: &[u8], target: Format) -> Result<Payload> {
    let bytes = match bytes {
        _ if is_intact(bytes) => bytes,
        // `redis-cli DUMP` adds a newline.
        [payload @ .., b'\n'] if is_intact(payload) => payload,
        _ => return Err(Error::invalid("not a DUMP payload: its checksum does not match")),
    };
    let (body, footer) = bytes.split_at(bytes.len() - FOOTER_LEN);
    let format = match u16::from_le_bytes([footer[0], footer[1]]) {
        9 if target.dialect == Dialect::Dragonfly => Format { backlen: None, ..target },
        version @ FIRST_VALKEY..=NEWEST_VALKEY => Format::valkey(version),
        version @ 1..=NEWEST_REDIS => Format::redis(version),
        0 => return Err(Error::invalid("not a DUMP payload: it has no version")),
        version => return Err(Error::invalid(format!("the payload's version, {version}, is too new"))),
    };
    parse(body, format).map_err(Error::into_invalid)
}

/// Writes a payload as a key's record, without decoding it. It has to be of the writer's format, or of an older one.
pub(crate) fn write_as_key(out: &mut Writer<'_>, mut meta: Meta, name: &[u8], bytes: &[u8]) -> Result<()> {
    if !is_intact(bytes) {
        return Err(Error::invalid("the checksum of its DUMP payload does not match"));
    }
    let (mut body, footer) = bytes.split_at(bytes.len() - FOOTER_LEN);
    let version = u16::from_le_bytes([footer[0], footer[1]]);
    if version > out.format.version {
        return Err(Error::unsupported(format!("the server's format, version {version}, is newer than this rdbfs")));
    }
    if body[0] == op::KEY_META && out.format.dialect == Dialect::Redis {
        let mut reader = Reader::new(Source::memory(body.to_vec()), 1);
        key_meta::skip(&mut reader)?;
        meta.key_meta = body.split_off(..reader.offset() as usize).unwrap_or_default().to_vec();
    }
    let (type_byte, value) = body.split_first().ok_or_else(|| Error::invalid("its DUMP payload has no value"))?;
    out.key_head(&meta, Layout::from_byte(*type_byte, out.format)?, name)?;
    out.raw(value)
}

/// Returns the code of each library in the output of `FUNCTION DUMP`.
pub(crate) fn libraries(bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    let body = bytes.len().checked_sub(FOOTER_LEN).filter(|len| *len == 0 || is_intact(bytes)).map(|len| &bytes[..len]);
    let body = body.ok_or_else(|| Error::invalid("its checksum does not match"))?;
    let (mut reader, mut codes) = (Reader::new(Source::memory(body.to_vec()), 0), Vec::new());
    while reader.offset() < body.len() as u64 {
        if reader.byte()? != op::FUNCTION {
            return Err(Error::invalid("it holds something that is no library"));
        }
        codes.push(reader.owned_string()?);
    }
    Ok(codes)
}

fn parse(body: &[u8], format: Format) -> Result<Payload> {
    let mut reader = Reader::new(Source::memory(body.to_vec()), 0);
    let mut key_meta = Vec::new();
    let mut type_byte = reader.byte()?;
    if type_byte == op::KEY_META && format.dialect == Dialect::Redis {
        key_meta::skip(&mut reader)?;
        key_meta = reader.since(0)?.to_vec();
        type_byte = reader.byte()?;
    }
    let value = transcode::locate(reader.source().clone(), Layout::from_byte(type_byte, format)?, reader.offset())?;
    validate::whole(&value, body.len() as u64)?;
    if value.open(|value| value.is_void())? {
        return Err(Error::invalid(format!("the payload is an empty {}, which no server keeps", value.kind)));
    }
    Ok(Payload { value, key_meta })
}
