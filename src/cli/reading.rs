//! What the commands that read a dataset share: progress, output and hints.

use std::io::Write;
use std::path::Path;

use super::conclude::conclude;
use super::input::{DumpArguments, open};
use super::terminal::{InputProgress, stdout, tell};
use crate::dataset::Dataset;
use crate::dataset::scan::Out;
use crate::dataset::select::{Scope, Selector};
use crate::failure::{Failure, Result, code};
use crate::gaps::Gaps;
use crate::rdb;

/// Runs a job that prints as it reads. What was printed before a failure is still delivered.
pub(crate) fn printing<T>(
    path: &Path,
    dataset: &Dataset,
    selector: &Selector,
    has_names: bool,
    job: impl FnOnce(Out<'_>) -> rdb::Result<T>,
) -> Result<T> {
    let mut out = stdout(has_names)?;
    let _watch = InputProgress::unless_printing("reading", dataset.inputs());
    let result = job(&mut out);
    let flushed = out.flush().map_err(Failure::from);
    let printed = result.map_err(|error| Failure::reading(path, error)).and_then(|value| flushed.and(Ok(value)));
    let value = printed.map_err(|failure| with_known_gaps(failure, &[dataset], selector))?;
    hint_at_patterns(selector);
    Ok(value)
}

/// If a closed pipe has ended a job, reports the gaps that were known at its start, since they affect what was printed.
pub(crate) fn with_known_gaps(failure: Failure, datasets: &[&Dataset], selector: &Selector) -> Failure {
    if failure.code > code::NO_MATCH {
        return failure;
    }
    let mut gaps = Gaps::default();
    for dataset in datasets {
        gaps.merge(dataset.gaps_at_start(Scope::keys(selector)).unwrap_or_default());
    }
    conclude(gaps.with(()), |(), _| Ok(())).err().unwrap_or(failure)
}

/// Opens a dataset for a job that prints when it has read everything.
pub(crate) fn reading<T>(
    dump: &DumpArguments,
    selector: &Selector,
    job: impl FnOnce(&Dataset) -> rdb::Result<T>,
) -> Result<T> {
    let dataset = open(&dump.path, &dump.reading, selector)?;
    let watch = InputProgress::new("reading", dataset.inputs());
    let value = job(&dataset).map_err(|error| Failure::reading(&dump.path, error))?;
    drop(watch);
    hint_at_patterns(selector);
    Ok(value)
}

pub(crate) fn hint_at_patterns(selector: &Selector) {
    for hint in selector.hints() {
        tell(hint);
    }
}

pub(crate) fn print(text: &str) -> Result<()> {
    let mut out = stdout(true)?;
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

pub(crate) fn matched(is_match: bool) -> Result<()> {
    if is_match { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}
