//! The commands that read a dump without a mount.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::args::{self, Dump, ExportFormat, Reading};
use super::terminal::{Watch, show, stdout, tell};
use crate::batch::check::Verdict;
use crate::batch::diff::Side;
use crate::batch::get::{self, Form, Lookup, Wanted};
use crate::batch::pipeline::Out;
use crate::batch::segments::Splitter;
use crate::batch::select::Selector;
use crate::batch::{check, csv, diff, export, grep, read};
use crate::failure::{Failure, Result, code, input_name, shell_word};
use crate::rdb::release::Server;
use crate::snapshot::input::Input;
use crate::snapshot::saved::SavedIndex;
use crate::snapshot::tail::{self, Tail};
use crate::text::names::{self, Ident};
use crate::text::pattern::Pattern;
use crate::text::scalar::counted;
use crate::{rdb, thread};

pub fn open(path: &Path, reading: Reading) -> Result<Input> {
    if let Some(limit) = reading.threads {
        thread::set_limit(limit);
    }
    let mut input = Input::open(path).map_err(|error| Failure::reading(path, error))?;
    input.allows_newer = reading.allow_newer;
    if !reading.no_index && path != Path::new("-") {
        input.indexed_path = path.canonicalize().ok();
    }
    for warning in SavedIndex::warnings_about(&input) {
        tell(format!("warning: {warning}"));
    }
    if reading.allow_newer
        && let Some(warning) = input.newer_format_warning()
    {
        tell(format!("warning: {}: {warning}", input_name(path)));
    }
    Ok(input)
}

/// Runs a job that prints as it reads. What was printed before a failure is still delivered.
fn printing<T>(
    path: &Path,
    reading: Reading,
    selector: &Selector,
    has_names: bool,
    job: impl FnOnce(&Input, &Selector, Out<'_>) -> rdb::Result<T>,
) -> Result<T> {
    let input = open(path, reading)?;
    let mut out = stdout(has_names)?;
    let _watch = Watch::unless_printing("reading", vec![input.clone()]);
    let result = job(&input, selector, &mut out);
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
    job: impl FnOnce(&Input, &Selector) -> rdb::Result<T>,
) -> Result<T> {
    let input = open(&dump.path, dump.reading)?;
    let watch = Watch::new("reading", vec![input.clone()]);
    let value = job(&input, selector).map_err(|error| Failure::reading(&dump.path, error))?;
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

pub fn warn_of(tail: Tail) {
    if let Some(warning) = tail.warning() {
        tell(format!("warning: {warning}"));
    }
}

fn matched(is_match: bool) -> Result<()> {
    if is_match { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}

pub fn info(dump: &Dump, json: bool) -> Result<()> {
    let summary = reading(dump, &dump.select.selector(), read::info)?;
    warn_of(summary.tail);
    print(&if json { format!("{}\n", summary.json()) } else { summary.to_string() })
}

pub fn list(dump: &Dump, long: bool) -> Result<()> {
    let found = printing(&dump.path, dump.reading, &dump.select.selector(), true, |input, selector, out| {
        read::list(input, selector, long, out)
    })?;
    warn_of(found.tail);
    matched(found.count > 0 || dump.select.selector().is_everything())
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
    let got = printing(&get.path, get.reading, &get.select.selector(), form != Form::Dump, |input, selector, out| {
        get::get(input, selector, &wanted, form, out)
    })?;
    show(&got.undecoded);
    match got.rest {
        Ok(tail) => warn_of(tail),
        Err(error) => tell(format!("warning: the file cannot be read to its end, so this is not verified ({error})")),
    }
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
    let matcher = grep::Matcher { pattern, decodes: grep.decode, matches_opaque: grep.match_opaque };
    let search = grep::Search { matcher, keys_only: grep.keys };
    let matches =
        printing(&grep.dump.path, grep.dump.reading, &grep.dump.select.selector(), true, |input, selector, out| {
            search.run(input, selector, out)
        })?;
    warn_of(matches.tail);
    show(&matches.hidden);
    show(&matches.opaque.undecoded);
    for warning in matches.opaque.warnings(&search.matcher) {
        tell(format!("warning: {warning}"));
    }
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
    let selector = estimate.selector(&dump.select)?;
    if estimate.is_given() && !columns.contains(&csv::Column::Memory) && selector.bounds.sizes.is_none() {
        let why = "--for and --config only say whose memory the column `memory` and the size selectors mean";
        return Err(Failure::usage(why).advise("`rdbfs convert --to` writes for another server"));
    }
    let has_names = !matches!(form, export::Form::Resp(_));
    let exported = printing(&dump.path, dump.reading, &selector, has_names, |input, selector, out| {
        export::run(input, selector, form, out)
    })?;
    warn_of(exported.tail);
    show(&exported.warnings);
    if exported.skipped > 0 {
        tell(format!(
            "warning: left out {} that expired already, since sending an expired key deletes the server's key of that \
             name; to send them, first remove the expiries with `rdbfs convert --clear-expiries`",
            counted(exported.skipped, "key")
        ));
    }
    let is_match = exported.keys + exported.skipped > 0 || dump.select.selector().is_everything();
    if is_match {
        Ok(())
    } else {
        Err(Failure::new(code::NO_MATCH, "no key matches; --key takes a pattern for the name alone, as KEYS does"))
    }
}

pub fn check(dump: &Dump, server: Option<&Server>) -> Result<()> {
    let verdict = reading(dump, &dump.select.selector(), |input, selector| check::run(input, selector, server))?;
    match print(&verdict_text(&verdict, server, dump.select.selector().is_everything())) {
        // A closed pipe must not turn a damaged file's exit code into 0.
        Err(closed_pipe) if closed_pipe.code == code::DONE => {}
        printed => printed?,
    }
    show(&verdict.warnings);
    match verdict.tail {
        Tail::Dump { at } if verdict.problems == 1 => {
            return Err(Failure::new(code::DAMAGED, format!("{}; {}", tail::second_dump(at), tail::how_to_split(at))));
        }
        tail => warn_of(tail),
    }
    let newer = if dump.reading.allow_newer { " --allow-newer" } else { "" };
    let convert = |flags: &str| format!("`rdbfs convert {flags}{newer} {} -o new.rdb`", shell_word(&dump.path));
    if verdict.problems > 0 {
        let code = if verdict.met_unsupported && verdict.problems == 1 { code::NOT_RDB } else { code::DAMAGED };
        if verdict.listed.iter().all(rdb::Error::has_advice) {
            return Err(Failure::new(code, ""));
        }
        return Err(Failure::new(code, format!("to save the keys that are not damaged, run {}", convert("--salvage"))));
    }
    if let Some(server) = server
        && !verdict.obstacles.is_empty()
    {
        return Err(Failure::refused(format!(
            "to get a file for that server, run {}; add --move-db, --databases or --strip-modules as needed",
            convert(&format!("--to {server}"))
        )));
    }
    Ok(())
}

fn verdict_text(verdict: &Verdict, server: Option<&Server>, is_whole: bool) -> String {
    let mut text: String = verdict.listed.iter().map(|problem| format!("{problem}\n")).collect();
    let checksum = if verdict.has_checksum { "checksum verified" } else { "no checksum" };
    text += &match verdict.problems {
        0 => format!("ok: {}, {}, {checksum}\n", verdict.format, counted(verdict.keys, "key")),
        problems => format!("{} in {} read\n", counted(problems, "problem"), counted(verdict.keys, "key")),
    };
    let Some(server) = server else { return text };
    text += &if !verdict.obstacles.is_empty() {
        format!("{server} will not load it as it is:\n")
    } else if verdict.problems > 0 {
        format!("{server} will not load it, or will load broken data\n")
    } else if !is_whole {
        format!("{server} will load it, unless a key that the selectors left unchecked is in the way\n")
    } else if verdict.needs_unpacking {
        format!("{server} will load it once it is unpacked\n")
    } else {
        format!("{server} will load it\n")
    };
    for (why, key) in &verdict.obstacles {
        text += &match key {
            Some(key) => format!("  {why} (first at key {key})\n"),
            None => format!("  {why}\n"),
        };
    }
    text
}

pub fn diff(arguments: &args::Diff) -> Result<()> {
    let (first, second, reading) = (arguments.first.as_path(), arguments.second.as_path(), arguments.reading);
    let options = diff::Options {
        decodes: arguments.decode,
        shows_values: arguments.values,
        is_json: arguments.json,
        stat: arguments.stat.then(|| Splitter::new(arguments.separator.as_bytes(), arguments.depth)),
    };
    if first == second && first == Path::new("-") {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let selector = arguments.select.selector();
    let first_input = open(first, reading)?;
    let second_input = open(second, reading)?;
    let mut out = stdout(true)?;
    let _watch = Watch::unless_printing("comparing", vec![first_input.clone(), second_input.clone()]);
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
            let diff::Compared { differences, warnings, tails } = compared?;
            show(&warnings);
            for (path, tail) in [first, second].into_iter().zip(tails) {
                if let Some(warning) = tail.warning() {
                    tell(format!("warning: {}: {warning}", path.display()));
                }
            }
            hint_at_patterns(&selector);
            matched(differences == 0)
        }
    }
}
