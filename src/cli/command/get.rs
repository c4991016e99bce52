//! `rdbfs get`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;

use crate::cli::conclude::conclude;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{ReadArguments, open, path_or_url};
use crate::cli::reading::printing;
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::tell;
use crate::commands::get::{self, GetFormat, Lookup};
use crate::dataset::select::{ExactName, Selector};
use crate::failure::{Failure, Result, code};
use crate::text::names::{self, Ident};
use crate::text::time;

#[derive(Args)]
#[command(mut_arg("keys_from", |flag| flag.hide(true)))]
pub(crate) struct Arguments {
    /// An RDB file, plain or compressed; a directory of shards; an AOF; a server's URL; or - for standard input
    #[arg(value_name = "DUMP", value_parser = path_or_url())]
    pub(crate) path: PathBuf,
    /// A key's name, in the first db that has it; or, without --db, a path such as db0/user:1/name
    #[arg(value_name = "KEY", required_unless_present = "key")]
    pub(crate) name: Option<OsString>,
    /// One field, member, index or entry ID of that key
    #[arg(conflicts_with_all = ["json", "dump"])]
    pub(crate) element: Option<OsString>,
    /// Print the key's JSON record
    #[arg(long, conflicts_with_all = ["dump", "rules"])]
    pub(crate) json: bool,
    /// Print the payload that RESTORE takes
    #[arg(long, conflicts_with = "rules")]
    pub(crate) dump: bool,
    /// Undo compression, base64 and serialisation; a collection is printed as JSON
    #[arg(long, conflicts_with_all = ["json", "dump"], overrides_with = "no_decode")]
    pub(crate) decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode", conflicts_with = "rules")]
    no_decode: bool,
    #[command(flatten)]
    decoders: DecoderArguments,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

/// Parses `dbN/key` or `dbN/key/element`.
fn parse_path(path: &[u8]) -> Option<(ExactName, Option<Vec<u8>>)> {
    let mut parts = path.splitn(3, |byte| *byte == b'/');
    let key = ExactName { db: Some(names::parse_db(parts.next()?)?), ident: names::parse(parts.next()?)? };
    Some((key, parts.next().map(<[u8]>::to_vec)))
}

/// Returns the names that the argument `KEY` may stand for, and the file name of the `ELEMENT`.
pub(super) fn key_and_element(
    [key, element]: [&Option<OsString>; 2],
    select: &SelectArguments,
) -> (Vec<ExactName>, Option<Vec<u8>>) {
    let name = key.as_ref().map(|name| name.as_bytes());
    // With --db, the argument is always a key's name, even if it looks like a path.
    let as_path = if select.db.is_empty() { name.and_then(parse_path) } else { None };
    let (exact, in_path) = match as_path {
        Some((key, element)) => (Some(key), element),
        None => (name.map(|name| ExactName { db: None, ident: Ident::of_bytes(name) }), None),
    };
    let element = element.as_ref().map(|given| names::file_name_bytes(given.as_bytes()).into_owned());
    (exact.map(ExactName::with_java_spellings).unwrap_or_default(), element.or(in_path))
}

pub(crate) fn run(get: &Arguments) -> Result<()> {
    if get.select.keys_from.is_some() {
        return Err(Failure::usage("get prints one value").advise("`rdbfs export --keys-from` prints many"));
    }
    let (one_key, element) = key_and_element([&get.name, &get.element], &get.select);
    let form = if get.json {
        GetFormat::Json
    } else if get.dump {
        GetFormat::Dump
    } else if get.decode || get.decoders.are_given() {
        GetFormat::Decoded
    } else {
        GetFormat::Plain
    };
    if matches!(form, GetFormat::Json | GetFormat::Dump) && element.is_some() {
        return Err(Failure::usage("--json and --dump print a whole key, not one element"));
    }
    let selector = Selector { one_key, ..get.select.selector(&[&get.path])? };
    let dataset = open(&get.path, &get.reading, &selector)?;
    let outcome = printing(&get.path, &dataset, &selector, form != GetFormat::Dump, |out| {
        get::get(&dataset, &selector, element.as_deref(), (form, &get.decoders.rules), out)
    })?;
    conclude(outcome, |outcome, _| {
        if outcome.lookup == Lookup::Missing {
            let what = if element.is_some() { "key or element" } else { "key" };
            return Err(Failure::new(code::NO_MATCH, format!("{} has no such {what}", get.path.display())));
        }
        if outcome.has_unknown_format {
            let hint = if get.decoders.are_given() { "no --decoder matches its key" } else { "--decoder can name one" };
            tell(format!(
                "warning: the value is in no format that rdbfs recognises, so it is printed as stored; {hint}"
            ));
        }
        if let Some((what, ms)) = outcome.expired {
            tell(format!("warning: {what} expired at {}, so a server would not load it", time::format(ms)));
        }
        Ok(())
    })
}
