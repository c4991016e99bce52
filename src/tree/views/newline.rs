//! The rules on a final newline, for strings, field values and items.
//!
//! Under `newline=auto`, a value that is a single line stays one, so the newline that `echo` or an editor adds is
//! dropped. It is restored if the writer then shows that it was intended, by appending or by setting the file's time.

use std::sync::Arc;

use crate::rdb::allocation::LARGE_STRING;
use crate::rdb::pages::Pages;
use crate::rdb::{self, Text};
use crate::store::key::LONG;
use crate::tree::call::SlowWork;
use crate::tree::inherited::{InheritedMeta, WriteMethod};
use crate::tree::namespace::DroppedNewline;
use crate::tree::node::{Node, plain_of};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Newline, Result, TreeOptions};

/// The longest value that `newline=text` changes. To tell whether a longer one is text, every `stat` would read it.
const LONGEST_TEXT: u64 = LARGE_STRING;

const AMBIGUOUS: &str = "the value is at the size limit for text, where newline=text cannot tell if a final newline is data; the newline was dropped";

fn is_text(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= LONGEST_TEXT && !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok()
}

fn gains_newline(options: &TreeOptions, value: &Text<'_>) -> bool {
    options.newline == Newline::Text && value.held().is_some_and(is_text)
}

/// The content of the file that shows a value.
pub(crate) fn file_of(options: &TreeOptions, value: Text<'static>) -> Text<'static> {
    match value.held() {
        Some(bytes) if gains_newline(options, &value) => [bytes, b"\n"].concat().into(),
        _ => value,
    }
}

pub(crate) fn size_of(options: &TreeOptions, value: &Text<'_>) -> u64 {
    value.size() + u64::from(gains_newline(options, value))
}

/// The value that a file's content stands for.
pub(crate) struct FinalValue {
    pub(crate) value: Text<'static>,
    pub(crate) action: NewlineAction,
}

/// What the rules have done with the end of a file's content.
#[derive(Clone, Copy)]
pub(crate) enum NewlineAction {
    Unchanged,
    /// The old value was not a single line, so no later write to the same open file may lose its newline.
    ReplacesNoLine,
    /// This line ending was dropped under `newline=auto`.
    Dropped(&'static [u8]),
    /// Under `newline=text`, the newline of a value at the size limit was dropped.
    Ambiguous,
}

/// Applies the rules to a file's content. `old` is the value that currently has the file's name.
pub(crate) fn value_of(
    scene: Scene<'_>,
    content: Text<'static>,
    old: Option<Text<'static>>,
    inherited: &InheritedMeta,
) -> Result<FinalValue> {
    let action = match scene.options().newline {
        _ if inherited.method == WriteMethod::Encoded => NewlineAction::Unchanged,
        Newline::Raw => NewlineAction::Unchanged,
        Newline::Auto if inherited.is_exact => NewlineAction::Unchanged,
        Newline::Auto => judge(scene, &content, old.as_ref().filter(|_| inherited.replaces))?,
        Newline::Text => match line_of_text(&content)? {
            Some(line) => {
                let action =
                    if line.len() as u64 == LONGEST_TEXT { NewlineAction::Ambiguous } else { NewlineAction::Unchanged };
                return Ok(FinalValue { value: line.into(), action });
            }
            None => NewlineAction::Unchanged,
        },
    };
    let value = match action {
        NewlineAction::Dropped(ending) => without_last(scene, &content, ending.len())?,
        _ => content,
    };
    Ok(FinalValue { value: old_if_same(scene, value, old)?, action })
}

/// The content without its final newline, if that leaves text.
fn line_of_text(content: &Text<'_>) -> Result<Option<Vec<u8>>> {
    if content.size() > LONGEST_TEXT + 1 || !ends_in_newline(content) {
        return Ok(None);
    }
    Ok(content.load()?.strip_suffix(b"\n").filter(|line| is_text(line)).map(<[u8]>::to_vec))
}

fn judge(scene: Scene<'_>, content: &Text<'static>, old: Option<&Text<'static>>) -> Result<NewlineAction> {
    let Some(old) = old else { return Ok(NewlineAction::ReplacesNoLine) };
    let has_newline = ends_in_newline(content);
    // Read a long old value only if there is a newline to drop.
    if !has_newline && old.size() > LONG {
        return Ok(NewlineAction::Unchanged);
    }
    let new_ending = if has_newline { ending_of_line(scene, content)? } else { None };
    if has_newline && new_ending.is_none() {
        return Ok(NewlineAction::Unchanged);
    }
    Ok(match (ending_of_line(scene, old)?, new_ending) {
        (Some(b""), Some(ending)) => NewlineAction::Dropped(ending),
        (Some(b""), None) => NewlineAction::Unchanged,
        _ => NewlineAction::ReplacesNoLine,
    })
}

/// The line ending of a text that is a single line: nothing, LF or CRLF. It is `None` for any other text.
fn ending_of_line(scene: Scene<'_>, text: &Text<'static>) -> Result<Option<&'static [u8]>> {
    let own = text.clone();
    // An old value that cannot be read does not count as a line.
    scene.call.work(text.size() > LONG, SlowWork::FindLine(text.clone()), move || Ok(read_ending(&own).unwrap_or(None)))
}

/// A line is UTF-8 with no control character except tab, because binary formats with short fields are often valid
/// UTF-8.
fn read_ending(text: &Text<'_>) -> rdb::Result<Option<&'static [u8]>> {
    let not_a_line = || rdb::Error::invalid("it is not one line");
    // The last bytes so far, which may be the line's ending or the start of a character.
    let mut undecided = Vec::new();
    text.pieces(&mut |piece| {
        undecided.extend_from_slice(piece);
        let valid = undecided.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let line = valid.bytes().take_while(|byte| *byte == b'\t' || !byte.is_ascii_control()).count();
        undecided.drain(..line);
        if undecided.len() < 4 { Ok(()) } else { Err(not_a_line()) }
    })?;
    Ok([&b""[..], b"\n", b"\r\n"].into_iter().find(|ending| *ending == undecided))
}

fn without_last(scene: Scene<'_>, content: &Text<'static>, count: usize) -> Result<Text<'static>> {
    let size = content.size() - count as u64;
    if size <= LONG {
        return Ok(content.load()?[..size as usize].to_vec().into());
    }
    let mut pages = Pages::of(content, &scene.data.meter)?;
    Arc::make_mut(&mut pages).resize(size)?;
    Ok(Text::Paged(pages))
}

/// Records what the rules did. Call this once the file has been given the value that [`value_of`] returned.
pub(crate) fn conclude(plan: &mut Plan<'_>, file: Node, action: NewlineAction) -> Result<()> {
    match action {
        NewlineAction::Unchanged => {}
        NewlineAction::ReplacesNoLine => plan.replaces_no_line = true,
        NewlineAction::Ambiguous => plan.warn(format!("{}: {AMBIGUOUS}", plan.scene().path_of(file))),
        NewlineAction::Dropped(ending) => {
            let plain = plain_of(file);
            let (value, writer) = (plan.scene().content(plain)?, plan.call.caller.pid);
            plan.entries.dropped_newlines.insert(plain, DroppedNewline { ending, value, writer });
            return Ok(());
        }
    }
    plan.entries.dropped_newlines.remove(&plain_of(file));
    Ok(())
}

/// The newline that was dropped when the file was last written, unless its value has changed since.
pub(crate) fn dropped_from(scene: Scene<'_>, file: Node) -> Result<Option<DroppedNewline>> {
    let plain = plain_of(file);
    let Some(dropped) = scene.entries.dropped_newlines.get(&plain) else { return Ok(None) };
    Ok(scene.content(plain)?.is_plainly_same(&dropped.value).then(|| dropped.clone()))
}

fn ends_in_newline(content: &Text<'_>) -> bool {
    match content {
        Text::Paged(pages) => pages.size() > 0 && pages.piece_at(pages.size() - 1).starts_with(b"\n"),
        _ => content.held().is_some_and(|bytes| bytes.ends_with(b"\n")),
    }
}

/// Returns the old value if the new one equals it, so that the write is no edit. The store compares only short values.
fn old_if_same(scene: Scene<'_>, new: Text<'static>, old: Option<Text<'static>>) -> Result<Text<'static>> {
    let Some(old) = old else { return Ok(new) };
    if old.size() != new.size() || (old.held().is_some() && new.held().is_some()) || old.is(&new) {
        return Ok(new);
    }
    let (a, b) = (old.clone(), new.clone());
    // An old value that cannot be read counts as different.
    let is_same =
        scene.call.slowly(SlowWork::Compare(old.clone(), new.clone()), move || Ok(a.same(&b).unwrap_or(false)))?;
    Ok(if is_same { old } else { new })
}
