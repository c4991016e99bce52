//! `rdbfs report`.

use std::path::{Path, PathBuf};

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};
use serde::Serialize;

use super::diff::open_pair;
use super::history::open_timeline;
use crate::cli::conclude::conclude;
use crate::cli::estimate::Estimate;
use crate::cli::input::{DumpArguments, path_or_url};
use crate::cli::reading::{hint_at_patterns, print, reading};
use crate::cli::terminal::{Bar, InputProgress, tell};
use crate::commands::report::table::ReportTable;
use crate::commands::report::{self, folded, growth, html, ncdu, table, trend};
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result};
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
    /// What separates the segments of a name; may be repeated [default: a colon, and the sign before an ID at the end]
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    pub(crate) separator: Vec<String>,
    /// Let the HTML page name each key's biggest element, as the table does
    #[arg(long)]
    pub(crate) element_names: bool,
    /// Rank prefixes and keys by how much they have changed since this older backup
    #[arg(long, value_name = "OLD", value_parser = path_or_url())]
    since: Option<PathBuf>,
    /// Take DUMP for a folder of backups, and show each prefix over time
    #[arg(long, conflicts_with = "since")]
    history: bool,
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
        separators: separator.clone(),
        measure: dump.select.measure().unwrap_or_default(),
    };
    let selector = estimate.selector(dump)?;
    if (arguments.history || arguments.since.is_some()) && matches!(format, ReportFormat::Ncdu | ReportFormat::Folded) {
        return Err(Failure::usage("--since and --history give a table, JSON or HTML"));
    }
    let flat = report::ReportOptions { tree_depth: options.row_depth, separators: separator.clone(), ..options };
    if let Some(old) = &arguments.since {
        return since(old, arguments, &selector, &flat);
    }
    if arguments.history {
        return over_time(arguments, &selector, &flat);
    }
    let report = reading(dump, &selector, |dataset| report::build(dataset, &selector, &options))?;
    conclude(report, |report, _| print_report(report, arguments))
}

fn since(old: &Path, arguments: &Arguments, selector: &Selector, options: &report::ReportOptions) -> Result<()> {
    let paths = [old, &arguments.dump.path];
    if paths == [Path::new("-"); 2] {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let [old, new] = open_pair(paths, &arguments.dump.reading, selector)?;
    let watch = InputProgress::new("reading", [old.inputs(), new.inputs()].concat());
    let growth = growth::build([&old, &new], paths, selector, options);
    drop(watch);
    hint_at_patterns(selector);
    conclude(growth.map_err(|(side, error)| Failure::reading(paths[side], error))?, |growth, _| {
        for caveat in growth
            .caveats
            .iter()
            .filter(|_| options.measure == Measure::Memory && arguments.format != ReportFormat::Json)
        {
            tell(format!("warning: {caveat}"));
        }
        print_comparison(arguments, &growth, [&growth.headline(), ""], growth.tables(arguments.top))
    })
}

fn over_time(arguments: &Arguments, selector: &Selector, options: &report::ReportOptions) -> Result<()> {
    let (folder, mut bar) = (&arguments.dump.path, Bar::new("reading"));
    let (timeline, open_options) = open_timeline(folder, &arguments.dump.reading)?;
    let trend = trend::build(&timeline, (&open_options, &mut |fraction| bar.follow(fraction)), selector, options);
    hint_at_patterns(selector);
    conclude(trend.map_err(|error| Failure::reading(folder, error))?, |trend, _| {
        print_comparison(arguments, &trend, [&trend.headline(), &trend.chart()], trend.tables(arguments.top))
    })
}

fn print_comparison(
    arguments: &Arguments,
    json: &impl Serialize,
    [headline, chart]: [&str; 2],
    tables: Vec<ReportTable>,
) -> Result<()> {
    let title = arguments.dump.path.file_name().unwrap_or_default().to_string_lossy();
    print(&match arguments.format {
        ReportFormat::Json => serde_json::to_string(json).map_err(std::io::Error::from)? + "\n",
        ReportFormat::Html => html::page([&title, headline], [chart, ""], &tables),
        _ => table::text_of(headline, tables),
    })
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
