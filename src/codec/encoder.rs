//! Encoding an edit with the same layers as the old value. The parts that were not changed keep their bytes.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::chain::CodecChain;
use super::decoder::{DecodedValue, decode, named_content};
use super::layer::Layer;
use super::limits::{DecodeBudget, DecodeError, Depth};
use super::named::NamedCodec;
use super::{base64, json};
use crate::rdb::element::Fields;
use crate::rdb::{Error, Result};
use crate::text::json_out::{minified, push_bytes};
use crate::text::json_parser;
use crate::text::names::escape;

#[derive(Clone)]
pub struct EncodedEdit {
    pub bytes: Vec<u8>,
    /// Whether decoding the new bytes would detect the same codecs. Very short base64 looks like any other word.
    pub(crate) is_recognised: bool,
    /// Whether the new base64 needed a choice of alphabet or padding that the old value did not reveal.
    pub(crate) guesses_style: bool,
}

pub(crate) fn why_not_encodable(chain: &CodecChain, problem: Option<&DecodeError>) -> Option<String> {
    if let Some(problem) = problem {
        return Some(format!("a part of the value cannot be decoded: {problem}"));
    }
    let codec = chain.0.iter().find(|codec| !codec.is_reversible())?;
    Some(format!(
        "the value is encoded as {chain}, and {codec} cannot be made again from what is shown; only \
         compression and base64 can"
    ))
}

/// Encodes `edited` with the same layers as `old`. The caller must have checked [`why_not_encodable`].
pub fn encode(old: &[u8], edited: &[u8], named: &[NamedCodec]) -> Result<EncodedEdit> {
    let mut encoder = EditEncoder::default();
    let bytes = encoder.wrap(old, edited, named, Depth::default())?;
    encoder.check_recognised(&bytes, old, named)?;
    Ok(encoder.finish(bytes))
}

/// Like [`encode`], for the fields of a stream entry. The result is the entry's plain JSON.
pub(crate) fn encode_fields(old: &Fields, edited: &[u8], codecs: &[NamedCodec]) -> Result<EncodedEdit> {
    check_document(edited)?;
    let edited = minified(edited);
    let parts = json::parts(&edited);
    let named = by_name(&parts);
    let (mut encoder, mut replacements) = (EditEncoder::default(), Replacements::new());
    for (name, value) in old {
        if decode(value, codecs)?.is_some() {
            let path = format!(".{}", escape(name));
            let place = named.get(&name[..]).cloned().flatten().ok_or_else(|| moved(&path))?;
            let new = encoder.wrap_shown(value, &edited[place.clone()], &path, codecs, Depth::default())?;
            encoder.check_recognised(&new, value, codecs)?;
            replacements.push((place, literal_of(&new)));
        }
    }
    Ok(encoder.finish(replaced(&edited, replacements)))
}

fn check_document(edited: &[u8]) -> Result<()> {
    if json::is_document(edited) {
        return Ok(());
    }
    // Parse it again with our own parser, whose error names the line.
    json_parser::document(edited)?;
    Err(Error::invalid("the value must stay a JSON document, with no byte order mark"))
}

fn moved(path: &str) -> Error {
    let what = if path.is_empty() { "the document" } else { path };
    Error::invalid(format!("{what} holds encoded text, so it must keep its place and shape; or edit the raw value"))
}

type Replacements = Vec<(Range<usize>, Vec<u8>)>;

fn replaced(text: &[u8], mut replacements: Replacements) -> Vec<u8> {
    replacements.sort_by_key(|(place, _)| place.start);
    let (mut out, mut copied) = (Vec::new(), 0);
    for (place, new) in replacements {
        out.extend_from_slice(&text[copied..place.start]);
        out.extend_from_slice(&new);
        copied = place.end;
    }
    out.extend_from_slice(&text[copied..]);
    out
}

fn literal_of(bytes: &[u8]) -> Vec<u8> {
    let mut literal = Vec::new();
    push_bytes(&mut literal, bytes);
    literal
}

fn has_encoded_string(part: &[u8]) -> Result<bool> {
    for place in json::literals(part) {
        if !json::is_name(part, &place) && decode(&json::unquoted(&part[place]), &[])?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Maps each member's name to its range of bytes, or to `None` if the name occurs twice.
fn by_name<'p>(parts: &'p [json::JsonChild<'_>]) -> HashMap<&'p [u8], Option<Range<usize>>> {
    let mut places = HashMap::new();
    for part in parts {
        if let Some(name) = &part.name {
            places.entry(&name[..]).and_modify(|place| *place = None).or_insert_with(|| Some(part.place.clone()));
        }
    }
    places
}

/// Whether an edit has moved items within an array. Each item is encoded like the old item at its index, so after a
/// move a plain item could be encoded and an encoded one left plain.
fn is_reordered(old: &[u8], edited: &[u8]) -> Result<bool> {
    let items = |array: &[u8]| -> Vec<Vec<u8>> {
        json::parts(array).into_iter().map(|part| minified(&array[part.place])).collect()
    };
    let shown = items(&decode(old, &[])?.map_or_else(|| old.to_vec(), DecodedValue::into_text));
    let known: HashSet<&Vec<u8>> = shown.iter().collect();
    let new = items(edited);
    let kept: HashSet<&Vec<u8>> = shown.iter().zip(&new).filter(|(old, new)| old == new).map(|(old, _)| old).collect();
    // A copy of an item that is still in its place has not moved.
    Ok(shown.iter().zip(&new).any(|(old, new)| old != new && known.contains(new) && !kept.contains(new)))
}

#[derive(Default)]
struct EditEncoder {
    is_unrecognised: bool,
    guesses_style: bool,
}

impl EditEncoder {
    fn finish(self, bytes: Vec<u8>) -> EncodedEdit {
        EncodedEdit { bytes, is_recognised: !self.is_unrecognised, guesses_style: self.guesses_style }
    }

    fn check_recognised(&mut self, new: &[u8], old: &[u8], named: &[NamedCodec]) -> Result<()> {
        let chain_of =
            |bytes: &[u8]| Ok::<CodecChain, DecodeError>(decode(bytes, named)?.map(|it| it.chain).unwrap_or_default());
        let new = chain_of(new)?;
        self.is_unrecognised |= !chain_of(old)?.0.iter().all(|codec| new.0.contains(codec));
        Ok(())
    }

    /// Encodes `edited` like `old`, which is known to decode within the limits and with reversible codecs.
    fn wrap(&mut self, old: &[u8], edited: &[u8], named: &[NamedCodec], depth: Depth) -> Result<Vec<u8>> {
        let (layer, inner) = match named {
            [codec, inner @ ..]
                if old.is_empty() || named_content(codec, old, &mut DecodeBudget::default())?.is_none() =>
            {
                return self.wrap(old, edited, inner, depth);
            }
            [NamedCodec::Compressed(compression), inner @ ..] => (Some(Layer::Compressed(*compression)), inner),
            [_, inner @ ..] => (Some(Layer::Base64), inner),
            [] => (Layer::of(old), named),
        };
        match layer {
            Some(Layer::Compressed(compression)) => {
                let mut content = Vec::new();
                compression.unpack(old, &mut DecodeBudget::default(), &mut content)?;
                let new = self.wrap(&content, edited, inner, depth)?;
                Ok(if new == content { old.to_vec() } else { compression.pack(&new)? })
            }
            Some(Layer::Base64) => {
                let content = base64::decode(old).unwrap_or_default();
                let new = base64::Style::of(old).encode(&self.wrap(&content, edited, inner, depth)?);
                self.guesses_style |= base64::is_style_guessed(old, &new);
                Ok(new)
            }
            _ if decode(old, &[])?.is_none() => Ok(edited.to_vec()),
            _ => {
                check_document(edited)?;
                let place = json::trimmed(edited, 0..edited.len());
                let new = self.wrap_part(old.trim_ascii(), &edited[place.clone()], "", depth)?;
                Ok([&edited[..place.start], &new, &edited[place.end..]].concat())
            }
        }
    }

    /// Encodes one part of a document. `old` and `edited` are the JSON at the same path in the two documents. Only the
    /// path says which strings are encoded, so an edit that may have moved an encoded string is refused.
    fn wrap_part(&mut self, old: &[u8], edited: &[u8], path: &str, depth: Depth) -> Result<Vec<u8>> {
        if !has_encoded_string(old)? {
            return Ok(edited.to_vec());
        }
        let inside = depth.in_container()?;
        if old.starts_with(b"\"") {
            let string = json::unquoted(old);
            let new = self.wrap_shown(&string, edited, path, &[], inside)?;
            self.check_recognised(&new, &string, &[])?;
            return Ok(if new == *string { old.to_vec() } else { literal_of(&new) });
        }
        if old.first() != edited.first() {
            return Err(moved(path));
        }
        let (old_parts, new_parts) = (json::parts(old), json::parts(edited));
        if old.starts_with(b"[") && (old_parts.len() != new_parts.len() || is_reordered(old, edited)?) {
            return Err(moved(path));
        }
        let (old_names, new_names) = (by_name(&old_parts), by_name(&new_parts));
        let mut replacements = Replacements::new();
        for (index, part) in old_parts.iter().enumerate() {
            if !has_encoded_string(&old[part.place.clone()])? {
                continue;
            }
            let (path, place) = match &part.name {
                None => (format!("{path}[{index}]"), new_parts[index].place.clone()),
                Some(name) => {
                    let path = format!("{path}.{}", escape(name));
                    match (old_names.get(&name[..]), new_names.get(&name[..])) {
                        (Some(Some(_)), Some(Some(place))) => (path, place.clone()),
                        _ => return Err(moved(&path)),
                    }
                }
            };
            let new = self.wrap_part(&old[part.place.clone()], &edited[place.clone()], &path, inside)?;
            replacements.push((place, new));
        }
        Ok(replaced(edited, replacements))
    }

    /// Encodes one string of a document. `edited` is the JSON that now stands where the encoded string `old` was shown.
    fn wrap_shown(
        &mut self,
        old: &[u8],
        edited: &[u8],
        path: &str,
        named: &[NamedCodec],
        depth: Depth,
    ) -> Result<Vec<u8>> {
        let decoded = decode(old, named)?.ok_or_else(|| moved(path))?;
        let mut shown = Vec::new();
        decoded.push_json(&mut shown);
        if minified(&shown) == minified(edited) {
            return Ok(old.to_vec());
        }
        if decoded.is_json() {
            // White space around a nested document, such as its final newline, is not shown, so put it back.
            let content = decoded.into_text();
            let place = json::trimmed(&content, 0..content.len());
            return self.wrap(old, &[&content[..place.start], edited, &content[place.end..]].concat(), named, depth);
        }
        let rule = match (shown.starts_with(b"\""), edited.starts_with(b"\"")) {
            (true, true) => return self.wrap(old, &json::unquoted(edited), named, depth),
            (true, false) => "must stay a string",
            (false, _) => "is binary, and cannot be edited here",
        };
        Err(Error::invalid(format!("the encoded text at {path} {rule}")))
    }
}
