//! A report in the export format of `ncdu`: a directory per prefix. Its biggest keys are files, and one more file
//! stands for the others.

use serde_json::{Value, json};

use super::model::Report;
use super::prefixes::Branch;
use crate::text::names::printable;
use crate::text::scalar::counted;

fn file(name: &str, size: u64) -> Value {
    json!({"name": printable(name), "asize": size, "dsize": size})
}

/// Returns a directory in the form that `ncdu` expects: an array of its own entry, followed by its contents.
fn directory(report: &Report, name: &str, branch: &Branch) -> Value {
    let mut entries = vec![json!({"name": printable(name)})];
    for inner in &branch.branches {
        entries.push(directory(report, &inner.total.name, inner));
    }
    let mut rest = branch.own.size.by(report.measure);
    for key in branch.ranked.iter().map(|rank| &report.biggest[*rank]) {
        let size = key.size.by(report.measure);
        entries.push(file(&key.path.replacen('/', " ", 1), size));
        rest = rest.saturating_sub(size);
    }
    let others = branch.own.keys - branch.ranked.len() as u64;
    if others > 0 {
        let noun = if branch.ranked.is_empty() { "key" } else { "smaller key" };
        entries.push(file(&format!("({})", counted(others, noun)), rest));
    }
    entries.into()
}

pub(crate) fn render(report: &Report, title: &str) -> String {
    let about = json!({"progname": "rdbfs", "progver": env!("CARGO_PKG_VERSION")});
    format!("{}\n", json!([1, 0, about, directory(report, &format!("/{title}"), &report.tree)]))
}
