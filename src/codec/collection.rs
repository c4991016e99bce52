//! A whole collection as JSON, with each of its strings decoded.

use std::collections::HashSet;
use std::io::Write;

use super::chain::CodecChain;
use super::decoder::{push_comma, push_float};
use super::large_value::decode_text;
use super::limits::DecodeError;
use super::named::NamedCodec;
use crate::rdb::{Element, Elements, Kind, Name, Result, Text, Value};
use crate::text::java_names;
use crate::text::json_out::push_bytes;
use crate::text::names::{element_name, escape};

/// The codecs that were found, and the first reason why a part could not be decoded.
type CodecsFound = (CodecChain, Option<DecodeError>);

/// Appends a string as the JSON that it decodes to.
fn push_text(out: &mut Vec<u8>, text: &Text<'_>, named: &[NamedCodec]) -> Result<CodecsFound> {
    match decode_text(text, named)? {
        Ok(Some(decoded)) => {
            decoded.push_json(out);
            Ok((decoded.chain, decoded.problem))
        }
        Ok(None) => {
            push_bytes(out, &text.load()?);
            Ok(CodecsFound::default())
        }
        Err(problem) => {
            write!(out, "{{\"$undecoded\":\"{problem}\"}}")?;
            Ok((CodecChain::default(), Some(problem)))
        }
    }
}

/// Appends a stream entry's fields as an object.
pub(super) fn push_fields(
    out: &mut Vec<u8>,
    fields: &[(Vec<u8>, Vec<u8>)],
    named: &[NamedCodec],
) -> Result<CodecsFound> {
    let (mut all, mut first_problem) = CodecsFound::default();
    out.push(b'{');
    for (name, value) in fields {
        push_comma(out);
        push_name(out, name);
        let (chain, problem) = push_text(out, &Text::Borrowed(value), named)?;
        all.join(&chain);
        first_problem = first_problem.or(problem);
    }
    out.push(b'}');
    Ok((all, first_problem))
}

fn push_name(out: &mut Vec<u8>, name: &[u8]) {
    match std::str::from_utf8(name) {
        Ok(_) => push_bytes(out, name),
        Err(_) => push_bytes(out, escape(name).as_bytes()),
    }
    out.push(b':');
}

pub(super) fn push_element(out: &mut Vec<u8>, element: &Element<'_>, named: &[NamedCodec]) -> Result<CodecsFound> {
    let member = Text::Borrowed(element.name.bytes());
    match (&element.name, &element.value) {
        (_, Value::None) => return push_text(out, &member, named),
        (_, Value::Score(score)) => {
            out.extend_from_slice(b"{\"score\":");
            push_float(out, *score);
            out.extend_from_slice(b",\"member\":");
            let met = push_text(out, &member, named)?;
            out.push(b'}');
            return Ok(met);
        }
        (Name::Position(_), _) => {}
        (Name::Bytes(name), _) => push_name(out, name),
        (number, _) => push_name(out, element_name(number, 0).as_bytes()),
    }
    match &element.value {
        Value::Fields(fields) => push_fields(out, fields, named),
        value => push_text(out, value.text(), named),
    }
}

/// Returns the texts of Java's field names that more than one field has. Those fields keep their exact names.
fn clashing_texts(elements: &mut dyn Elements) -> Result<HashSet<Vec<u8>>> {
    let (mut texts, mut clashing) = (HashSet::new(), HashSet::new());
    elements.each(&mut |element| {
        clashing.extend(java_names::text_of(element.name.bytes()).and_then(|text| texts.replace(text.into_owned())));
        Ok(())
    })?;
    if !texts.is_empty() {
        elements.each(&mut |element| {
            clashing.extend(texts.take(element.name.bytes()));
            Ok(())
        })?;
    }
    Ok(clashing)
}

/// Writes one element per line. A list, set or sorted set becomes an array, and any other collection an object.
pub(crate) fn write(
    out: &mut dyn Write,
    elements: &mut dyn Elements,
    named: &[NamedCodec],
    report: &mut dyn FnMut(&Name<'_>, DecodeError),
) -> Result<()> {
    let is_array = matches!(elements.kind(), Kind::List | Kind::Set | Kind::Zset);
    let clashing = if is_array { HashSet::new() } else { clashing_texts(elements)? };
    out.write_all(if is_array { b"[" } else { b"{" })?;
    let mut line = b"\n  ".to_vec();
    elements.each(&mut |element| {
        let text = java_names::text_of(element.name.bytes()).filter(|text| !is_array && !clashing.contains(&text[..]));
        let renamed = text.map(|text| Element { name: Name::Bytes(text), ..element.clone() });
        if let (_, Some(problem)) = push_element(&mut line, renamed.as_ref().unwrap_or(element), named)? {
            report(&element.name, problem);
        }
        out.write_all(&line)?;
        line.clear();
        line.extend_from_slice(b",\n  ");
        Ok(())
    })?;
    Ok(out.write_all(if is_array { b"\n]\n" } else { b"\n}\n" })?)
}
