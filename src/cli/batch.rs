//! The commands that read a dump without a mount.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::args::{self, Dump, ExportFormat, ReportFormat, Select};
use super::terminal::{Watch, stdout, tell};
use crate::batch::read::{self, Form, Wanted};
use crate::batch::select::Selector;
use crate::batch::server::Server;
use crate::batch::{check, diff, export, grep, report};
use crate::failure::{Failure, Result, code, shell_word};
use crate::rdb;
use crate::snapshot::input::Input;
use crate::text::names::{self, Ident};
use crate::text::scalar::counted;

pub fn open(path: &Path) -> Result<Input> {
    Input::open(path).map_err(|error| Failure::reading(path, error))
}

/// Runs a job that prints as it reads. What was printed before a failure is still delivered.
fn printing<T>(
    path: &Path,
    select: &Select,
    is_text: bool,
    job: impl FnOnce(&Input, &Selector, &mut dyn Write) -> rdb::Result<T>,
) -> Result<T> {
    let (selector, input, mut out) = (select.selector()?, open(path)?, stdout(is_text)?);
    let _watch = Watch::unless_printing("reading", vec![input.clone()]);
    let result = job(&input, &selector, &mut out);
    let flushed = out.flush();
    let value = result.map_err(|error| Failure::reading(path, error))?;
    flushed.map(|()| value).map_err(Into::into)
}

/// Runs a job that prints when it has read everything.
fn reading<T>(dump: &Dump, job: impl FnOnce(&Input, &Selector) -> rdb::Result<T>) -> Result<T> {
    let (selector, input) = (dump.select.selector()?, open(&dump.path)?);
    let _watch = Watch::new("reading", vec![input.clone()]);
    job(&input, &selector).map_err(|error| Failure::reading(&dump.path, error))
}

fn print(text: &str) -> Result<()> {
    let mut out = stdout(true)?;
    Ok(out.write_all(text.as_bytes()).and_then(|()| out.flush())?)
}

fn warn_of_commands(has_commands: bool) {
    has_commands.then(|| tell("warning: this is an AOF, and the commands after its snapshot were not looked at"));
}

fn matched(is_match: bool) -> Result<()> {
    if is_match { Ok(()) } else { Err(Failure::new(code::NO_MATCH, "")) }
}

pub fn info(dump: &Dump, json: bool) -> Result<()> {
    let summary = reading(dump, read::info)?;
    print(&if json { format!("{}\n", summary.json()) } else { summary.to_string() })
}

pub fn list(dump: &Dump, long: bool) -> Result<()> {
    let found =
        printing(&dump.path, &dump.select, true, |input, selector, out| read::list(input, selector, long, out))?;
    warn_of_commands(found.has_commands);
    matched(found.count > 0 || dump.select.selector()?.is_everything())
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
    let as_path = name.filter(|_| get.select.db.is_empty()).and_then(parse_path);
    let mut wanted = as_path.unwrap_or(Wanted { key: name.map(Ident::of_bytes), ..Wanted::default() });
    wanted.element =
        get.element.as_ref().map(|element| names::file_name(element.as_bytes()).as_bytes().to_vec()).or(wanted.element);
    let form = if get.json {
        Form::Json
    } else if get.dump {
        Form::Dump
    } else {
        Form::Plain
    };
    if form != Form::Plain && wanted.element.is_some() {
        return Err(Failure::usage("--json and --dump print a whole key, not one element"));
    }
    if printing(&get.path, &get.select, false, |input, selector, out| read::get(input, selector, &wanted, form, out))? {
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
    let mut search = grep::Search::new(pattern, grep.fixed_strings, grep.ignore_case).map_err(|error| {
        let why = error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned();
        Failure::usage(format!("the pattern is not a regular expression ({why}); -F takes it as plain text"))
    })?;
    search.keys_only = grep.keys;
    let found =
        printing(&grep.dump.path, &grep.dump.select, true, |input, selector, out| search.run(input, selector, out))?;
    warn_of_commands(found.has_commands);
    matched(found.count > 0)
}

pub fn export(dump: &Dump, format: ExportFormat) -> Result<()> {
    let form = [export::Form::Jsonl, export::Form::Resp, export::Form::Csv][format as usize];
    let exported =
        printing(&dump.path, &dump.select, false, |input, selector, out| export::run(input, selector, form, out))?;
    warn_of_commands(exported.has_commands);
    if exported.skipped > 0 {
        tell(format!(
            "warning: left out {} that expired, as a server would only delete its own; `rdbfs convert --clear-expiries` revives them",
            counted(exported.skipped, "key")
        ));
    }
    let is_match = exported.keys + exported.skipped > 0 || dump.select.selector()?.is_everything();
    if is_match {
        Ok(())
    } else {
        Err(Failure::new(code::NO_MATCH, "no key matches; --key takes a pattern for the name alone, as KEYS does"))
    }
}

pub fn check(dump: &Dump, server: Option<&Server>) -> Result<()> {
    // A closed pipe must not turn a damaged file's exit code into 0.
    let quietly =
        |text: String| print(&text).or_else(|failure| if failure.code == code::DONE { Ok(()) } else { Err(failure) });
    let verdict = reading(dump, |input, selector| check::run(input, selector, server))?;
    quietly(verdict.listed.iter().map(|problem| format!("{problem}\n")).collect())?;
    let checksum = if verdict.has_checksum { "checksum verified" } else { "no checksum" };
    let mut text = match verdict.problems {
        0 => format!("ok: {}, {}, {checksum}\n", verdict.format, counted(verdict.keys, "key")),
        problems => format!("{} in {} read\n", counted(problems, "problem"), counted(verdict.keys, "key")),
    };
    if let Some(server) = server {
        text += &match (verdict.obstacles.is_empty(), verdict.problems) {
            (true, 0) => format!("{server} will load it\n"),
            (true, _) => format!("{server} will not load it, or will load broken data\n"),
            (false, _) => format!("{server} will not load it as it is:\n"),
        };
        for (why, key) in &verdict.obstacles {
            text +=
                &format!("  {why}{}\n", key.as_ref().map(|key| format!(" (first at key {key})")).unwrap_or_default());
        }
    }
    quietly(text)?;
    warn_of_commands(verdict.has_commands);
    let convert = |flags: String| format!("`rdbfs convert {flags} {} -o new.rdb`", shell_word(&dump.path));
    match server.filter(|_| !verdict.obstacles.is_empty()) {
        _ if verdict.problems > 0 => {
            let code = if verdict.met_unsupported && verdict.problems == 1 { code::NOT_RDB } else { code::DAMAGED };
            Err(Failure::new(code, format!("{} keeps the keys that are whole", convert("--salvage".into()))))
        }
        Some(server) => Err(Failure::refused(format!(
            "{} writes a file in its format; add --move-db or --strip-modules as needed",
            convert(format!("--to {server}"))
        ))),
        None => Ok(()),
    }
}

pub fn report(arguments: &args::Report) -> Result<()> {
    let args::Report { top, depth, separator, dump, .. } = arguments;
    let options = report::Options {
        top: *top,
        depth: *depth,
        separator: separator.clone().into(),
        now: crate::text::time::now_ms(),
    };
    let report = reading(dump, |input, selector| report::build(input, selector, &options))?;
    warn_of_commands(report.has_commands);
    print(&match arguments.format {
        ReportFormat::Table => report::table::render(&report, *top),
        ReportFormat::Json => serde_json::to_string(&report).map_err(std::io::Error::from)? + "\n",
        ReportFormat::Html => {
            report::html::render(&report, &dump.path.file_name().unwrap_or_default().to_string_lossy(), separator, *top)
        }
    })
}

pub fn diff(first: &Path, second: &Path, select: &Select) -> Result<()> {
    if first == second && first == Path::new("-") {
        return Err(Failure::usage("only one of the two dumps can be standard input"));
    }
    let (selector, inputs, mut out) = (select.selector()?, [open(first)?, open(second)?], stdout(true)?);
    let _watch = Watch::unless_printing("comparing", vec![inputs[0].clone()]);
    let compared = diff::run(&inputs[0], inputs[1].clone(), &selector, &mut out)
        .and_then(|count| out.flush().map(|()| count).map_err(|e| (false, e.into())));
    match compared.map_err(|(in_second, error)| Failure::reading(if in_second { second } else { first }, error)) {
        // Only a difference is ever written.
        Err(closed_pipe) if closed_pipe.code == code::DONE => matched(false),
        compared => matched(compared? == 0),
    }
}
