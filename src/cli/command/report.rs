//! `rdbfs report`.

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};

use crate::cli::conclude::conclude;
use crate::cli::estimate::Estimate;
use crate::cli::input::DumpArguments;
use crate::cli::reading::{print, reading};
use crate::cli::terminal::tell;
use crate::commands::report::{self, folded, html, ncdu, table};
use crate::failure::Result;
use crate::footprint::Measure;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum ReportFormat {
    Table,
    Json,
    /// A page with a treemap
    Html,
    /// For `ncdu -f`
    Ncdu,
    /// For flame graphs
    Folded,
}

#[derive(Args)]
pub(crate) struct Arguments {
    /// What to write
    #[arg(long, value_enum, default_value_t = ReportFormat::Table, default_value_ifs = [("json", "true", "json"), ("html", "true", "html")])]
    pub(crate) format: ReportFormat,
    /// The same as --format json
    #[arg(long, conflicts_with_all = ["format", "html"])]
    json: bool,
    /// The same as --format html
    #[arg(long, conflicts_with = "format")]
    html: bool,
    /// How many keys, and rows of prefixes, to show
    #[arg(long, value_name = "N", default_value_t = 20)]
    pub(crate) top: usize,
    /// How many segments of a name make its prefix [default: 2 in a table or JSON, 6 in a tree]
    #[arg(long, value_name = "N")]
    pub(crate) depth: Option<usize>,
    /// What separates the segments of a name
    #[arg(long, value_name = "TEXT", default_value = ":", value_parser = NonEmptyStringValueParser::new())]
    pub(crate) separator: String,
    /// Let the HTML page name each key's biggest element, as the table does
    #[arg(long)]
    pub(crate) element_names: bool,
    #[command(flatten)]
    pub(crate) estimate: Estimate,
    #[command(flatten)]
    pub(crate) dump: DumpArguments,
}

/// How many segments make a prefix in a row of a table, and how deep a tree of prefixes goes.
const ROW_DEPTH: usize = 2;
const TREE_DEPTH: usize = 6;

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { format, top, depth, separator, estimate, dump, .. } = arguments;
    let has_tree = !matches!(format, ReportFormat::Table | ReportFormat::Json);
    let options = report::ReportOptions {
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

fn print_report(report: report::Report, arguments: &Arguments) -> Result<()> {
    let Arguments { format, top, element_names, dump, .. } = arguments;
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
