//! A JSON pull parser. serde_json is not used here because an import must keep a number's exact
//! spelling, see repeated names, go back over a value, and never hold a whole collection.

use std::io::Write;

use super::scalar::{BOM, refuse_utf16};
use crate::rdb::{Error, Reader, Result, Source, Spill, Text, quoted};
use crate::sys::memory;

const MAX_DEPTH: usize = 200;

#[derive(Debug)]
pub enum Json {
    Null,
    Bool,
    /// A number, exactly as it was spelled.
    Number(String),
    String(Text<'static>),
    Array(Vec<Json>),
    Object(Vec<(Vec<u8>, Json)>),
}

/// A position that the parser can return to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    offset: u64,
    pub(crate) line: u64,
}

pub struct JsonParser {
    reader: Reader,
    pub(crate) line: u64,
}

/// Parses text that holds exactly one JSON value.
pub fn document(bytes: &[u8]) -> Result<Json> {
    let mut parser = JsonParser::new(Source::memory(bytes.to_vec()))?;
    let value = parser.value()?;
    parser.expect_end()?;
    Ok(value)
}

/// Whether `bytes` could be the start of a JSON value that is not complete yet.
pub(crate) fn is_unfinished(bytes: &[u8]) -> bool {
    let text = bytes.strip_prefix(BOM).unwrap_or(bytes);
    let syntax_error = |text: &[u8]| serde_json::from_slice::<serde::de::IgnoredAny>(text).err();
    if BOM.starts_with(bytes) || syntax_error(text).is_some_and(|error| error.is_eof()) {
        return true;
    }
    // serde_json does not report a number that is cut after its sign, point or exponent as unfinished, so add a digit.
    let may_end_in_number = text.last().is_some_and(|last| b"-+.eE".contains(last));
    may_end_in_number && syntax_error(&[text, b"0"].concat()).is_none_or(|error| error.is_eof())
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
pub(crate) fn decode_escape(text: &[u8]) -> Option<(char, u64)> {
    let c = match *text.get(1)? {
        itself @ (b'"' | b'\\' | b'/') => char::from(itself),
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => return decode_unicode_escape(text),
    };
    Some((c, 2))
}

/// Decodes one `\uXXXX`, or two that form a surrogate pair.
fn decode_unicode_escape(text: &[u8]) -> Option<(char, u64)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0u16, |n, digit| Some(n << 4 | char::from(*digit).to_digit(16)? as u16))
    };
    let c = char::decode_utf16([0, 6].into_iter().map_while(unit)).next()?.ok()?;
    Some((c, 6 * c.len_utf16() as u64))
}

impl JsonParser {
    pub fn new(source: Source) -> Result<Self> {
        let mut reader = Reader::new(source, 0);
        refuse_utf16(reader.peek(2)?)?;
        Ok(Self { reader, line: 1 })
    }

    pub(crate) fn bad(&self, why: impl Into<String>) -> Error {
        Error::invalid(why).on_line(self.line)
    }

    fn unexpected(&mut self, wanted: &str) -> Error {
        let ahead = self.reader.peek(12).unwrap_or_default();
        let found = match ahead.split(|byte| matches!(byte, b'\r' | b'\n')).next().unwrap_or_default() {
            [] => "the end of the text".into(),
            word => quoted(&word[..word.len().min(12)]),
        };
        self.bad(format!("not valid JSON: expected {wanted}, found {found}"))
    }

    /// Skips white space, and returns the next byte. Byte order marks are skipped too, as concatenated files have
    /// several.
    pub(crate) fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            let ahead = self.reader.peek(BOM.len())?;
            let blank = match ahead.first().copied() {
                Some(b'\n') => {
                    self.line += 1;
                    1
                }
                Some(b' ' | b'\t' | b'\r') => 1,
                _ if ahead.starts_with(BOM) => BOM.len(),
                byte => return Ok(byte),
            };
            self.reader.skip(blank as u64)?;
        }
    }

    pub(crate) fn mark(&mut self) -> Result<Mark> {
        self.peek()?;
        Ok(Mark { offset: self.reader.offset(), line: self.line })
    }

    pub(crate) fn return_to(&mut self, mark: Mark) -> Result<()> {
        self.line = mark.line;
        self.reader.seek(mark.offset)
    }

    pub(crate) fn offset(&self) -> u64 {
        self.reader.offset()
    }

    /// Consumes `byte` if it comes next, and returns whether it did.
    fn eat(&mut self, byte: u8) -> Result<bool> {
        let found = self.peek()? == Some(byte);
        if found {
            self.reader.skip(1)?;
        }
        Ok(found)
    }

    fn expect(&mut self, byte: u8, wanted: &str) -> Result<()> {
        if self.eat(byte)? { Ok(()) } else { Err(self.unexpected(wanted)) }
    }

    pub(crate) fn expect_end(&mut self) -> Result<()> {
        if self.peek()?.is_none() { Ok(()) } else { Err(self.unexpected("nothing more")) }
    }

    fn sequence(&mut self, close: u8, item: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        if self.eat(close)? {
            return Ok(());
        }
        loop {
            item(self)?;
            if !self.eat(b',')? {
                return self.expect(close, &format!("a comma or {}", char::from(close)));
            }
        }
    }

    /// Calls `item` at each item of an array; it must read or skip that item.
    pub(crate) fn items(&mut self, item: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.expect(b'[', "an array")?;
        self.sequence(b']', item)
    }

    /// Calls `member` with each name of an object; it must read or skip that name's value.
    pub(crate) fn members(&mut self, member: &mut dyn FnMut(&mut Self, Vec<u8>) -> Result<()>) -> Result<()> {
        self.expect(b'{', "an object")?;
        self.sequence(b'}', &mut |parser| {
            let name = parser.member_name()?;
            parser.check_utf8(&name)?;
            parser.expect(b':', "a colon")?;
            member(parser, name)
        })
    }

    fn member_name(&mut self) -> Result<Vec<u8>> {
        let mut spill = Spill::default();
        self.string(&mut spill)?;
        memory::check_room_to_hold(spill.size())?;
        match spill.into_bytes() {
            Ok(name) => Ok(name),
            Err(spill) => Ok(Text::from_spill(spill)?.load()?.into_owned()),
        }
    }

    fn check_utf8(&self, bytes: &[u8]) -> Result<()> {
        let why = "a string is not UTF-8; save the file as UTF-8, or give the bytes as {\"base64\":…}";
        std::str::from_utf8(bytes).map(drop).map_err(|_| self.bad(why))
    }

    fn string(&mut self, out: &mut dyn Write) -> Result<()> {
        self.expect(b'"', "a string in double quotes")?;
        loop {
            let ahead = self.reader.peek(1)?;
            let run = ahead.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20)).unwrap_or(ahead.len());
            out.write_all(&ahead[..run])?;
            let stop = ahead.get(run).copied();
            self.reader.skip(run as u64)?;
            match stop {
                None if run > 0 => {}
                Some(b'"') => return self.reader.skip(1),
                Some(b'\\') => out.write_all(self.escape()?.encode_utf8(&mut [0; 4]).as_bytes())?,
                _ => return Err(self.bad("not valid JSON: a string is not closed, or holds a control character")),
            }
        }
    }

    fn escape(&mut self) -> Result<char> {
        let decoded = decode_escape(self.reader.peek(12)?);
        let (c, len) = decoded.ok_or_else(|| self.unexpected("an escape such as \\n, \\\\ or \\u00e9"))?;
        self.reader.skip(len)?;
        Ok(c)
    }

    fn word(&mut self) -> Result<Json> {
        let ahead = self.reader.peek(512)?;
        let is_part = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let word = &ahead[..ahead.iter().take(512).take_while(is_part).count()];
        let is_number = || serde_json::from_slice::<serde::de::IgnoredAny>(word).is_ok();
        let value = match word {
            b"null" => Json::Null,
            b"true" | b"false" => Json::Bool,
            _ if is_number() => Json::Number(String::from_utf8_lossy(word).into()),
            _ => return Err(self.unexpected("a value")),
        };
        let len = word.len() as u64;
        self.reader.skip(len)?;
        Ok(value)
    }

    pub(crate) fn value(&mut self) -> Result<Json> {
        self.nested(0, true)
    }

    pub(crate) fn skip_value(&mut self) -> Result<()> {
        self.nested(0, false).map(drop)
    }

    /// The next value's text, as written.
    pub(crate) fn raw_value(&mut self) -> Result<Vec<u8>> {
        let start = self.mark()?.offset;
        self.skip_value()?;
        memory::check_room_to_hold(self.offset() - start)?;
        Ok(self.reader.since(start)?.to_vec())
    }

    /// Parses a value. If `keep` is false, the value is only skipped, and the result is an empty placeholder.
    fn nested(&mut self, depth: usize, keep: bool) -> Result<Json> {
        if depth > MAX_DEPTH {
            return Err(self.bad(format!("JSON nested deeper than the limit of {MAX_DEPTH}")));
        }
        match self.peek()? {
            Some(b'"') if keep => {
                let mut spill = Spill::default();
                self.string(&mut spill)?;
                let text = Text::from_spill(spill)?;
                self.check_utf8(text.held().unwrap_or_default())?;
                Ok(Json::String(text))
            }
            Some(b'"') => {
                self.string(&mut std::io::sink())?;
                Ok(Json::Null)
            }
            Some(b'[') => {
                let mut items = Vec::new();
                self.items(&mut |parser| {
                    let item = parser.nested(depth + 1, keep)?;
                    if keep {
                        items.push(item);
                    }
                    Ok(())
                })?;
                Ok(Json::Array(items))
            }
            Some(b'{') => {
                let mut members = Vec::new();
                self.members(&mut |parser, name| {
                    let value = parser.nested(depth + 1, keep)?;
                    if keep {
                        members.push((name, value));
                    }
                    Ok(())
                })?;
                Ok(Json::Object(members))
            }
            _ => self.word(),
        }
    }
}
