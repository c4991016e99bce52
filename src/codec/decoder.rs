//! Taking a value apart, layer by layer, and writing what is inside as text or JSON.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::Write;

use smallvec::SmallVec;

use super::chain::{Codec, CodecChain};
use super::compression::ValueCompression;
use super::datum::Datum;
use super::layer::{self, Layer};
use super::limits::{DecodeBudget, DecodeError, Depth, Result};
use super::named::NamedCodec;
use super::{
    base64, embedded, header, hyperloglog, igbinary, java, json, marshal, msgpack, php, pickle, plain, protobuf, rails,
};
use crate::text::json_out::push_bytes;

/// What a search has noticed about a value besides its content.
#[derive(Clone, Debug, Default)]
pub struct SearchOutcome {
    /// Why a part could not be decoded; the first reason, if there are several.
    pub(crate) problem: Option<DecodeError>,
    /// Whether some part is binary in no known format, and so could hold anything.
    pub(crate) has_unknown: bool,
    /// Whether some part is neither plain text nor decoded, however short it is.
    pub(crate) has_opaque: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ContentOrigin {
    /// The content is exactly the bytes that were compressed or encoded.
    Exact,
    /// The content is the original JSON document, with each encoded string replaced by what it decodes to.
    Spliced,
    /// The content is JSON that rdbfs has generated.
    Rendered,
}

#[derive(Clone, Debug)]
pub struct DecodedValue {
    pub(crate) chain: CodecChain,
    content: Vec<u8>,
    form: ContentOrigin,
    /// Why a part is shown as `$undecoded`.
    pub(crate) problem: Option<DecodeError>,
}

impl DecodedValue {
    fn new(content: Vec<u8>, form: ContentOrigin, chain: CodecChain) -> Self {
        Self { chain, content, form, problem: None }
    }

    /// The content as it is shown on its own.
    pub(crate) fn into_text(self) -> Vec<u8> {
        if self.form == ContentOrigin::Rendered { json::indented(&self.content) } else { self.content }
    }

    /// Whether the content is inserted into a document as JSON, and not as a string.
    pub(super) fn is_json(&self) -> bool {
        let is_string = self.content.trim_ascii_start().starts_with(b"\"");
        self.form != ContentOrigin::Exact || (!is_string && json::is_document(&self.content))
    }

    /// Appends the content as it is shown inside a document.
    pub(super) fn push_json(&self, out: &mut Vec<u8>) {
        if self.is_json() { out.extend_from_slice(self.content.trim_ascii()) } else { push_bytes(out, &self.content) }
    }
}

/// Decodes all layers of a value. Returns `None` if the bytes are in no known encoding.
pub fn decode(bytes: &[u8], named: &[NamedCodec]) -> Result<Option<DecodedValue>> {
    let mut decoder = Decoder { budget: DecodeBudget::default(), findings: SearchOutcome::default(), see: None };
    let decoded = decoder.decode_as(bytes, named, Depth::default())?;
    Ok(decoded.map(|decoded| DecodedValue { problem: decoder.findings.problem, ..decoded }))
}

/// Passes everything that can be extracted from some bytes to `see`: each layer, each string in it, and the decoded
/// form. That is more than [`decode`] shows, because it includes base64 in the middle of a text, and the output of a
/// decompression that failed.
pub fn search(bytes: &[u8], named: &[NamedCodec], see: &mut dyn FnMut(&[u8])) -> SearchOutcome {
    let mut decoder = Decoder { budget: DecodeBudget::default(), findings: SearchOutcome::default(), see: Some(see) };
    match decoder.decode_as(bytes, named, Depth::default()) {
        Ok(Some(decoded)) if decoded.form != ContentOrigin::Exact => decoder.see(&decoded.into_text()),
        Ok(_) => {}
        Err(problem) => decoder.findings.problem = Some(problem),
    }
    decoder.findings
}

type SearchSink<'s> = &'s mut dyn FnMut(&[u8]);

struct Decoder<'s> {
    budget: DecodeBudget,
    findings: SearchOutcome,
    see: Option<SearchSink<'s>>,
}

impl Decoder<'_> {
    fn see(&mut self, bytes: &[u8]) {
        if let Some(see) = &mut self.see {
            see(bytes);
        }
    }

    /// Takes off a layer that the user has named. Returns `None` if the bytes are not in that format.
    fn named_layer(&mut self, bytes: &[u8], named: &[NamedCodec], depth: Depth) -> Result<Option<DecodedValue>> {
        let (codec, inner, inside) = (&named[0], &named[1..], depth.in_layer()?);
        let content = match codec {
            NamedCodec::Protobuf(schema) => {
                let message = protobuf::read(bytes, schema, &mut self.budget, inside)?;
                return Ok(message.map(|message| self.render(&message, inside)));
            }
            NamedCodec::Command(command) => {
                // The program may print only a part of what rdbfs would find without it.
                if let Some(see) = &mut self.see {
                    search(bytes, &[], *see);
                }
                Some(command.run(bytes, &mut self.budget)?)
            }
            _ => named_content(codec, bytes, &mut self.budget)?,
        };
        let Some(content) = content else { return Ok(None) };
        self.see(&content);
        self.content(content, inner, inside).map(Some)
    }

    fn decode_as(&mut self, bytes: &[u8], named: &[NamedCodec], depth: Depth) -> Result<Option<DecodedValue>> {
        let Some(codec) = named.first().filter(|_| !bytes.is_empty()) else { return self.decode(bytes, depth) };
        if let Some(mut decoded) = self.named_layer(bytes, named, depth)? {
            decoded.chain.wrap_in(codec.codec());
            return Ok(Some(decoded));
        }
        // Applications often compress only their large values, and keep counters and names beside the encoded ones.
        match Layer::of(bytes) {
            _ if named.len() > 1 => self.decode_as(bytes, &named[1..], depth),
            Some(Layer::Compressed(compression)) if matches!(codec, NamedCodec::Protobuf(_)) => {
                let mut decoded = self.unpacked(compression, bytes, named, depth.in_layer()?)?;
                decoded.chain.wrap_in(compression.codec());
                Ok(Some(decoded))
            }
            None if !plain::is_text(bytes) => Err(DecodeError::Damaged(codec.codec())),
            _ => self.decode(bytes, depth),
        }
    }

    fn decode(&mut self, bytes: &[u8], depth: Depth) -> Result<Option<DecodedValue>> {
        // Recognising Marshal means parsing it, so the result of that is kept.
        if marshal::has_header(bytes)
            && let Ok(inside) = depth.in_layer()
        {
            match marshal::read(bytes, &mut self.budget, inside) {
                Err(DecodeError::Damaged(_)) => {}
                read => {
                    let mut decoded = self.render(&read?, inside);
                    decoded.chain.wrap_in(Codec::Marshal);
                    return Ok(Some(decoded));
                }
            }
        }
        let Some(layer) = Layer::of(bytes) else {
            if json::is_document(bytes) {
                if self.see.is_some() {
                    self.search_buffers(bytes, depth)?;
                }
                return self.document(bytes, depth);
            }
            self.findings.has_unknown |= layer::is_unknown(bytes);
            if self.see.is_some() {
                self.findings.has_opaque = self.findings.has_opaque || layer::is_opaque(bytes);
                self.search_plain(bytes, depth)?;
            }
            return Ok(None);
        };
        let inside = depth.in_layer()?;
        let mut decoded = match layer {
            Layer::Compressed(compression) => self.unpacked(compression, bytes, &[], inside)?,
            Layer::Base64 => {
                let content = base64::decode(bytes).ok_or(DecodeError::Damaged(Codec::Base64))?;
                self.see(&content);
                self.content(content, &[], inside)?
            }
            Layer::MessagePack => msgpack::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Pickle => pickle::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Php => php::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Igbinary => igbinary::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Java => java::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Marshal => marshal::read(bytes, &mut self.budget, inside).map(|it| self.render(&it, inside))?,
            Layer::Rails => rails::read(bytes).map(|it| self.render(&it, inside))?,
            Layer::Header(length) => {
                self.decode(&bytes[length..], inside)?.ok_or(DecodeError::Damaged(Codec::Header))?
            }
            Layer::HyperLogLog => {
                // A sparse HyperLogLog of a few bytes expands to all its registers.
                self.budget.spend_bytes(hyperloglog::REGISTERS)?;
                self.render(&hyperloglog::read(bytes)?, inside)
            }
        };
        decoded.chain.wrap_in(layer.codec());
        Ok(Some(decoded))
    }

    fn unpacked(
        &mut self,
        compression: ValueCompression,
        bytes: &[u8],
        named: &[NamedCodec],
        depth: Depth,
    ) -> Result<DecodedValue> {
        let mut content = Vec::new();
        let unpacked = compression.unpack(bytes, &mut self.budget, &mut content);
        self.see(&content);
        unpacked?;
        self.findings.has_opaque |= compression.has_skippable_frame(bytes);
        self.content(content, named, depth)
    }

    fn content(&mut self, bytes: Vec<u8>, named: &[NamedCodec], depth: Depth) -> Result<DecodedValue> {
        Ok(self
            .decode_as(&bytes, named, depth)?
            .unwrap_or_else(|| DecodedValue::new(bytes, ContentOrigin::Exact, CodecChain::default())))
    }

    /// Searches text for content that cannot be shown in its place: base64 among other words, and JSON escapes in text
    /// that is not one document, such as a log line.
    fn search_plain(&mut self, text: &[u8], depth: Depth) -> Result<()> {
        let is_text = plain::is_text(text);
        // Each round removes one level of escapes, as for JSON inside a JSON string.
        let mut text = Cow::Borrowed(text);
        let mut depth = depth;
        loop {
            self.search_words(&text, depth);
            if let Some(joined) = embedded::unwrapped(&text) {
                self.search_words(&joined, depth);
            }
            self.search_buffers(&text, depth)?;
            let unescaped = json::unescaped(&text);
            if !is_text || unescaped.len() == text.len() {
                return Ok(());
            }
            depth = depth.in_layer()?;
            self.see(&unescaped);
            text = Cow::Owned(unescaped.into_owned());
        }
    }

    fn search_words(&mut self, text: &[u8], depth: Depth) {
        for word in base64::words(text).filter(|word| base64::has_both_cases(word)) {
            if word.len() < text.len() && base64::is_encoding(word) {
                self.string(word, depth);
                continue;
            }
            for mut content in embedded::decode_at_each_alignment(word) {
                content.drain(..header::length_in(&content).unwrap_or(0));
                if let Some(compression) = ValueCompression::of(&content) {
                    // Another word may be joined to the end of the base64, so damage is not reported.
                    let packed = std::mem::take(&mut content);
                    if let Err(DecodeError::TooLarge) = compression.unpack(&packed, &mut self.budget, &mut content) {
                        self.findings.problem.get_or_insert(DecodeError::TooLarge);
                    }
                }
                // The content may be UTF-16, or a binary format with plain strings inside, such as Protocol Buffers.
                for phrase in plain::phrases(&content) {
                    self.see(phrase);
                    // A phrase may have base64 of its own.
                    if let Ok(inside) = depth.in_layer() {
                        self.search_words(phrase, inside);
                    }
                }
                if memchr::memchr(0, &content).is_some() {
                    content.retain(|byte| *byte != 0);
                    plain::phrases(&content).for_each(|phrase| self.see(phrase));
                }
            }
        }
    }

    fn search_buffers(&mut self, text: &[u8], depth: Depth) -> Result<()> {
        for buffer in embedded::buffers(text) {
            self.string(&buffer, depth.in_layer()?);
        }
        Ok(())
    }

    /// Decodes a string inside a document. A failure there spoils only that string.
    fn string(&mut self, bytes: &[u8], depth: Depth) -> Option<DecodedValue> {
        self.see(bytes);
        if plain::is_simple(bytes) {
            return None;
        }
        self.decode(bytes, depth).unwrap_or_else(|problem| {
            let mut marker = format!("{{\"$undecoded\":\"{problem}\",\"$value\":").into_bytes();
            push_bytes(&mut marker, bytes);
            marker.push(b'}');
            self.findings.problem.get_or_insert(problem);
            Some(DecodedValue::new(marker, ContentOrigin::Rendered, CodecChain::default()))
        })
    }

    fn document(&mut self, document: &[u8], depth: Depth) -> Result<Option<DecodedValue>> {
        let inside = depth.in_layer()?;
        let (mut out, mut chain) = (Vec::new(), CodecChain::default());
        let mut copied = 0;
        for place in json::literals(document) {
            let Some(part) = self.string(&json::unquoted(&document[place.clone()]), inside) else { continue };
            if !json::is_name(document, &place) {
                out.extend_from_slice(&document[copied..place.start]);
                part.push_json(&mut out);
                chain.join(&part.chain);
                copied = place.end;
            }
        }
        if copied == 0 {
            return Ok(None);
        }
        out.extend_from_slice(&document[copied..]);
        chain.wrap_in(Codec::Json);
        Ok(Some(DecodedValue::new(out, ContentOrigin::Spliced, chain)))
    }

    fn render(&mut self, item: &Datum<'_>, depth: Depth) -> DecodedValue {
        let mut decoded = DecodedValue::new(Vec::with_capacity(256), ContentOrigin::Rendered, CodecChain::default());
        self.push_item(item, depth, &mut decoded);
        decoded
    }

    /// Appends a datum as JSON. The parsers have already limited its nesting, which is counted again here only for the
    /// layers inside it.
    fn push_item(&mut self, item: &Datum<'_>, depth: Depth, into: &mut DecodedValue) {
        let inside = depth.in_container().unwrap_or(depth);
        let out = &mut into.content;
        match item {
            Datum::Null => out.extend_from_slice(b"null"),
            Datum::Bool(truth) => drop(write!(out, "{truth}")),
            Datum::Integer(number) => out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes()),
            Datum::Float(number) => push_float(out, *number),
            Datum::Bytes(bytes) => match self.string(bytes, depth) {
                Some(part) => {
                    part.push_json(out);
                    into.chain.join(&part.chain);
                }
                None => push_bytes(out, bytes),
            },
            Datum::List(items) => {
                out.push(b'[');
                for item in items {
                    push_comma(&mut into.content);
                    self.push_item(item, inside, into);
                }
                into.content.push(b']');
            }
            Datum::Map(members) => self.push_map(members, inside, into),
        }
    }

    /// Appends a map as an object. If two of its names would read the same there, it becomes a list of pairs.
    fn push_map(&mut self, members: &[(Datum<'_>, Datum<'_>)], depth: Depth, into: &mut DecodedValue) {
        let names: SmallVec<[MemberName<'_>; 12]> = members.iter().map(|(name, _)| self.name(name, depth)).collect();
        let is_object = !has_repeats(&names);
        into.content.push(if is_object { b'{' } else { b'[' });
        for (name, (_, value)) in names.iter().zip(members) {
            let out = &mut into.content;
            push_comma(out);
            if !is_object {
                out.push(b'[');
            }
            match &name.json {
                Some(json) if !is_object => out.extend_from_slice(json),
                _ => push_bytes(out, &name.text),
            }
            out.push(if is_object { b':' } else { b',' });
            self.push_item(value, depth, into);
            if !is_object {
                into.content.push(b']');
            }
        }
        into.content.push(if is_object { b'}' } else { b']' });
    }

    /// A name that is not text is shown as its JSON, inside a string. Its double quotes become single ones, because escapes
    /// would double with each name inside a name.
    fn name<'n>(&mut self, name: &'n Datum<'_>, depth: Depth) -> MemberName<'n> {
        if let Datum::Bytes(bytes) = name
            && (bytes.is_ascii() || std::str::from_utf8(bytes).is_ok())
        {
            self.string(bytes, depth);
            return MemberName { text: Cow::Borrowed(bytes), json: None };
        }
        let mut json = self.render(name, depth).content;
        json.shrink_to_fit();
        let unquoted = |byte: &u8| match byte {
            b'"' => b'\'',
            b'\\' => b'^',
            _ => *byte,
        };
        MemberName { text: json.iter().map(unquoted).collect(), json: Some(json) }
    }
}

struct MemberName<'n> {
    /// How it reads in an object.
    text: Cow<'n, [u8]>,
    /// Its own JSON, unless it is text.
    json: Option<Vec<u8>>,
}

fn has_repeats(names: &[MemberName<'_>]) -> bool {
    if names.len() <= 16 {
        return names.iter().enumerate().any(|(at, name)| names[..at].iter().any(|earlier| earlier.text == name.text));
    }
    let mut seen: HashSet<&[u8]> = HashSet::with_capacity(names.len());
    !names.iter().all(|name| seen.insert(&name.text))
}

/// Returns what is inside a named compression or base64, or `None` if the bytes are not in that format.
pub(super) fn named_content(codec: &NamedCodec, bytes: &[u8], budget: &mut DecodeBudget) -> Result<Option<Vec<u8>>> {
    let compression = match codec {
        NamedCodec::Compressed(compression) => compression,
        // Most numbers and short words are valid base64 too.
        NamedCodec::Base64 => {
            return Ok(base64::decode(bytes)
                .filter(|_| bytes.ends_with(b"=") || (bytes.len() >= 8 && base64::has_both_cases(bytes))));
        }
        NamedCodec::Protobuf(_) | NamedCodec::Command(_) => return Ok(None),
    };
    let mut content = Vec::new();
    match compression.unpack(bytes, budget, &mut content) {
        Err(DecodeError::Damaged(_)) => Ok(None),
        // Several single characters, such as the digit 3, are Brotli's empty stream.
        Ok(()) if content.is_empty() && plain::is_text(bytes) => Ok(None),
        unpacked => unpacked.map(|()| Some(content)),
    }
}

/// Appends a comma, unless the array or object has only just been opened.
pub(super) fn push_comma(out: &mut Vec<u8>) {
    if !matches!(out.last(), Some(b'[' | b'{')) {
        out.push(b',');
    }
}

/// Appends a float. JSON has no number for NaN or an infinity, so those are written as strings.
pub(super) fn push_float(out: &mut Vec<u8>, number: impl ryu::Float + Into<f64>) {
    let quote: &[u8] = if number.into().is_finite() { b"" } else { b"\"" };
    out.extend_from_slice(&[quote, ryu::Buffer::new().format(number).as_bytes(), quote].concat());
}
