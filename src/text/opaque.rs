//! The file of an opaque module value: a line that names the module, then the value in base64.
//! It has a checksum, so that a copy of the file can be told from a string and restored.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use base64::write::EncoderWriter;

use crate::rdb::crc::{self, CrcWriter};
use crate::rdb::module::Module;
use crate::rdb::{Result, Spill, Text, module_id};

const MARK: &str = "rdbfs module value: ";

pub(crate) fn render(value: &Module) -> Result<Text<'static>> {
    let mut out = Spill::default();
    writeln!(out, "{MARK}{} encver {}", module_id::name_of(value.id), module_id::encver_of(value.id))?;
    {
        let mut body = CrcWriter::new(EncoderWriter::new(&mut out, &BASE64_STANDARD));
        body.write_all(&value.id.to_le_bytes())?;
        value.items.pieces(&mut |piece| Ok(body.write_all(piece)?))?;
        body.inner.write_all(&body.crc.value().to_le_bytes())?;
        body.inner.finish()?;
    }
    out.write_all(b"\n")?;
    Text::from_spill(out)
}

pub(crate) fn parse(content: &[u8]) -> Option<Module> {
    let rest = content.strip_prefix(MARK.as_bytes())?;
    let body = BASE64_STANDARD.decode(rest[memchr::memchr(b'\n', rest)?..].trim_ascii()).ok()?;
    let (value, stated) = body.split_last_chunk()?;
    let (id, items) = value.split_first_chunk()?;
    let is_intact = crc::checksum(value) == u64::from_le_bytes(*stated);
    is_intact.then(|| Module { id: u64::from_le_bytes(*id), items: items.to_vec().into() })
}
