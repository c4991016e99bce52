//! The commands that read a dump without a mount.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::args::{self, Dump, ExportFormat};
use super::replay::{open, open_pair};
use super::terminal::{Watch, show, stdout, tell};
use crate::commands::diff::{self, Side};
use crate::commands::get::{self, Form, Lookup, Wanted};
use crate::commands::segments::Splitter;
use crate::commands::{csv, export, grep, read};
use crate::dataset::inputs::Inputs;
use crate::dataset::scan::Out;
use crate::dataset::select::Selector;
use crate::dataset::tally::Tally;
use crate::dataset::unknown;
use crate::failure::{Failure, Result, code, input_name};
use crate::rdb;
use crate::text::names::{self, Ident};
use crate::text::pattern::Pattern;
use crate::text::scalar::counted;

/// The exit code tells that the answer is not whole. The keys have been named on opening.
fn fail_for_unknown(path: &Path, inputs: &Inputs, selector: &Selector) -> Result<()> {
    match unknown::count(inputs, selector).map_err(|error| Failure::reading(path, error))? {
        0 if inputs.replayed.as_ref().is_some_and(|replayed| replayed.may_miss_keys) => Err(Failure::refused(format!(
            "not all commands of {} were computed, so any key may be wrong",
            input_name(path)
        ))),
        0 => Ok(()),
        count => Err(Failure::refused(format!(
            "{} of {} could not be read",
            counted(count, "unknown key"),
            input_name(path)
        ))),
    }
}

/// Runs a job that prints as it reads. What was printed before a failure is still delivered.
fn printing<T>(
    path: &Path,
    inputs: &Inputs,
    selector: &Selector,
    has_names: bool,
    job: impl FnOnce(&Inputs, &Selector, Out<'_>) -> rdb::Result<T>,
) -> Result<T> {
    let mut out = stdout(has_names)?;
    let _watch = Watch::unless_printing("reading", inputs.all().to_vec());
    let result = job(inputs, selector, &mut out);
    let flushed = out.flush();
    let value = result.map_err(|error| Failure::reading(path, error))?;
    flushed?;
    hint_at_patterns(selector);
    Ok(value)
}

/// Runs a job that prints when it has read everything.
pub fn reading<T>(
    dump: &Dump,
    selector: &Selector,
    job: impl FnOnce(&Inputs, &Selector) -> rdb::Result<T>,
) -> Result<T> {
    reading_opened(&dump.path, &open(&dump.path, &dump.reading)?, selector, job)
}

pub fn reading_opened<T>(
    path: &Path,
    inputs: &Inputs,
    selector: &Selector,
    job: impl FnOnce(&Inputs, &Selector) -> rdb::Result<T>,
) -> Result<T> {
    let watch = Watch::new("reading", inputs.all().to_vec());
    let value = job(inputs, selector).map_err(|error| Failure::reading(path, error))?;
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

pub fn warn_of_all(warnings: &[String]) {
    for warning in warnings {
        tell(format!("warning: {warning}"));
    }
}

pub fn warn_of(remarks: &Tally) {
    warn_about("", remarks);
}

fn warn_about(subject: &str, remarks: &Tally) {
    for line in remarks.to_string().lines() {
        if line.starts_with(' ') { tell(line) } else { tell(format!("warning: {subject}{line}")) }
    }
}

fn matched(is_match: bool) -> Result<()> {
    if is_match { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}

pub fn info(dump: &Dump, json: bool) -> Result<()> {
    let summary = reading(dump, &dump.selector()?, read::info)?;
    warn_of_all(&summary.warnings());
    print(&if json { format!("{}\n", summary.json()) } else { summary.to_string() })
}

pub fn list(dump: &Dump, long: bool) -> Result<()> {
    let selector = dump.selector()?;
    let inputs = open(&dump.path, &dump.reading)?;
    let found = printing(&dump.path, &inputs, &selector, true, |inputs, selector, out| {
        read::list(inputs, selector, long, out)
    })?;
    warn_of(&found.remarks);
    matched(found.count > 0 || selector.is_everything())
}

/// `dbN/key` or `dbN/key/element`.
fn parse_path(path: &[u8]) -> Option<Wanted> {
    let mut parts = path.splitn(3, |byte| *byte == b'/');
    Some(Wanted {
        db: Some(names::parse_db(parts.next()?)?),
        key: Some(names::parse(parts.next()?)?),
        element: parts.next().map(<[u8]>::to_vec),
    })
}

pub fn get(get: &args::Get) -> Result<()> {
    if get.select.keys_from.is_some() {
        return Err(Failure::usage("get prints one value").advise("`rdbfs export --keys-from` prints many"));
    }
    let name = get.name.as_ref().map(|name| name.as_bytes());
    // With --db, a name that looks like a path is a key's name all the same.
    let as_path = if get.select.db.is_empty() { name.and_then(parse_path) } else { None };
    let mut wanted = as_path.unwrap_or(Wanted { key: name.map(Ident::of_bytes), ..Wanted::default() });
    if let Some(element) = &get.element {
        wanted.element = Some(names::file_name(element.as_bytes()).as_bytes().to_vec());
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
    if matches!(form, Form::Json | Form::Dump) && wanted.element.is_some() {
        return Err(Failure::usage("--json and --dump print a whole key, not one element"));
    }
    let selector = get.select.selector(&[&get.path])?;
    let inputs = open(&get.path, &get.reading)?;
    let got = printing(&get.path, &inputs, &selector, form != Form::Dump, |inputs, selector, out| {
        get::get(inputs, selector, &wanted, form, out)
    })?;
    show(&got.undecoded);
    warn_of_all(&got.remarks);
    if got.lookup == Lookup::Written {
        return Ok(());
    }
    let what = if wanted.element.is_some() { "key or element" } else { "key" };
    Err(Failure::new(code::NO_MATCH, format!("{} has no such {what}", get.path.display())))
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
    let inputs = open(path, &grep.dump.reading)?;
    let matches = printing(path, &inputs, &selector, true, |inputs, selector, out| search.run(inputs, selector, out))?;
    warn_of(&matches.remarks);
    show(&matches.hidden);
    show(&matches.opaque.undecoded);
    for warning in matches.opaque.warnings(&search.matcher) {
        tell(format!("warning: {warning}"));
    }
    fail_for_unknown(path, &inputs, &selector)?;
    matched(matches.paths > 0 || !matches.hidden.is_empty())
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
    let inputs = open(&dump.path, &dump.reading)?;
    let exported = printing(&dump.path, &inputs, &selector, has_names, |inputs, selector, out| {
        export::run(inputs, selector, form, out)
    })?;
    warn_of(&exported.remarks);
    show(&exported.warnings);
    if exported.skipped > 0 {
        tell(format!(
            "warning: left out {} that expired already, since sending an expired key deletes the server's key of that \
             name; to send them, first remove the expiries with `rdbfs convert --clear-expiries`",
            counted(exported.skipped, "key")
        ));
    }
    fail_for_unknown(&dump.path, &inputs, &selector)?;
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
    let [first_input, second_input] = open_pair([first, second], reading)?;
    let mut out = stdout(true)?;
    let _watch = Watch::unless_printing("comparing", [first_input.all(), second_input.all()].concat());
    let compared = match diff::run([&first_input, &second_input], &selector, &options, &mut out) {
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
        compared => {
            let diff::Compared { differences, warnings, remarks } = compared?;
            show(&warnings);
            for (path, remarks) in [first, second].into_iter().zip(&remarks) {
                warn_about(&format!("{}: ", path.display()), remarks);
            }
            hint_at_patterns(&selector);
            fail_for_unknown(first, &first_input, &selector)?;
            fail_for_unknown(second, &second_input, &selector)?;
            matched(differences == 0)
        }
    }
}
