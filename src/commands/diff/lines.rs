//! Differences as lines for people. Values are indented, so that only the lines with paths start with a sign.

use std::borrow::Cow;
use std::io::Write;

use super::align;
use super::difference::{Aspect, ChangeKind, Difference, ShownValue, Side, Stamp};
use crate::codec;
use crate::codec::NamedCodecs;
use crate::rdb::{Elements, Kind, Result, Text};
use crate::text::entry::write_escaped;
use crate::text::names::{element_name, printable};
use crate::text::time;

const SIGNS: [&str; 2] = ["    - ", "    + "];
/// Longer values are shown whole, and not compared by lines.
const LONGEST_COMPARED: u64 = 16 << 20;
/// JSON that is longer than this is indented and compared line by line.
const LONGEST_LINE: usize = 100;

fn expiry_text(expires: Option<i64>) -> String {
    expires.map_or("never".into(), time::format)
}

/// Writes one difference. It keeps `reading` set to the dump whose value it is reading, so that an error names the
/// right file.
pub(crate) fn write(
    out: &mut dyn Write,
    difference: Difference<'_>,
    (stamp, decoding): (Option<Stamp<'_>>, Option<NamedCodecs>),
    reading: &mut Side,
) -> Result<()> {
    let sign = match difference.change {
        ChangeKind::Removed => '-',
        ChangeKind::Added => '+',
        ChangeKind::Changed => '~',
    };
    let path = difference.subject.path();
    match stamp {
        Some(Stamp { backup, time, width }) => {
            let (time, backup, change) = (time::format_seconds(time), printable(backup), difference.change.name());
            write!(out, "{time}  {backup:width$}  {change:7}  {path}")?;
        }
        None => write!(out, "{sign} {path}")?,
    }
    if let Some(ms) = stamp.and_then(|stamp| difference.expired_by(stamp)) {
        write!(out, "\texpired {}", time::format(ms))?;
    }
    match difference.aspect {
        Aspect::Value => writeln!(out)?,
        Aspect::ValueAtIndex([old, new]) => writeln!(out, "\tindex {old} -> {new}")?,
        Aspect::Expiry([old, new]) => writeln!(out, "\texpiry {} -> {}", expiry_text(old), expiry_text(new))?,
        Aspect::Type([old, new]) => writeln!(out, "\ttype {old} -> {new}")?,
        Aspect::Metadata => writeln!(out, "\tmetadata")?,
        Aspect::Cursor => writeln!(out, "\tcursor")?,
    }
    if let Some([old, new]) = difference.expiries {
        writeln!(out, "    expiry {} -> {}", expiry_text(old), expiry_text(new))?;
    }
    if let [Some(old), Some(new)] = &difference.bodies
        && let Some([old, new]) = as_lines(old, new)?
    {
        return write_changed_lines(out, &old, &new);
    }
    let before = *reading;
    for ((body, sign), side) in difference.bodies.into_iter().zip(SIGNS).zip([Side::First, Side::Second]) {
        *reading = side;
        match body {
            None => {}
            Some(ShownValue::Collection(elements)) => write_elements(out, sign, elements, decoding.clone())?,
            Some(body) => write_value(out, sign, &body)?,
        }
    }
    *reading = before;
    Ok(())
}

fn write_value(out: &mut dyn Write, start: &str, body: &ShownValue<'_>) -> Result<()> {
    out.write_all(start.as_bytes())?;
    match body {
        ShownValue::Bytes(text) => write_escaped(out, text)?,
        ShownValue::Json(json) => write_escaped(out, &Text::Borrowed(json))?,
        ShownValue::Collection(_) => {}
    }
    Ok(writeln!(out)?)
}

fn write_elements(
    out: &mut dyn Write,
    sign: &str,
    elements: &mut dyn Elements,
    decoding: Option<NamedCodecs>,
) -> Result<()> {
    let has_names = !matches!(elements.kind(), Kind::List | Kind::Set);
    elements.each(&mut |element| {
        let start = if has_names { format!("{sign}{}=", element_name(&element.name, 0)) } else { sign.into() };
        write_value(out, &start, &ShownValue::of_element(element, decoding.clone())?)
    })
}

/// Both values, if they are better compared line by line than shown whole.
fn as_lines<'b>(old: &'b ShownValue<'_>, new: &'b ShownValue<'_>) -> Result<Option<[Cow<'b, [u8]>; 2]>> {
    let (Some(old), Some(new)) = (text_of(old)?, text_of(new)?) else { return Ok(None) };
    if old.len().max(new.len()) > LONGEST_LINE && codec::is_document(&old) && codec::is_document(&new) {
        let indented = [codec::indented(&old), codec::indented(&new)];
        if indented[0] != indented[1] {
            return Ok(Some(indented.map(Cow::Owned)));
        }
    }
    let has_lines = |text: &[u8]| text.trim_ascii_end().contains(&b'\n') && std::str::from_utf8(text).is_ok();
    Ok((has_lines(&old) && has_lines(&new)).then_some([old, new]))
}

fn text_of<'b>(body: &'b ShownValue<'_>) -> Result<Option<Cow<'b, [u8]>>> {
    match body {
        ShownValue::Bytes(text) if text.size() <= LONGEST_COMPARED => text.load().map(Some),
        ShownValue::Json(json) => Ok(Some(Cow::Borrowed(json))),
        _ => Ok(None),
    }
}

fn write_changed_lines(out: &mut dyn Write, old: &[u8], new: &[u8]) -> Result<()> {
    let [old, new] = [old, new].map(|text| text.split_inclusive(|byte| *byte == b'\n').collect::<Vec<&[u8]>>());
    let ends_line = |lines: &[&[u8]]| lines.last().is_some_and(|last| last.ends_with(b"\n"));
    let is_ending_changed = ends_line(&old) != ends_line(&new);
    for hunk in align::hunks(&old, &new) {
        writeln!(out, "    line {}", hunk.old.start + 1)?;
        for (sign, lines) in SIGNS.into_iter().zip([&old[hunk.old], &new[hunk.new]]) {
            for line in lines {
                out.write_all(sign.as_bytes())?;
                write_escaped(out, &Text::Borrowed(line.strip_suffix(b"\n").unwrap_or(line)))?;
                writeln!(out)?;
                if is_ending_changed && !line.ends_with(b"\n") {
                    writeln!(out, "    no final newline")?;
                }
            }
        }
    }
    Ok(())
}
