//! `rdbfs ls`.

use crate::cli::conclude::conclude;
use crate::cli::input::{DumpArguments, open};
use crate::cli::reading::{matched, printing};
use crate::commands::ls;
use crate::failure::Result;

pub(crate) fn run(dump: &DumpArguments, long: bool) -> Result<()> {
    let selector = dump.selector()?;
    let dataset = open(&dump.path, &dump.reading, &selector)?;
    let count = printing(&dump.path, &dataset, &selector, true, |out| ls::run(&dataset, &selector, long, out))?;
    conclude(count, |count, _| matched(count > 0 || selector.is_everything()))
}
