//! A report as folded stacks, which flame graph tools read: a line per prefix, with its segments as frames.

use std::fmt::Write;

use super::model::Report;
use super::prefixes::Branch;
use crate::footprint::Measure;
use crate::text::names::printable;

fn push_branch(text: &mut String, stack: &str, branch: &Branch, measure: Measure) {
    if branch.own.keys > 0 {
        let _ =
            writeln!(text, "{} {}", if stack.is_empty() { "(no prefix)" } else { stack }, branch.own.size.by(measure));
    }
    for inner in &branch.branches {
        // A semicolon would end the frame, and a number after a space would be taken for a second size.
        let mut frame = printable(&inner.total.name).replace(';', "%3B");
        if frame.ends_with(|c: char| c.is_ascii_digit() || c == '.' || c == ' ') {
            frame = frame.replace(' ', "%20");
        }
        push_branch(text, &if stack.is_empty() { frame } else { format!("{stack};{frame}") }, inner, measure);
    }
}

pub(crate) fn render(report: &Report) -> String {
    let mut text = String::new();
    push_branch(&mut text, "", &report.tree, report.measure);
    text
}
