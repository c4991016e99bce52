//! `rdbfs diff`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::NonEmptyStringValueParser;

use crate::cli::conclude::conclude;
use crate::cli::input::{self, ReadArguments};
use crate::cli::reading::{hint_at_patterns, matched, with_known_gaps};
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::{InputProgress, stdout, warn_of_all};
use crate::commands::diff::{self, Side};
use crate::commands::segments::Splitter;
use crate::dataset::Dataset;
use crate::failure::{Failure, Result, code};

#[derive(Args)]
pub(crate) struct Arguments {
    /// The older dump, or - for standard input
    pub(crate) first: PathBuf,
    /// The newer dump
    pub(crate) second: PathBuf,
    /// Show the old and the new value below each line
    #[arg(long)]
    pub(crate) values: bool,
    /// Compare, and show, what values decode to
    #[arg(long, overrides_with = "no_decode")]
    pub(crate) decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode")]
    no_decode: bool,
    /// Print a JSON record a line
    #[arg(long)]
    pub(crate) json: bool,
    /// Only count the keys that were added, removed and changed, by prefix
    #[arg(long, conflicts_with = "values")]
    pub(crate) stat: bool,
    /// How many segments of a name make its prefix
    #[arg(long, value_name = "N", default_value_t = 2, requires = "stat")]
    pub(crate) depth: usize,
    /// What separates the segments of a name
    #[arg(long, value_name = "TEXT", default_value = ":", requires = "stat", value_parser = NonEmptyStringValueParser::new())]
    pub(crate) separator: String,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let (first, second, reading) = (arguments.first.as_path(), arguments.second.as_path(), &arguments.reading);
    let options = diff::DiffOptions {
        decodes: arguments.decode,
        shows_values: arguments.values,
        is_json: arguments.json,
        stat: arguments.stat.then(|| Splitter::new(arguments.separator.as_bytes(), arguments.depth)),
        element: None,
        stamp: None,
    };
    if first == second && first == Path::new("-") {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let selector = arguments.select.selector(&[first, second])?;
    let [first_dataset, second_dataset] = open_pair([first, second], reading)?;
    let mut out = stdout(true)?;
    let _watch =
        InputProgress::unless_printing("comparing", [first_dataset.inputs(), second_dataset.inputs()].concat());
    let datasets = [&first_dataset, &second_dataset];
    let compared = diff::run(datasets, [first, second], &selector, &options, &mut out);
    let flushed = out.flush().map_err(|error| diff::DiffError { side: Side::First, error: error.into() });
    let compared =
        compared.and_then(|compared| flushed.and(Ok(compared))).map_err(|diff::DiffError { side, error }| {
            let mut failure = Failure::reading(if matches!(side, Side::First) { first } else { second }, error);
            // A pipe can only have closed while a difference was being written, so the dumps differ.
            failure.code = failure.code.max(code::NO_MATCH);
            with_known_gaps(failure, &datasets, &selector)
        })?;
    conclude(compared, |diff::Compared { differences, warnings }, _| {
        warn_of_all(&warnings);
        hint_at_patterns(&selector);
        matched(differences == 0)
    })
}

/// Opens both inputs. If both are AOFs, `--before` and `--skip` apply only to the first, so that an AOF can be compared
/// with its own past.
pub(super) fn open_pair(paths: [&Path; 2], reading: &ReadArguments) -> Result<[Dataset; 2]> {
    let options = reading.options();
    let backups = [input::find(paths[0], &options)?, input::find(paths[1], &options)?];
    let mut second_options = options.clone();
    let cut_short = usize::from(backups[0].logs().is_empty() && !backups[1].logs().is_empty());
    if cut_short == 0 {
        (second_options.replay.before, second_options.replay.skips) = (None, Vec::new());
    }
    input::check_fit(paths[cut_short], &backups[cut_short], &options.replay)?;
    Ok([input::load(paths[0], &backups[0], &options)?, input::load(paths[1], &backups[1], &second_options)?])
}
