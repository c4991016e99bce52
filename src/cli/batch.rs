//! The commands that read a dump without a mount.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::args::{self, Dump, ExportFormat};
use super::conclude::conclude;
use super::replay::{self, open};
use super::terminal::{Watch, show, stdout, tell};
use crate::commands::diff::{self, Side};
use crate::commands::get::{self, Form, Lookup};
use crate::commands::segments::Splitter;
use crate::commands::{csv, export, grep, ls};
use crate::dataset::Dataset;
use crate::dataset::scan::Out;
use crate::dataset::select::{ExactName, Selector};
use crate::failure::{Failure, Result, code};
use crate::rdb;
use crate::text::names::{self, Ident};
use crate::text::pattern::Pattern;
use crate::text::scalar::counted;
use crate::text::time;

/// Runs a job that prints as it reads. What was printed before a failure is still delivered.
fn printing<T>(
    path: &Path,
    dataset: &Dataset,
    selector: &Selector,
    has_names: bool,
    job: impl FnOnce(Out<'_>) -> rdb::Result<T>,
) -> Result<T> {
    let mut out = stdout(has_names)?;
    let _watch = Watch::unless_printing("reading", dataset.inputs());
    let result = job(&mut out);
    let flushed = out.flush();
    let value = result.map_err(|error| Failure::reading(path, error))?;
    flushed?;
    hint_at_patterns(selector);
    Ok(value)
}

/// Opens a dataset for a job that prints when it has read everything.
pub fn reading<T>(dump: &Dump, selector: &Selector, job: impl FnOnce(&Dataset) -> rdb::Result<T>) -> Result<T> {
    let dataset = open(&dump.path, &dump.reading)?;
    let watch = Watch::new("reading", dataset.inputs());
    let value = job(&dataset).map_err(|error| Failure::reading(&dump.path, error))?;
    drop(watch);
    hint_at_patterns(selector);
    Ok(value)
}

pub fn hint_at_patterns(selector: &Selector) {
    for hint in selector.hints() {
        tell(hint);
    }
}

pub fn print(text: &str) -> Result<()> {
    let mut out = stdout(true)?;
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

fn matched(is_match: bool) -> Result<()> {
    if is_match { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}

pub fn info(dump: &Dump, json: bool) -> Result<()> {
    let selector = dump.selector()?;
    let summary = reading(dump, &selector, |dataset| dataset.summary(&selector))?;
    conclude(summary, |summary, _| print(&if json { format!("{}\n", summary.json()) } else { summary.to_string() }))
}

pub fn list(dump: &Dump, long: bool) -> Result<()> {
    let selector = dump.selector()?;
    let dataset = open(&dump.path, &dump.reading)?;
    let count = printing(&dump.path, &dataset, &selector, true, |out| ls::run(&dataset, &selector, long, out))?;
    conclude(count, |count, _| matched(count > 0 || selector.is_everything()))
}

/// Parses `dbN/key` or `dbN/key/element`.
fn parse_path(path: &[u8]) -> Option<(ExactName, Option<Vec<u8>>)> {
    let mut parts = path.splitn(3, |byte| *byte == b'/');
    let key = ExactName { db: Some(names::parse_db(parts.next()?)?), ident: names::parse(parts.next()?)? };
    Some((key, parts.next().map(<[u8]>::to_vec)))
}

pub fn get(get: &args::Get) -> Result<()> {
    if get.select.keys_from.is_some() {
        return Err(Failure::usage("get prints one value").advise("`rdbfs export --keys-from` prints many"));
    }
    let name = get.name.as_ref().map(|name| name.as_bytes());
    // With --db, a name that looks like a path is a key's name all the same.
    let as_path = if get.select.db.is_empty() { name.and_then(parse_path) } else { None };
    let (named, mut element) = match as_path {
        Some((key, element)) => (Some(key), element),
        None => (name.map(|name| ExactName { db: None, ident: Ident::of_bytes(name) }), None),
    };
    if let Some(given) = &get.element {
        element = Some(names::file_name(given.as_bytes()).as_bytes().to_vec());
    }
    let form = if get.json {
        Form::Json
    } else if get.dump {
        Form::Dump
    } else if get.decode {
        Form::Decoded
    } else {
        Form::Plain
    };
    if matches!(form, Form::Json | Form::Dump) && element.is_some() {
        return Err(Failure::usage("--json and --dump print a whole key, not one element"));
    }
    let selector = Selector { named, ..get.select.selector(&[&get.path])? };
    let dataset = open(&get.path, &get.reading)?;
    let got = printing(&get.path, &dataset, &selector, form != Form::Dump, |out| {
        get::get(&dataset, &selector, element.as_deref(), form, out)
    })?;
    conclude(got, |got, _| {
        if got.lookup == Lookup::Missing {
            let what = if element.is_some() { "key or element" } else { "key" };
            return Err(Failure::new(code::NO_MATCH, format!("{} has no such {what}", get.path.display())));
        }
        if let Some((what, ms)) = got.expired {
            tell(format!("warning: {what} expired at {}, so a server would not load it", time::format(ms)));
        }
        Ok(())
    })
}

pub fn grep(mut grep: args::Grep) -> Result<()> {
    // The other commands take the dump first, so people do that here too.
    let is_input = |path: &Path| path == Path::new("-") || path.exists();
    if !is_input(&grep.dump.path) && is_input(Path::new(&grep.pattern)) {
        std::mem::swap(&mut grep.pattern, grep.dump.path.as_mut_os_string());
    }
    let pattern = grep
        .pattern
        .to_str()
        .ok_or_else(|| Failure::usage("the pattern is not UTF-8; write other bytes as (?-u:\\xFF)"))?;
    let pattern = Pattern::new(pattern, grep.fixed_strings, grep.ignore_case).map_err(|error| {
        let why = error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned();
        Failure::usage(format!("the pattern is not a regular expression ({why}); -F takes it as plain text"))
    })?;
    let matcher = grep::Matcher { pattern, decodes: !grep.no_decode, matches_opaque: grep.match_opaque };
    let search = grep::Search { matcher, keys_only: grep.keys };
    let (path, selector) = (&grep.dump.path, grep.dump.selector()?);
    let dataset = open(path, &grep.dump.reading)?;
    let matches = printing(path, &dataset, &selector, true, |out| search.run(&dataset, &selector, out))?;
    conclude(matches, |matches, _| {
        show(&matches.hidden);
        for warning in matches.opaque.warnings(&search.matcher) {
            tell(format!("warning: {warning}"));
        }
        matched(matches.paths > 0 || !matches.hidden.is_empty())
    })
}

pub fn export(arguments: &args::Export) -> Result<()> {
    let args::Export { format, databases, columns, estimate, dump } = arguments;
    let form = match format {
        ExportFormat::Csv if columns.is_empty() => export::Form::Csv(csv::Column::DEFAULT),
        ExportFormat::Csv => export::Form::Csv(columns),
        _ if !columns.is_empty() => return Err(Failure::usage("--columns goes with --format csv")),
        ExportFormat::Jsonl => export::Form::Jsonl,
        ExportFormat::Resp => export::Form::Resp(*databases),
    };
    let selector = estimate.selector(dump)?;
    if estimate.is_given() && !columns.contains(&csv::Column::Memory) && selector.bounds.sizes.is_none() {
        let why = "--for and --config only say whose memory the column `memory` and the size selectors mean";
        return Err(Failure::usage(why).advise("`rdbfs convert --to` writes for another server"));
    }
    let has_names = !matches!(form, export::Form::Resp(_));
    let dataset = open(&dump.path, &dump.reading)?;
    let exported =
        printing(&dump.path, &dataset, &selector, has_names, |out| export::run(&dataset, &selector, form, out))?;
    conclude(exported, |exported, _| end_export(&exported, &selector))
}

fn end_export(exported: &export::Exported, selector: &Selector) -> Result<()> {
    show(&exported.warnings);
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

pub fn diff(arguments: &args::Diff) -> Result<()> {
    let (first, second, reading) = (arguments.first.as_path(), arguments.second.as_path(), &arguments.reading);
    let options = diff::Options {
        decodes: arguments.decode,
        shows_values: arguments.values,
        is_json: arguments.json,
        stat: arguments.stat.then(|| Splitter::new(arguments.separator.as_bytes(), arguments.depth)),
    };
    if first == second && first == Path::new("-") {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let selector = arguments.select.selector(&[first, second])?;
    let [first_dataset, second_dataset] = open_pair([first, second], reading)?;
    let mut out = stdout(true)?;
    let _watch = Watch::unless_printing("comparing", [first_dataset.inputs(), second_dataset.inputs()].concat());
    let compared = match diff::run([&first_dataset, &second_dataset], [first, second], &selector, &options, &mut out) {
        Ok(compared) => match out.flush() {
            Ok(()) => Ok(compared),
            Err(error) => Err(Failure::reading(first, error.into())),
        },
        Err(diff::Failed { side: Side::First, error }) => Err(Failure::reading(first, error)),
        Err(diff::Failed { side: Side::Second, error }) => Err(Failure::reading(second, error)),
    };
    match compared {
        // Only a difference is ever written.
        Err(closed_pipe) if closed_pipe.code == code::DONE => matched(false),
        compared => conclude(compared?, |diff::Compared { differences, warnings }, _| {
            show(&warnings);
            hint_at_patterns(&selector);
            matched(differences == 0)
        }),
    }
}

/// Of two AOFs only the first is cut short, so that an AOF can be compared with its own past.
fn open_pair(paths: [&Path; 2], reading: &args::Reading) -> Result<[Dataset; 2]> {
    let options = reading.options();
    let backups = [replay::find(paths[0], &options)?, replay::find(paths[1], &options)?];
    let mut second_options = options.clone();
    let cut_short = usize::from(backups[0].logs().is_empty() && !backups[1].logs().is_empty());
    if cut_short == 0 {
        (second_options.replay.before, second_options.replay.skips) = (None, Vec::new());
    }
    replay::check_fit(paths[cut_short], &backups[cut_short], &options.replay)?;
    Ok([replay::load(paths[0], &backups[0], &options)?, replay::load(paths[1], &backups[1], &second_options)?])
}
