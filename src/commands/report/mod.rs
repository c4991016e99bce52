//! `report`: the biggest, hottest and idlest keys, and totals by prefix, type and time to expiry.

mod census;
pub(crate) mod folded;
pub(crate) mod growth;
pub(crate) mod html;
mod key_changes;
mod maps;
mod model;
pub(crate) mod ncdu;
mod prefixes;
mod ranking;
pub(crate) mod shrinkage;
pub(crate) mod table;
mod totals;
mod treemap;
pub(crate) mod trend;

use crate::dataset::Dataset;
use crate::dataset::scan::{Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::{Gaps, WithGaps};
use crate::rdb::{Record, Result};
use crate::source::input::Input;
use census::{Census, Counting, RunCensus};
pub(crate) use model::{MemoryCaveat, Report, ReportOptions};

/// Whether a slot size hint precedes the dump's first key, as in a cluster from Redis 7.4 or Valkey 8.0 on. Damage is
/// ignored here, because the main pass reports it.
fn has_slot_hints(input: &Input) -> Result<bool> {
    let mut walker = input.walker()?;
    loop {
        match walker.advance() {
            Ok(record) if record.is_slot_hint() => return Ok(true),
            Ok(Record::Key | Record::End { .. }) | Err(_) => return Ok(false),
            Ok(_) => {}
        }
    }
}

pub(crate) fn build(dataset: &Dataset, selector: &Selector, options: &ReportOptions) -> Result<WithGaps<Report>> {
    take_census(dataset, selector, options).map(|(report, gaps)| gaps.with(report))
}

fn take_census(dataset: &Dataset, selector: &Selector, options: &ReportOptions) -> Result<(Report, Gaps)> {
    let formats = dataset.formats()?;
    let format = formats[0];
    let assumptions = &selector.bounds.assumptions;
    let model = assumptions.model(format);
    let mut is_cluster = model.is_cluster();
    for input in dataset.inputs().iter().filter(|_| assumptions.settings.is_none()) {
        is_cluster = is_cluster || has_slot_hints(input)?;
    }
    let counting = Counting::new(selector, options, model, is_cluster && model.has_slot_tables());
    let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, run: &mut RunCensus| {
        let place = [keys.file_number(), keys.node_number()];
        keys.each(|walker| counting.key(walker, place, run))
    };
    let mut census = Census::default();
    // The size of a server's tables depends on all its keys, and a selected key is charged its share of that.
    let gaps = dataset.scan(Scope { reads_all: true, ..Scope::keys(selector) }, work, |piece| {
        if let Piece::Found(run) = piece {
            census.merge(run, &counting);
        }
        Ok(())
    })?;
    let mut report = census.into_report(&counting, format);
    if formats.iter().any(|other| assumptions.model(*other).release != model.release) {
        report.caveats.push(MemoryCaveat::MixedReleases(model.release.to_string()));
    }
    Ok((report, gaps))
}
