//! Putting an edit back inside the layers of the old value. What was not changed keeps its bytes.

use std::ops::Range;

use super::decoder::decode;
use super::layer::Layer;
use super::limits::{Budget, Depth, Problem};
use super::{Chain, base64, json};
use crate::rdb::element::Fields;
use crate::rdb::{Error, Result};
use crate::text::json_out::{minified, push_bytes};
use crate::text::json_parser;
use crate::text::names::escape;

#[derive(Clone)]
pub struct Encoded {
    pub bytes: Vec<u8>,
    /// Whether decoding it would find the encoding that it was given. A few letters in base64 look like any word.
    pub is_recognised: bool,
}

/// Why an edit of a value with these codecs cannot be encoded, if it cannot.
pub fn obstacle(chain: &Chain, problem: Option<&Problem>) -> Option<String> {
    if let Some(problem) = problem {
        return Some(format!("a part of the value cannot be decoded: {problem}"));
    }
    let codec = chain.0.iter().find(|codec| !codec.is_reversible())?;
    Some(format!(
        "the value is encoded as {chain}, and {codec} cannot be made again from the JSON that it is shown as; only \
         compression and base64 can"
    ))
}

/// The value that is encoded as `old` is, and that decodes to `edited`. `old` must have no [`obstacle`].
pub fn encode(old: &[u8], edited: &[u8]) -> Result<Encoded> {
    let bytes = wrap(old, edited, Depth::default())?;
    Ok(Encoded { is_recognised: has_codecs_of(&bytes, old)?, bytes })
}

/// The same for a stream entry, whose result is its plain JSON.
pub fn encode_fields(old: &Fields, edited: &[u8]) -> Result<Encoded> {
    check_document(edited)?;
    let edited = minified(edited);
    let parts = json::parts(&edited);
    let (mut replacements, mut is_recognised) = (Replacements::new(), true);
    for (name, value) in old {
        if decode(value)?.is_some() {
            let path = format!(".{}", escape(name));
            let place = only_named(&parts, name).ok_or_else(|| moved(&path))?.place.clone();
            let new = wrap_shown(value, &edited[place.clone()], &path, Depth::default())?;
            is_recognised &= has_codecs_of(&new, value)?;
            replacements.push((place, literal_of(&new)));
        }
    }
    Ok(Encoded { bytes: replaced(&edited, replacements), is_recognised })
}

fn has_codecs_of(new: &[u8], old: &[u8]) -> Result<bool> {
    let chain_of = |bytes: &[u8]| Ok::<Chain, Problem>(decode(bytes)?.map(|it| it.chain).unwrap_or_default());
    let new = chain_of(new)?;
    Ok(chain_of(old)?.0.iter().all(|codec| new.0.contains(codec)))
}

fn check_document(edited: &[u8]) -> Result<()> {
    if json::is_document(edited) {
        return Ok(());
    }
    // This parser names the line.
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

/// `old` is known to decode, within the limits and by reversible codecs.
fn wrap(old: &[u8], edited: &[u8], depth: Depth) -> Result<Vec<u8>> {
    match Layer::of(old) {
        Some(Layer::Compressed(compression)) => {
            let mut content = Vec::new();
            compression.unpack(old, &mut Budget::default(), &mut content)?;
            let new = wrap(&content, edited, depth)?;
            Ok(if new == content { old.to_vec() } else { compression.pack(&new)? })
        }
        Some(Layer::Base64) => {
            let content = base64::decode(old).unwrap_or_default();
            Ok(base64::Style::of(old).encode(&wrap(&content, edited, depth)?))
        }
        _ if decode(old)?.is_none() => Ok(edited.to_vec()),
        _ => {
            check_document(edited)?;
            let place = json::trimmed(edited, 0..edited.len());
            let new = wrap_part(old.trim_ascii(), &edited[place.clone()], "", depth)?;
            Ok([&edited[..place.start], &new, &edited[place.end..]].concat())
        }
    }
}

fn has_encoded_string(part: &[u8]) -> Result<bool> {
    for place in json::literals(part) {
        if !json::is_name(part, &place) && decode(&json::unquoted(&part[place]))?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// `old` and `edited` are the JSON at one path of the two documents. What is encoded is told by its path alone, so an
/// edit that may have moved an encoded string is refused.
fn wrap_part(old: &[u8], edited: &[u8], path: &str, depth: Depth) -> Result<Vec<u8>> {
    if !has_encoded_string(old)? {
        return Ok(edited.to_vec());
    }
    let inside = depth.in_container()?;
    if old.starts_with(b"\"") {
        let string = json::unquoted(old);
        let new = wrap_shown(&string, edited, path, inside)?;
        return Ok(if new == *string { old.to_vec() } else { literal_of(&new) });
    }
    if old.first() != edited.first() {
        return Err(moved(path));
    }
    let (old_parts, new_parts) = (json::parts(old), json::parts(edited));
    let is_array = old.starts_with(b"[");
    if is_array && old_parts.len() != new_parts.len() {
        return Err(moved(path));
    }
    let mut replacements = Replacements::new();
    for (index, part) in old_parts.iter().enumerate() {
        if !has_encoded_string(&old[part.place.clone()])? {
            continue;
        }
        let (path, counterpart) = match &part.name {
            None => (format!("{path}[{index}]"), &new_parts[index]),
            Some(name) => {
                let path = format!("{path}.{}", escape(name));
                match (only_named(&old_parts, name), only_named(&new_parts, name)) {
                    (Some(_), Some(counterpart)) => (path, counterpart),
                    _ => return Err(moved(&path)),
                }
            }
        };
        let new = wrap_part(&old[part.place.clone()], &edited[counterpart.place.clone()], &path, inside)?;
        replacements.push((counterpart.place.clone(), new));
    }
    Ok(replaced(edited, replacements))
}

fn only_named<'p, 'a>(parts: &'p [json::Part<'a>], name: &[u8]) -> Option<&'p json::Part<'a>> {
    let mut named = parts.iter().filter(|part| part.name.as_deref() == Some(name));
    named.next().filter(|_| named.next().is_none())
}

/// `edited` is the JSON that stands where the encoded string `old` was shown.
fn wrap_shown(old: &[u8], edited: &[u8], path: &str, depth: Depth) -> Result<Vec<u8>> {
    let decoded = decode(old)?.ok_or_else(|| moved(path))?;
    let mut shown = Vec::new();
    decoded.push_json(&mut shown);
    if minified(&shown) == minified(edited) {
        return Ok(old.to_vec());
    }
    if decoded.is_json() {
        return wrap(old, edited, depth);
    }
    let rule = match (shown.starts_with(b"\""), edited.starts_with(b"\"")) {
        (true, true) => return wrap(old, &json::unquoted(edited), depth),
        (true, false) => "must stay a string",
        (false, _) => "is binary, and cannot be edited here",
    };
    Err(Error::invalid(format!("the encoded text at {path} {rule}")))
}
