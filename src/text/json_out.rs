//! Writing the JSON form of a record, in bounded memory.
//!
//! Bytes are written as a JSON string if they are UTF-8, and otherwise as `{"base64":…}`. A map is written as an object
//! if its names are distinct and UTF-8, and otherwise as an array of `[name, value]` pairs. So nothing is lost, and
//! [`super::json_in`] reads it back.

use std::io::Write;

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;

pub(crate) use super::json_values::bytes_value;
use super::scalar::score_text;
use super::stream_json;
use crate::rdb::module::Module;
use crate::rdb::{
    Data, Dialect, Element, Elements, Error, Extra, Kind, Meta, Name, Result, Text, Value, module_id, rejson,
};

const FLUSH_AT: usize = 256 << 10;

#[inline]
fn is_special(byte: u8) -> bool {
    !(0x20..0x7f).contains(&byte) | (byte == b'"') | (byte == b'\\')
}

/// Counts the bytes before the first that [`is_special`], by testing all eight at once.
#[inline]
fn plain_count(bytes: [u8; 8]) -> usize {
    let each = |byte: u8| u64::from_le_bytes([byte; 8]);
    let word = u64::from_le_bytes(bytes);
    // Each test sets the top bit of every byte that matches. It may also set it in later bytes, which does no harm.
    let below = |word: u64, limit: u8| word.wrapping_sub(each(limit)) & !word;
    let equal = |byte: u8| below(word ^ each(byte), 1);
    let special = (word | below(word, 0x20) | equal(0x7f) | equal(b'"') | equal(b'\\')) & each(0x80);
    special.trailing_zeros() as usize / 8
}

/// Copies up to the first special byte, and returns the count. It copies 8 bytes at a time, which is cheapest.
#[inline(always)]
fn push_plain(out: &mut Vec<u8>, bytes: &[u8]) -> usize {
    let start = out.len();
    let (words, rest) = bytes.as_chunks::<8>();
    for word in words {
        let count = plain_count(*word);
        out.extend_from_slice(word);
        if count < 8 {
            out.truncate(out.len() - 8 + count);
            return out.len() - start;
        }
    }
    match bytes.last_chunk::<8>() {
        Some(last) if plain_count(*last) == 8 => {
            out.truncate(out.len() + rest.len() - 8);
            out.extend_from_slice(last);
        }
        _ => out.extend(rest.iter().take_while(|byte| !is_special(**byte))),
    }
    out.len() - start
}

/// Escapes valid UTF-8. DEL and the C1 controls are escaped too, as terminals act on them.
fn push_escaped(out: &mut Vec<u8>, mut rest: &[u8]) {
    loop {
        let at = push_plain(out, rest);
        if at == rest.len() {
            return;
        }
        let mut used = 1;
        match rest[at..] {
            [byte @ (b'"' | b'\\'), ..] => out.extend_from_slice(&[b'\\', byte]),
            [b'\n', ..] => out.extend_from_slice(b"\\n"),
            [b'\r', ..] => out.extend_from_slice(b"\\r"),
            [b'\t', ..] => out.extend_from_slice(b"\\t"),
            [byte @ (..0x20 | 0x7f), ..] | [0xc2, byte @ 0x80..0xa0, ..] => {
                let _ = write!(out, "\\u{byte:04x}");
                used += usize::from(byte > 0x7f);
            }
            _ => {
                used = rest[at..].iter().skip(1).take_while(|byte| **byte > 0x7f && **byte != 0xc2).count() + 1;
                out.extend_from_slice(&rest[at..at + used]);
            }
        }
        rest = &rest[at + used..];
    }
}

struct NotUtf8;

/// Appends `bytes` as a JSON string. If they are not UTF-8, it appends nothing.
#[inline]
fn push_string(out: &mut Vec<u8>, bytes: &[u8]) -> std::result::Result<(), NotUtf8> {
    let start = out.len();
    out.push(b'"');
    let rest = &bytes[push_plain(out, bytes)..];
    if !rest.is_empty() {
        if std::str::from_utf8(rest).is_err() {
            out.truncate(start);
            return Err(NotUtf8);
        }
        push_escaped(out, rest);
    }
    out.push(b'"');
    Ok(())
}

fn write_base64(out: &mut dyn Write, text: &Text<'_>) -> Result<()> {
    out.write_all(b"{\"base64\":\"")?;
    let mut encoder = EncoderWriter::new(out, &BASE64_STANDARD);
    text.pieces(&mut |piece| Ok(encoder.write_all(piece)?))?;
    Ok(encoder.finish()?.write_all(b"\"}")?)
}

#[inline]
pub(crate) fn push_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    if push_string(out, bytes).is_err() {
        // Neither reading from memory nor writing to it can fail.
        let _ = write_base64(out, &Text::Borrowed(bytes));
    }
}

/// Whether a map with these names is written as an object.
pub(crate) fn is_object<'a>(names: impl Iterator<Item = &'a [u8]>) -> bool {
    let mut names: Vec<&[u8]> = names.collect();
    names.sort_unstable();
    names.windows(2).all(|pair| pair[0] != pair[1]) && names.iter().all(|name| std::str::from_utf8(name).is_ok())
}

pub(crate) fn push_fields(out: &mut Vec<u8>, fields: &[(Vec<u8>, Vec<u8>)]) {
    let as_object = is_object(fields.iter().map(|field| &field.0[..]));
    out.push(if as_object { b'{' } else { b'[' });
    for (index, (name, value)) in fields.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        if as_object {
            push_bytes(out, name);
            out.push(b':');
            push_bytes(out, value);
        } else {
            out.push(b'[');
            push_bytes(out, name);
            out.push(b',');
            push_bytes(out, value);
            out.push(b']');
        }
    }
    out.push(if as_object { b'}' } else { b']' });
}

/// Removes the white space between the tokens of valid JSON. Numbers and strings keep their spelling.
pub(crate) fn minified(json: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut in_string = false;
    let mut escaped = false;
    for &byte in json {
        if byte == b'"' && !escaped {
            in_string = !in_string;
        }
        escaped = in_string && byte == b'\\' && !escaped;
        if in_string || !byte.is_ascii_whitespace() {
            out.push(byte);
        }
    }
    out
}

fn is_utf8(text: &Text<'_>) -> Result<bool> {
    // `carried` holds the start of a character that continues in the next piece.
    let mut carried = Vec::new();
    let mut valid = true;
    text.pieces(&mut |piece| {
        if valid {
            carried.extend_from_slice(piece);
            let error = std::str::from_utf8(&carried).err();
            valid = error.is_none_or(|error| error.error_len().is_none());
            carried.drain(..error.map_or(carried.len(), |error| error.valid_up_to()));
        }
        Ok(())
    })?;
    Ok(valid && carried.is_empty())
}

/// Writes a string of any size.
pub(crate) fn write_text(out: &mut dyn Write, text: &Text<'_>) -> Result<()> {
    let mut writer = JsonWriter::new(out, Dialect::Redis);
    writer.text(text)?;
    writer.flush()
}

/// Writes records, one per line. Call [`JsonWriter::flush`] at the end.
pub struct JsonWriter<'w> {
    out: &'w mut dyn Write,
    buf: Vec<u8>,
    dialect: Dialect,
}

impl<'w> JsonWriter<'w> {
    pub fn new(out: &'w mut dyn Write, dialect: Dialect) -> Self {
        Self { out, buf: Vec::new(), dialect }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.out.write_all(&self.buf)?;
        self.buf.clear();
        Ok(())
    }

    #[inline]
    fn flush_if_full(&mut self) -> Result<()> {
        if self.buf.len() >= FLUSH_AT { self.flush() } else { Ok(()) }
    }

    #[inline]
    fn raw(&mut self, text: &str) {
        self.buf.extend_from_slice(text.as_bytes());
    }

    #[inline]
    fn number(&mut self, label: &str, number: Option<impl itoa::Integer>) {
        if let Some(number) = number {
            self.raw(label);
            self.raw(itoa::Buffer::new().format(number));
        }
    }

    #[inline]
    fn text(&mut self, text: &Text<'_>) -> Result<()> {
        if let Some(bytes) = text.held() {
            push_bytes(&mut self.buf, bytes);
            return Ok(());
        }
        if !is_utf8(text)? {
            self.flush()?;
            return write_base64(self.out, text);
        }
        self.raw("\"");
        text.pieces(&mut |piece| {
            push_escaped(&mut self.buf, piece);
            self.flush()
        })?;
        self.raw("\"");
        Ok(())
    }

    fn module(&mut self, value: &Module) -> Result<()> {
        let name = module_id::name_of(value.id);
        let encver = module_id::encver_of(value.id);
        self.raw(&format!("{{\"module\":\"{name}\",\"encver\":{encver},\"data\":"));
        self.flush()?;
        write_base64(self.out, &value.items)?;
        self.raw("}");
        Ok(())
    }

    pub(crate) fn function(&mut self, code: &[u8]) -> Result<()> {
        self.raw("{\"type\":\"function\",\"value\":");
        push_bytes(&mut self.buf, code);
        self.raw("}\n");
        self.flush_if_full()
    }

    pub(crate) fn module_aux(&mut self, aux: &Module) -> Result<()> {
        self.raw("{\"type\":\"module-aux\",\"value\":");
        self.module(aux)?;
        self.raw("}\n");
        Ok(())
    }

    pub fn key(&mut self, db: u32, name: &[u8], meta: &Meta, data: &mut Data<'_>) -> Result<()> {
        self.number("{\"db\":", Some(db));
        self.raw(",\"key\":");
        push_bytes(&mut self.buf, name);
        self.raw(",\"type\":\"");
        self.raw(data.kind().name());
        self.raw("\"");
        self.number(",\"expires\":", meta.expires);
        self.number(",\"idle\":", meta.idle);
        self.number(",\"freq\":", meta.freq);
        if let Some((_opcode, body)) = meta.key_meta.split_first() {
            self.raw(",\"key_meta\":");
            write_base64(&mut self.buf, &Text::Borrowed(body))?;
        }
        self.raw(",\"value\":");
        match data {
            Data::String(text) => self.text(text)?,
            Data::Json(text) => {
                rejson::check(text)?;
                self.buf.extend(minified(text));
            }
            Data::Module(module) => self.module(module)?,
            Data::Collection(elements) => self.collection(*elements)?,
        }
        self.raw("}\n");
        self.flush_if_full()
    }

    fn collection(&mut self, elements: &mut dyn Elements) -> Result<()> {
        let kind = elements.kind();
        let mut has_expiries = false;
        let mut value = |writer: &mut Self, element: &Element<'_>| {
            has_expiries |= element.expires.is_some();
            writer.element_value(element)
        };
        if kind == Kind::Stream {
            self.raw("{\"entries\":");
        }
        match kind {
            Kind::Hash | Kind::Zset | Kind::Array | Kind::PathHash => self.map(elements, |_| true, &mut value)?,
            _ => self.sequence(elements, "[]", |_| true, &mut value)?,
        }
        if has_expiries {
            if self.dialect == Dialect::Valkey {
                self.raw(",\"dialect\":\"valkey\"");
            }
            self.raw(",\"field_expires\":");
            self.map(elements, |element| element.expires.is_some(), &mut |writer, element| {
                writer.number("", element.expires);
                Ok(())
            })?;
        }
        if matches!(kind, Kind::Stream | Kind::Array) {
            match elements.extra()? {
                // The metadata continues the object that "entries" opened, and its closing brace closes that object.
                Extra::Stream(meta) => self.raw(&stream_json::render(&meta).to_string().replacen('{', ",", 1)),
                // The cursor is quoted, because tools that read numbers as doubles would round it.
                Extra::Cursor(cursor) => self.raw(&format!(",\"cursor\":\"{cursor}\"")),
                Extra::None => {}
            }
        }
        Ok(())
    }

    #[inline]
    fn element_value(&mut self, element: &Element<'_>) -> Result<()> {
        match &element.value {
            Value::None => push_bytes(&mut self.buf, element.name.bytes()),
            Value::Text(text) => self.text(text)?,
            Value::Score(score) if score.is_finite() => self.raw(score_text(*score, &mut ryu::Buffer::new())),
            // JSON has no number for an infinity.
            Value::Score(score) => {
                self.raw("\"");
                self.raw(score_text(*score, &mut ryu::Buffer::new()));
                self.raw("\"");
            }
            Value::Fields(fields) if !matches!(element.name, Name::Id(_)) => push_fields(&mut self.buf, fields),
            Value::Fields(fields) => {
                self.raw(&format!("{{\"id\":\"{}\",\"fields\":", super::names::element_name(&element.name, 0)));
                push_fields(&mut self.buf, fields);
                self.raw("}");
            }
        }
        Ok(())
    }

    fn sequence(
        &mut self,
        elements: &mut dyn Elements,
        brackets: &str,
        wanted: ElementFilter,
        item: WriteElement<'_, 'w>,
    ) -> Result<()> {
        self.raw(&brackets[..1]);
        let mut separator = "";
        elements.each(&mut |element| {
            if !wanted(element) {
                return Ok(());
            }
            self.raw(separator);
            separator = ",";
            item(self, element)?;
            self.flush_if_full()
        })?;
        self.raw(&brackets[1..]);
        Ok(())
    }

    /// Writes a map. Most maps are small and have UTF-8 names, so this first tries a single pass that it can undo.
    fn map(&mut self, elements: &mut dyn Elements, wanted: ElementFilter, value: WriteElement<'_, 'w>) -> Result<()> {
        let start = self.buf.len();
        let mut separator = b'{';
        let mut gave_up = false;
        let attempt = elements.each(&mut |element| {
            self.buf.push(separator);
            separator = b',';
            // Writing a string that is not in memory flushes the buffer, which could not be undone.
            let is_small = self.buf.len() - start < FLUSH_AT && element.value.text().held().is_some();
            if is_small && wanted(element) && self.member_name(&element.name).is_ok() {
                return value(self, element);
            }
            gave_up = true;
            // Only an error can stop a walk. This one is discarded below.
            Err(Error::invalid(""))
        });
        if gave_up {
            self.buf.truncate(start);
            return self.map_in_two_passes(elements, wanted, value);
        }
        attempt?;
        let is_empty = separator == b'{';
        self.raw(if is_empty { "{}" } else { "}" });
        Ok(())
    }

    /// Writes a map after a first pass that finds out whether its names allow an object.
    fn map_in_two_passes(
        &mut self,
        elements: &mut dyn Elements,
        wanted: ElementFilter,
        value: WriteElement<'_, 'w>,
    ) -> Result<()> {
        let mut as_object = true;
        elements.each(&mut |element| {
            let name = element.name.bytes();
            as_object &= name.is_ascii() || std::str::from_utf8(name).is_ok() || !wanted(element);
            Ok(())
        })?;
        self.sequence(elements, if as_object { "{}" } else { "[]" }, wanted, &mut |writer, element| {
            if as_object {
                // The first pass found every name to be UTF-8.
                let _ = writer.member_name(&element.name);
                return value(writer, element);
            }
            writer.raw("[");
            push_bytes(&mut writer.buf, element.name.bytes());
            writer.raw(",");
            value(writer, element)?;
            writer.raw("]");
            Ok(())
        })
    }

    /// Appends an object member's name and colon.
    #[inline]
    fn member_name(&mut self, name: &Name<'_>) -> std::result::Result<(), NotUtf8> {
        let written = match name {
            Name::Index(index) => push_string(&mut self.buf, itoa::Buffer::new().format(*index).as_bytes()),
            _ => push_string(&mut self.buf, name.bytes()),
        };
        self.buf.push(b':');
        written
    }
}

type ElementFilter = fn(&Element<'_>) -> bool;
type WriteElement<'i, 'w> = &'i mut dyn FnMut(&mut JsonWriter<'w>, &Element<'_>) -> Result<()>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_character_at_any_place_reads_back() {
        for c in ('\0'..='\u{ff}').chain(['€', '😀']) {
            for (before, after) in (0..18).flat_map(|before| (0..10).map(move |after| (before, after))) {
                let text = format!("{}{c}é{c}{}", "a".repeat(before), "b".repeat(after));
                let mut json = Vec::new();
                push_bytes(&mut json, text.as_bytes());
                assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);
                assert!(!String::from_utf8(json).unwrap().contains(char::is_control), "{text:?}");
            }
        }
    }
}
