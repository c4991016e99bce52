//! `rdbfs info`.

use crate::cli::conclude::conclude;
use crate::cli::input::DumpArguments;
use crate::cli::reading::{print, reading};
use crate::failure::Result;

pub(crate) fn run(dump: &DumpArguments, json: bool) -> Result<()> {
    let selector = dump.selector()?;
    let summary = reading(dump, &selector, |dataset| dataset.summary(&selector))?;
    conclude(summary, |summary, _| print(&if json { format!("{}\n", summary.json()) } else { summary.to_string() }))
}
