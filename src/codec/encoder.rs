//! Putting an edit back inside the layers of the old value. What was not changed keeps its bytes.

use super::decoder::{Decoded, decode};
use super::layer::Layer;
use super::limits::{Budget, Depth, MOST_BYTES, Problem};
use super::{base64, json};
use crate::rdb::{Error, Result};
use crate::text::json_out::push_bytes;
use crate::text::json_parser;

#[derive(Clone)]
pub struct Encoded {
    pub bytes: Vec<u8>,
    pub warning: Option<String>,
}

/// Fails, with the reason, unless an edit of what was decoded can be encoded again.
pub fn check_encodable(old: &Decoded) -> Result<()> {
    if let Some(problem) = &old.problem {
        return Err(Error::unfit(format!("a part of the value cannot be decoded: {problem}")));
    }
    match old.chain.0.iter().find(|codec| !codec.is_reversible()) {
        Some(codec) => Err(Error::unfit(format!(
            "the value is encoded as {}, and {codec} cannot be written from its JSON without losing types; only \
             compression and base64 are encoded again",
            old.chain
        ))),
        None => Ok(()),
    }
}

/// The value that is encoded as `old` is, and that decodes to `edited`.
pub fn encode(old: &[u8], edited: &[u8]) -> Result<Encoded> {
    let Some(decoded) = decode(old)? else { return Ok(Encoded { bytes: edited.to_vec(), warning: None }) };
    check_encodable(&decoded)?;
    if edited.len() > MOST_BYTES {
        return Err(Problem::TooLarge.into());
    }
    let bytes = wrap(old, edited, Depth::default())?;
    let chain = decode(&bytes)?.map(|new| new.chain).unwrap_or_default();
    let warning = decoded.chain.0.iter().any(|codec| !chain.0.contains(codec)).then(|| {
        format!(
            "it was encoded as {} again, but is now too short or odd to be recognised as that; it will be shown, and \
             written, as {chain}",
            decoded.chain
        )
    });
    Ok(Encoded { bytes, warning })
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
            json_parser::document(edited)?;
            if !json::is_document(edited) {
                return Err(Error::invalid("the value must stay a JSON document, with no byte order mark"));
            }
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
        return wrap_string(old, edited, path, inside);
    }
    let moved = |path: &str| {
        let what = if path.is_empty() { "the document" } else { path };
        Error::invalid(format!("{what} holds encoded text, so it must keep its place and shape; or edit the raw value"))
    };
    if old.first() != edited.first() {
        return Err(moved(path));
    }
    let (old_parts, new_parts) = (json::parts(old), json::parts(edited));
    let is_array = old.starts_with(b"[");
    if is_array && old_parts.len() != new_parts.len() {
        return Err(moved(path));
    }
    let mut replacements = Vec::new();
    for (index, part) in old_parts.iter().enumerate() {
        if !has_encoded_string(&old[part.place.clone()])? {
            continue;
        }
        let (path, counterpart) = match &part.name {
            None => (format!("{path}[{index}]"), &new_parts[index]),
            Some(name) => {
                let path = format!("{path}.{}", crate::text::names::escape(name));
                match (only_named(&old_parts, name), only_named(&new_parts, name)) {
                    (Some(_), Some(counterpart)) => (path, counterpart),
                    _ => return Err(moved(&path)),
                }
            }
        };
        let new = wrap_part(&old[part.place.clone()], &edited[counterpart.place.clone()], &path, inside)?;
        replacements.push((counterpart.place.clone(), new));
    }
    replacements.sort_by_key(|(place, _)| place.start);
    let (mut out, mut copied) = (Vec::new(), 0);
    for (place, new) in replacements {
        out.extend_from_slice(&edited[copied..place.start]);
        out.extend_from_slice(&new);
        copied = place.end;
    }
    out.extend_from_slice(&edited[copied..]);
    Ok(out)
}

fn only_named<'p, 'a>(parts: &'p [json::Part<'a>], name: &[u8]) -> Option<&'p json::Part<'a>> {
    let mut named = parts.iter().filter(|part| part.name.as_deref() == Some(name));
    named.next().filter(|_| named.next().is_none())
}

fn wrap_string(literal: &[u8], edited: &[u8], path: &str, depth: Depth) -> Result<Vec<u8>> {
    let old = json::unquoted(literal);
    let Some(decoded) = decode(&old)? else { return Ok(edited.to_vec()) };
    let mut shown = Vec::new();
    decoded.push_json(&mut shown);
    if shown == edited {
        return Ok(literal.to_vec());
    }
    let new = if decoded.is_json() {
        wrap(&old, edited, depth)?
    } else if shown.starts_with(b"\"") && edited.starts_with(b"\"") {
        wrap(&old, &json::unquoted(edited), depth)?
    } else {
        let rule = if shown.starts_with(b"\"") { "must stay a string" } else { "is binary, and cannot be edited here" };
        return Err(Error::invalid(format!("the encoded text at {path} {rule}")));
    };
    let mut out = Vec::new();
    push_bytes(&mut out, &new);
    Ok(out)
}
