//! `rdbfs grep`.

use std::ffi::OsString;
use std::path::Path;

use clap::Args;

use crate::cli::conclude::conclude;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{DumpArguments, open};
use crate::cli::reading::{matched, printing};
use crate::cli::terminal::{tell, warn_of_all};
use crate::commands::grep;
use crate::failure::{Failure, Result};
use crate::server::access::is_server_url;
use crate::source::{archive, secrets};
use crate::sys::filesystem::is_object_url;
use crate::text::pattern::GrepPattern;

#[derive(Args)]
pub(crate) struct Arguments {
    /// A regular expression, in the syntax of Rust's regex crate
    pub(crate) pattern: OsString,
    /// Take the pattern as plain text
    #[arg(long, short = 'F')]
    pub(crate) fixed_strings: bool,
    /// Ignore letter case
    #[arg(long, short)]
    pub(crate) ignore_case: bool,
    /// Print each key once, not each element
    #[arg(long, short = 'l')]
    pub(crate) keys: bool,
    /// Search only the stored bytes, and not inside compression, base64 or serialisation
    #[arg(long, overrides_with = "decode", conflicts_with = "rules")]
    pub(crate) no_decode: bool,
    /// The opposite of --no-decode, and the default
    #[arg(long, overrides_with = "no_decode")]
    decode: bool,
    #[command(flatten)]
    decoders: DecoderArguments,
    /// Also print the path of each value that is neither plain text nor decoded
    #[arg(long)]
    pub(crate) match_opaque: bool,
    #[command(flatten)]
    pub(crate) dump: DumpArguments,
}

fn is_url(word: &Path) -> bool {
    is_object_url(word) || is_server_url(word)
}

/// The other commands take the dump first, so that order is accepted here too. A first word that is a URL always stays the
/// pattern, so that a search for a link never sends a request to it.
fn has_dump_first(first: &Path, second: &Path) -> bool {
    let is_stored =
        |word: &Path| word == Path::new("-") || word.exists() || (!is_url(word) && archive::around(word).is_some());
    if is_url(second) {
        // A pattern such as `.` or `cart` may also be the name of a directory.
        let is_named_as_backup = first.components().count() > 1 || first.extension().is_some();
        return first == Path::new("-") || (is_stored(first) && is_named_as_backup);
    }
    !is_stored(second) && is_stored(first)
}

pub(crate) fn run(mut grep: Arguments) -> Result<()> {
    if has_dump_first(Path::new(&grep.pattern), &grep.dump.path) {
        let pattern =
            if is_url(&grep.dump.path) { secrets::reveal(&grep.dump.path).into() } else { grep.dump.path.into() };
        grep.dump.path = std::mem::replace(&mut grep.pattern, pattern).into();
    }
    let pattern = grep
        .pattern
        .to_str()
        .ok_or_else(|| Failure::usage("the pattern is not UTF-8; write other bytes as (?-u:\\xFF)"))?;
    let pattern = GrepPattern::new(pattern, grep.fixed_strings, grep.ignore_case).map_err(|error| {
        let why = error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned();
        Failure::usage(format!("the pattern is not a regular expression ({why}); -F takes it as plain text"))
    })?;
    let matcher = grep::Matcher {
        pattern,
        decodes: !grep.no_decode,
        rules: grep.decoders.rules,
        matches_opaque: grep.match_opaque,
    };
    let search = grep::Grep { matcher, keys_only: grep.keys };
    let (path, selector) = (&grep.dump.path, grep.dump.selector()?);
    let dataset = open(path, &grep.dump.reading, &selector)?;
    let matches = printing(path, &dataset, &selector, true, |out| search.run(&dataset, &selector, out))?;
    conclude(matches, |matches, _| {
        warn_of_all(&matches.hidden);
        for warning in matches.opaque.warnings(&search.matcher) {
            tell(format!("warning: {warning}"));
        }
        matched(matches.paths > 0 || !matches.hidden.is_empty())
    })
}
