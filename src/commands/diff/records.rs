//! Differences as JSON, one record per line. Scripts rely on the field names, so never rename or remove one.

use std::io::Write;

use serde_json::json;

use super::difference::{Aspect, ChangeKind, Difference, ShownValue, Side, Stamp, Subject};
use crate::codec::NamedCodecs;
use crate::rdb::{Elements, Kind, Name, Result};
use crate::text::json_out::{push_bytes, write_text};
use crate::text::names::element_name;
use crate::text::time::format_seconds;

fn write_member(out: &mut dyn Write, name: &str, bytes: &[u8]) -> Result<()> {
    let mut text = format!(",\"{name}\":").into_bytes();
    push_bytes(&mut text, bytes);
    Ok(out.write_all(&text)?)
}

/// Writes one difference. It keeps `reading` set to the dump whose value it is reading, so that an error names the
/// right file.
pub(crate) fn write(
    out: &mut dyn Write,
    difference: Difference<'_>,
    (stamp, decoding): (Option<Stamp<'_>>, Option<NamedCodecs>),
    reading: &mut Side,
) -> Result<()> {
    write!(out, "{{\"change\":\"{}\"", difference.change.name())?;
    if let Some(stamp) = stamp {
        write_member(out, "backup", stamp.backup.as_bytes())?;
        write_member(out, "time", format_seconds(stamp.time).as_bytes())?;
        if difference.change == ChangeKind::Removed {
            write!(out, ",\"expired\":{}", difference.expired_by(stamp).is_some())?;
        }
    }
    let Difference { subject, aspect, bodies, expiries, .. } = difference;
    write_member(out, "path", subject.path().as_bytes())?;
    if let Some(key) = subject.key() {
        write!(out, ",\"db\":{}", key.db)?;
        write_member(out, "key", key.name)?;
    }
    match subject {
        Subject::Element(_, Name::Bytes(name)) => write_member(out, "element", name)?,
        Subject::Element(_, number) => write_member(out, "element", element_name(number, 0).as_bytes())?,
        Subject::Library(name) => write_member(out, "library", name)?,
        Subject::Key(_) | Subject::StreamFile(_) => {}
    }
    let (what, pair) = match aspect {
        Aspect::Value if matches!(subject, Subject::StreamFile(_)) => ("stream", None),
        Aspect::Value => ("value", expiries.map(|times| ("expires", json!(times)))),
        Aspect::ValueAtIndex(indexes) => ("value", Some(("index", json!(indexes)))),
        Aspect::Expiry(times) => ("expiry", Some(("expires", json!(times)))),
        Aspect::Type(kinds) => ("type", Some(("type", json!(kinds.map(Kind::name))))),
        Aspect::Metadata => ("metadata", None),
        Aspect::Cursor => ("cursor", None),
    };
    write!(out, ",\"what\":\"{what}\"")?;
    if let Some((name, pair)) = pair {
        write!(out, ",\"old_{name}\":{},\"new_{name}\":{}", pair[0], pair[1])?;
    }
    let before = *reading;
    for (body, (name, side)) in bodies.into_iter().zip([("old", Side::First), ("new", Side::Second)]) {
        if let Some(body) = body {
            *reading = side;
            write!(out, ",\"{name}\":")?;
            write_body(out, body, decoding.clone())?;
        }
    }
    *reading = before;
    Ok(out.write_all(b"}\n")?)
}

fn write_body(out: &mut dyn Write, body: ShownValue<'_>, decoding: Option<NamedCodecs>) -> Result<()> {
    match body {
        ShownValue::Bytes(text) => write_text(out, &text),
        ShownValue::Json(json) => Ok(out.write_all(&json)?),
        ShownValue::Collection(elements) => write_collection(out, elements, decoding.clone()),
    }
}

/// Writes a list or a set as an array. Any other collection becomes an object, keyed by the elements' file names in a
/// mount.
fn write_collection(out: &mut dyn Write, elements: &mut dyn Elements, decoding: Option<NamedCodecs>) -> Result<()> {
    let has_names = !matches!(elements.kind(), Kind::List | Kind::Set);
    out.write_all(if has_names { b"{" } else { b"[" })?;
    let mut start = Vec::new();
    elements.each(&mut |element| {
        if has_names {
            push_bytes(&mut start, element_name(&element.name, 0).as_bytes());
            start.push(b':');
        }
        out.write_all(&start)?;
        start.clear();
        start.push(b',');
        write_body(out, ShownValue::of_element(element, decoding.clone())?, decoding.clone())
    })?;
    Ok(out.write_all(if has_names { b"}" } else { b"]" })?)
}
