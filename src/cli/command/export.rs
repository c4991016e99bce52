//! `rdbfs export`.

use clap::{Args, ValueEnum};

use crate::cli::conclude::conclude;
use crate::cli::estimate::Estimate;
use crate::cli::input::{DumpArguments, open};
use crate::cli::offered;
use crate::cli::reading::{matched, printing};
use crate::cli::terminal::{tell, warn_of_all};
use crate::commands::csv::{self, CsvColumn};
use crate::commands::export;
use crate::commands::exported::Exported;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result, code};
use crate::rdb::release::DEFAULT_DATABASES;
use crate::text::scalar::counted;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum ExportFormat {
    Jsonl,
    Resp,
    Csv,
}

#[derive(Args)]
pub(crate) struct Arguments {
    /// What to write
    #[arg(long, value_enum, default_value_t = ExportFormat::Jsonl)]
    pub(crate) format: ExportFormat,
    /// For resp, the server's `databases` setting, or 1 for a cluster; keys of higher dbs cannot land in another
    #[arg(long, value_name = "N", default_value_t = DEFAULT_DATABASES, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) databases: u32,
    /// For csv, the columns to write [default: all before memory]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = offered::columns())]
    pub(crate) columns: Vec<CsvColumn>,
    #[command(flatten)]
    pub(crate) estimate: Estimate,
    #[command(flatten)]
    pub(crate) dump: DumpArguments,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { format, databases, columns, estimate, dump } = arguments;
    let form = match format {
        ExportFormat::Csv if columns.is_empty() => export::ExportTarget::Csv(csv::CsvColumn::DEFAULT),
        ExportFormat::Csv => export::ExportTarget::Csv(columns),
        _ if !columns.is_empty() => return Err(Failure::usage("--columns goes with --format csv")),
        ExportFormat::Jsonl => export::ExportTarget::Jsonl,
        ExportFormat::Resp => export::ExportTarget::Resp(*databases),
    };
    let selector = estimate.selector(dump)?;
    if estimate.is_given() && !columns.contains(&csv::CsvColumn::Memory) && selector.bounds.sizes.is_none() {
        let why = "--for and --config only say whose memory the column `memory` and the size selectors mean";
        return Err(Failure::usage(why).advise("`rdbfs convert --to` writes for another server"));
    }
    let has_names = !matches!(form, export::ExportTarget::Resp(_));
    let dataset = open(&dump.path, &dump.reading, &selector)?;
    let exported =
        printing(&dump.path, &dataset, &selector, has_names, |out| export::run(&dataset, &selector, form, out))?;
    conclude(exported, |exported, _| end_export(&exported, &selector))
}

fn end_export(exported: &Exported, selector: &Selector) -> Result<()> {
    warn_of_all(&exported.warnings);
    if exported.skipped > 0 {
        tell(format!(
            "warning: left out {} that expired already, since sending an expired key deletes the server's key of that \
             name; to send them, first remove the expiries with `rdbfs convert --clear-expiries`",
            counted(exported.skipped, "key")
        ));
    }
    if exported.skipped > 0 && (exported.keys == 0 || selector.is_exact()) {
        return matched(false);
    }
    let is_match = exported.keys > 0 || selector.is_everything();
    if is_match {
        Ok(())
    } else {
        Err(Failure::new(code::NO_MATCH, "no key matches; --key takes a pattern for the name alone, as KEYS does"))
    }
}
