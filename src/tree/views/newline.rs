//! The rules on a final newline, for strings, field values and items.

use crate::rdb::Text;
use crate::rdb::reader::LARGE_STRING;
use crate::rdb::string::canonical_integer;
use crate::tree::call::Job;
use crate::tree::inherited::{Arrival, InheritedMeta};
use crate::tree::scene::Scene;
use crate::tree::{Newline, Options, Result};

/// With `newline=text`, a longer value is left as it is: telling whether it is text would mean reading it for every `stat`.
const LONGEST_TEXT: u64 = LARGE_STRING;

const AMBIGUOUS: &str = "the value is at the size limit for text, where newline=text cannot tell if a final newline is data; the newline was dropped";
const GAINED: &str =
    "the value now ends in a newline, and the old one did not; write it with printf, or mount with -o newline=text";
const NO_INTEGER: &str =
    "the new value is a number and a newline, which INCR refuses; write it with printf, or mount with -o newline=text";

fn is_text(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= LONGEST_TEXT && !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok()
}

fn gains_newline(options: &Options, value: &Text<'_>) -> bool {
    options.newline == Newline::Text && value.held().is_some_and(is_text)
}

/// What the file of a value reads as.
pub fn file_of(options: &Options, value: Text<'static>) -> Text<'static> {
    match value.held() {
        Some(bytes) if gains_newline(options, &value) => [bytes, b"\n"].concat().into(),
        _ => value,
    }
}

pub fn size_of(options: &Options, value: &Text<'_>) -> u64 {
    value.size() + u64::from(gains_newline(options, value))
}

pub struct Stored {
    pub value: Text<'static>,
    pub warning: Option<&'static str>,
}

/// The value that a file's content stands for. `old` is the value that has its name.
pub fn value_of(
    scene: Scene<'_>,
    content: Text<'static>,
    old: Option<Text<'static>>,
    inherited: &InheritedMeta,
) -> Result<Stored> {
    let replaced = old.as_ref().filter(|_| inherited.replaces).and_then(Text::held);
    let mut warning = None;
    if scene.options().newline != Newline::Raw && inherited.arrival != Arrival::Encoded && ends_in_newline(&content) {
        let bytes = if content.size() <= LONGEST_TEXT + 1 { Some(content.load()?) } else { None };
        let line = bytes.as_deref().and_then(|bytes| bytes.strip_suffix(b"\n"));
        let is_integer = line.and_then(canonical_integer).is_some();
        let is_dropped = match scene.options().newline {
            Newline::Text => line.is_some_and(is_text),
            _ => is_integer && replaced.and_then(canonical_integer).is_some(),
        };
        if is_dropped && let Some(line) = line {
            let warning = (line.len() as u64 == LONGEST_TEXT).then_some(AMBIGUOUS);
            return Ok(Stored { value: line.to_vec().into(), warning });
        }
        if replaced.is_some_and(|old| !old.ends_with(b"\n")) {
            warning = Some(GAINED);
        } else if is_integer && !inherited.replaces && inherited.arrival == Arrival::Written {
            warning = Some(NO_INTEGER);
        }
    }
    Ok(Stored { value: old_if_same(scene, content, old)?, warning })
}

fn ends_in_newline(content: &Text<'_>) -> bool {
    match content {
        Text::Paged(pages) => pages.pieces().last().is_some_and(|piece| piece.ends_with(b"\n")),
        _ => content.held().is_some_and(|bytes| bytes.ends_with(b"\n")),
    }
}

/// Writing the value that is there is no edit. The store sees that for itself only where no long comparison is needed.
fn old_if_same(scene: Scene<'_>, new: Text<'static>, old: Option<Text<'static>>) -> Result<Text<'static>> {
    let Some(old) = old else { return Ok(new) };
    if old.size() != new.size() || (old.held().is_some() && new.held().is_some()) || old.is(&new) {
        return Ok(new);
    }
    let (a, b) = (old.clone(), new.clone());
    // An old value that cannot be read differs from any.
    let is_same = scene.call.slowly(Job::Compare(old.clone(), new.clone()), move || Ok(a.same(&b).unwrap_or(false)))?;
    Ok(if is_same { old } else { new })
}
