//! `rdbfs diff`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::NonEmptyStringValueParser;

use crate::cli::conclude::conclude;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{self, ReadArguments, path_or_url};
use crate::cli::reading::{hint_at_patterns, matched, with_known_gaps};
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::{InputProgress, stdout, tell, warn_of_all};
use crate::commands::diff::{self, Side, recheck};
use crate::commands::segments::Splitter;
use crate::dataset::select::Selector;
use crate::dataset::{Backup, Dataset, OpenOptions};
use crate::failure::{Failure, Result, code};
use crate::server::access::is_server_url;
use crate::server::copy::Wanted;
use crate::sys::thread;
use crate::text::time;

#[derive(Args)]
pub(crate) struct Arguments {
    /// The older dump, a server's URL, or - for standard input
    #[arg(value_parser = path_or_url())]
    pub(crate) first: PathBuf,
    /// The newer dump, or a server's URL
    #[arg(value_parser = path_or_url())]
    pub(crate) second: PathBuf,
    /// Show the old and the new value below each line
    #[arg(long)]
    pub(crate) values: bool,
    /// Compare, and show, what values decode to
    #[arg(long, overrides_with = "no_decode")]
    pub(crate) decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode", conflicts_with = "rules")]
    no_decode: bool,
    #[command(flatten)]
    decoders: DecoderArguments,
    /// Print a JSON record a line
    #[arg(long)]
    pub(crate) json: bool,
    /// Only count the keys that were added, removed and changed, by prefix
    #[arg(long, conflicts_with = "values")]
    pub(crate) stat: bool,
    /// Take two expiries for the same if they are at most this far apart, such as 5s
    #[arg(long, value_name = "TIME", value_parser = tolerance)]
    ttl_tolerance: Option<u64>,
    /// How many segments of a name make its prefix
    #[arg(long, value_name = "N", default_value_t = 2, requires = "stat")]
    pub(crate) depth: usize,
    /// What separates the segments of a name; may be repeated [default: a colon, and the sign before an ID at the end]
    #[arg(long, value_name = "TEXT", requires = "stat", value_parser = NonEmptyStringValueParser::new())]
    pub(crate) separator: Vec<String>,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

fn tolerance(text: &str) -> std::result::Result<u64, &'static str> {
    let ms = if text == "0" { Some(0) } else { time::parse_distance(&text.trim().to_ascii_uppercase()) };
    ms.map(i64::unsigned_abs).ok_or("give a whole number and one of ms, s, m, h, d or w, such as 5s")
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let (first, second, reading) = (arguments.first.as_path(), arguments.second.as_path(), &arguments.reading);
    let options = diff::DiffOptions {
        decodes: arguments.decode || arguments.decoders.are_given(),
        rules: &arguments.decoders.rules,
        shows_values: arguments.values,
        is_json: arguments.json,
        stat: arguments.stat.then(|| Splitter::new(&arguments.separator, arguments.depth)),
        ttl_tolerance: arguments.ttl_tolerance.unwrap_or(0),
        ..diff::DiffOptions::default()
    };
    if first == second && first == Path::new("-") {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let mut selector = arguments.select.selector(&[first, second])?;
    let is_narrowed = !selector.is_everything();
    let [first_dataset, second_dataset] = open_pair([first, second], reading, &selector)?;
    let mut out = stdout(true)?;
    let _watch =
        InputProgress::unless_printing("comparing", [first_dataset.inputs(), second_dataset.inputs()].concat());
    let datasets = [&first_dataset, &second_dataset];
    let has_server = is_server_url(first) || is_server_url(second);
    let compared = if has_server {
        // A server has dropped what has expired, which is no difference.
        if !arguments.select.says_what_of_expired() {
            selector.keeps_records = selector.is_everything();
            selector.expired = Some(false);
        }
        selector.now = time::now_ms();
        let copy_again = &|wanted: &Wanted| copy_again([first, second], reading, wanted);
        recheck::run((datasets.map(Dataset::clone), [first, second]), &mut selector, &options, copy_again, &mut out)
    } else {
        diff::run(datasets, [first, second], &selector, &options, &mut out)
    };
    let flushed = out.flush().map_err(|error| diff::DiffError { side: Side::First, error: error.into() });
    let compared =
        compared.and_then(|compared| flushed.and(Ok(compared))).map_err(|diff::DiffError { side, error }| {
            let mut failure = Failure::reading(if matches!(side, Side::First) { first } else { second }, error);
            // A pipe can only have closed while a difference was being written, so the dumps differ.
            failure.code = failure.code.max(code::NO_MATCH);
            with_known_gaps(failure, &datasets, &selector)
        })?;
    conclude(compared, |diff::Compared { differences, warnings, has_keys, .. }, _| {
        if !has_keys && is_narrowed {
            tell("warning: no key on either side matches the selectors, so none was compared");
        }
        warn_of_all(&warnings);
        // A second look has replaced the user's list of keys with its own.
        selector.listed.take_if(|_| has_server);
        hint_at_patterns(&selector);
        matched(differences == 0)
    })
}

/// Fetches some keys from the sides that are servers, at the same time.
fn copy_again(
    paths: [&Path; 2],
    reading: &ReadArguments,
    wanted: &Wanted,
) -> std::result::Result<[Option<Dataset>; 2], diff::DiffError> {
    let copy = |(side, path): (Side, &Path)| {
        if !is_server_url(path) {
            return Ok(None);
        }
        let failed = |error| diff::DiffError { side, error };
        let location = reading
            .server
            .copy(path, wanted.clone())
            .map_err(|failure| failed(io::Error::other(failure.message).into()))?;
        let options = OpenOptions::default();
        Backup::find(&location, &options).and_then(|copy| copy.load(&options, &mut |_| {})).map(Some).map_err(failed)
    };
    let sides = vec![(Side::First, paths[0]), (Side::Second, paths[1])];
    let mut copies = thread::map_in_parallel("copy", 2, sides, copy, &mut |_| {});
    Ok([copies.remove(0)?, copies.remove(0)?])
}

/// Opens both inputs. If both are AOFs, `--before` and `--skip` apply only to the first, so that an AOF can be compared
/// with its own past.
pub(super) fn open_pair(paths: [&Path; 2], reading: &ReadArguments, selector: &Selector) -> Result<[Dataset; 2]> {
    let options = reading.options();
    let find = |path: &Path| input::find(&input::locate(path, &reading.server, || selector.wanted())?, &options);
    // Open a file first, so that no server is copied in vain.
    let backups = if is_server_url(paths[0]) && !is_server_url(paths[1]) {
        let second = find(paths[1])?;
        [find(paths[0])?, second]
    } else {
        [find(paths[0])?, find(paths[1])?]
    };
    let mut second_options = options.clone();
    let cut_short = usize::from(backups[0].logs().is_empty() && !backups[1].logs().is_empty());
    if cut_short == 0 {
        (second_options.replay.before, second_options.replay.skips) = (None, Vec::new());
    }
    input::check_fit(paths[cut_short], &backups[cut_short], &options.replay)?;
    Ok([input::load(paths[0], &backups[0], &options)?, input::load(paths[1], &backups[1], &second_options)?])
}
