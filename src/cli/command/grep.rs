//! `rdbfs grep`.

use std::ffi::OsString;
use std::path::Path;

use clap::Args;

use crate::cli::conclude::conclude;
use crate::cli::input::{DumpArguments, open};
use crate::cli::reading::{matched, printing};
use crate::cli::terminal::{tell, warn_of_all};
use crate::commands::grep;
use crate::failure::{Failure, Result};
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
    /// Search only the stored bytes, and not inside compression, base64, MessagePack, pickle or PHP's serialisation
    #[arg(long, overrides_with = "decode")]
    pub(crate) no_decode: bool,
    /// The opposite of --no-decode, and the default
    #[arg(long, overrides_with = "no_decode")]
    decode: bool,
    /// Also print the path of each value that cannot be seen into
    #[arg(long)]
    pub(crate) match_opaque: bool,
    #[command(flatten)]
    pub(crate) dump: DumpArguments,
}

pub(crate) fn run(mut grep: Arguments) -> Result<()> {
    // The other commands take the dump first, so accept that order here too.
    let is_input = |path: &Path| path == Path::new("-") || path.exists();
    if !is_input(&grep.dump.path) && is_input(Path::new(&grep.pattern)) {
        std::mem::swap(&mut grep.pattern, grep.dump.path.as_mut_os_string());
    }
    let pattern = grep
        .pattern
        .to_str()
        .ok_or_else(|| Failure::usage("the pattern is not UTF-8; write other bytes as (?-u:\\xFF)"))?;
    let pattern = GrepPattern::new(pattern, grep.fixed_strings, grep.ignore_case).map_err(|error| {
        let why = error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned();
        Failure::usage(format!("the pattern is not a regular expression ({why}); -F takes it as plain text"))
    })?;
    let matcher = grep::Matcher { pattern, decodes: !grep.no_decode, matches_opaque: grep.match_opaque };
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
