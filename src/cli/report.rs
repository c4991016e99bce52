//! `rdbfs report`.

use super::args::{self, ReportFormat};
use super::batch::{print, reading};
use super::conclude::conclude;
use super::terminal::tell;
use crate::commands::report::{self, folded, html, ncdu, table};
use crate::failure::Result;
use crate::footprint::Measure;

/// How many segments make a prefix in a row of a table, and how deep a tree of prefixes goes.
const ROW_DEPTH: usize = 2;
const TREE_DEPTH: usize = 6;

pub fn run(arguments: &args::Report) -> Result<()> {
    let args::Report { format, top, depth, separator, estimate, dump, .. } = arguments;
    let has_tree = !matches!(format, ReportFormat::Table | ReportFormat::Json);
    let options = report::Options {
        top: *top,
        row_depth: depth.unwrap_or(ROW_DEPTH),
        tree_depth: depth.unwrap_or(if has_tree { TREE_DEPTH } else { ROW_DEPTH }),
        separator: separator.clone().into(),
        measure: dump.select.measure().unwrap_or_default(),
    };
    let selector = estimate.selector(dump)?;
    let report = reading(dump, &selector, |dataset| report::build(dataset, &selector, &options))?;
    conclude(report, |report, _| print_report(report, arguments))
}

fn print_report(report: report::Report, arguments: &args::Report) -> Result<()> {
    let args::Report { format, top, element_names, dump, .. } = arguments;
    if matches!(format, ReportFormat::Ncdu | ReportFormat::Folded) && report.measure == Measure::Memory {
        for caveat in &report.caveats {
            tell(format!("warning: {caveat}"));
        }
    }
    let title = dump.path.file_name().unwrap_or_default().to_string_lossy();
    print(&match format {
        ReportFormat::Table => table::render(&report, *top),
        ReportFormat::Json => serde_json::to_string(&report).map_err(std::io::Error::from)? + "\n",
        ReportFormat::Html => {
            html::render(&report, &title, table::Detail { rows: *top, element_names: *element_names })
        }
        ReportFormat::Ncdu => ncdu::render(&report, &title),
        ReportFormat::Folded => folded::render(&report),
    })
}
