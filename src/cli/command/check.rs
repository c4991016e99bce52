//! `rdbfs check`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde_json::{Value, json};

use super::nightly::NightlyArguments;
use crate::cli::conclude::conclude;
use crate::cli::input::{self, DumpArguments};
use crate::cli::reading::{hint_at_patterns, print};
use crate::cli::terminal::{InputProgress, tally_lines, tell, warn_of_all};
use crate::commands::check::CheckResult;
use crate::commands::check::backup::{self, CheckedBackup};
use crate::commands::check::findings::LoadObstacle;
use crate::dataset::Makeup;
use crate::failure::{Failure, Result, code, shell_word};
use crate::gaps::Gaps;
use crate::rdb;
use crate::rdb::server::Server;
use crate::text::names::printable;
use crate::text::scalar::counted;

/// What a verdict has to know of the command line.
struct Question<'a> {
    path: &'a Path,
    server: Option<&'a Server>,
    /// Whether no selector has left a key out.
    is_whole: bool,
    allows_newer: bool,
}

pub(crate) fn run(
    dump: &DumpArguments,
    server: Option<&Server>,
    nightly: &NightlyArguments,
    is_json: bool,
) -> Result<()> {
    let (path, selector, options) = (&dump.path, dump.selector()?, dump.reading.options());
    let question =
        Question { path, server, is_whole: selector.is_everything(), allows_newer: dump.reading.allow_newer };
    let unchecked = |failure: Failure| {
        if is_json && failure.code != code::USAGE {
            // Here a refusal is ours, of a backup that is not whole, and not that of a server.
            let verdict = if failure.code == code::REFUSED { "incomplete" } else { verdict_name(failure.code, false) };
            let report = json!({ "verdict": verdict, "error": failure.message, "files": [] });
            let _ = print_verdict(&format!("{report}\n"));
        }
        failure
    };
    nightly.check_input(path)?;
    let found = input::locate(path, &dump.reading.server, || selector.wanted());
    let found = found.and_then(|location| input::find(&location, &options)).map_err(unchecked)?;
    input::check_fit(path, &found, &options.replay)?;
    let watch = InputProgress::new("reading", found.dumps().iter().map(|dump| dump.input.clone()).collect());
    let checked =
        backup::check(&found, &options, &selector, server).map_err(|error| unchecked(Failure::reading(path, error)))?;
    drop(watch);
    hint_at_patterns(&selector);
    conclude(checked, |checked, gaps| {
        let failures = question.failures(&checked);
        let damage = failures.iter().find(|failure| failure.code == code::DAMAGED);
        let mut exit_code = damage.or(failures.first()).map_or(code::DONE, |failure| failure.code);
        let mut suspicions = Vec::new();
        if exit_code == code::DONE && gaps.found.is_empty() {
            suspicions = nightly.suspicions(dump, &found, &selector).map_err(unchecked)?;
            exit_code = if suspicions.is_empty() { code::DONE } else { code::NO_MATCH };
        }
        if is_json {
            let mut report = question.json(&checked, gaps, exit_code);
            report["suspicions"] = suspicions.iter().map(|doubt| finding_json(doubt.into(), doubt)).collect();
            print_verdict(&format!("{report}\n"))?;
        } else {
            let doubts = suspicions.iter().map(|doubt| format!("suspicious: {}\n", printable(&doubt.to_string())));
            print_verdict(&(question.text(&checked, gaps) + &doubts.collect::<String>()))?;
            for verdict in checked.dumps.iter().filter_map(|(_, verdict)| verdict.as_ref().ok()) {
                warn_of_all(&verdict.warnings);
            }
        }
        for failure in failures.iter().filter(|failure| !failure.message.is_empty()) {
            tell(&failure.message);
        }
        if exit_code == code::DONE { Ok(()) } else { Err(Failure::new(exit_code, "")) }
    })
}

/// A closed pipe must not turn a damaged file's exit code into 0.
fn print_verdict(text: &str) -> Result<()> {
    match print(text) {
        Err(closed_pipe) if closed_pipe.code == code::DONE => Ok(()),
        printed => printed,
    }
}

/// These names are a promise.
fn verdict_name(exit_code: u8, has_gaps: bool) -> &'static str {
    match exit_code {
        code::DONE if has_gaps => "incomplete",
        code::DONE => "ok",
        code::NO_MATCH => "suspicious",
        code::DAMAGED => "damaged",
        code::REFUSED => "refused",
        _ => "unreadable",
    }
}

impl Question<'_> {
    /// Returns each reason to exit with another code than 0, with what to do about it.
    fn failures(&self, checked: &CheckedBackup<'_>) -> Vec<Failure> {
        let mut failures = Vec::new();
        for (dump, verdict) in &checked.dumps {
            match verdict {
                Ok(verdict) => failures.extend(self.failure_of_dump(&dump.path, verdict)),
                Err(error) => failures.push(Failure::reading(&dump.path, error.clone())),
            }
        }
        if checked.logs.iter().any(|log| log.problems > 0) {
            let advice = "--before stops ahead of damaged commands, and --salvage goes on after them";
            failures.push(Failure::new(code::DAMAGED, advice));
        }
        if checked.doubled.count > 0 {
            failures.push(Failure::new(code::DAMAGED, ""));
        }
        if let Some(server) = self.server.filter(|_| !checked.obstacles.is_empty()) {
            let command = self.convert(self.path, &format!("--to {server}"));
            failures.push(Failure::refused(format!("to get a dump for that server, run {command}")));
        }
        failures
    }

    fn failure_of_dump(&self, path: &Path, verdict: &CheckResult) -> Option<Failure> {
        if verdict.problems > 0 {
            let code = if verdict.met_unsupported && verdict.problems == 1 { code::NOT_RDB } else { code::DAMAGED };
            let advice = format!("to save the keys that are not damaged, run {}", self.convert(path, "--salvage"));
            return Some(Failure::new(
                code,
                if verdict.listed.iter().all(rdb::Error::has_advice) { "" } else { &advice },
            ));
        }
        let server = self.server.filter(|_| !verdict.obstacles.is_empty())?;
        Some(Failure::refused(format!(
            "to get a file for that server, run {}; add --move-db, --databases or --strip-modules as needed",
            self.convert(path, &format!("--to {server}"))
        )))
    }

    fn convert(&self, path: &Path, flags: &str) -> String {
        let newer = if self.allows_newer { " --allow-newer" } else { "" };
        format!("`rdbfs convert {flags}{newer} {} -o new.rdb`", shell_word(path))
    }

    fn text(&self, checked: &CheckedBackup<'_>, gaps: &Gaps) -> String {
        let (mut lines, mut keys) = (Vec::new(), 0);
        for (dump, verdict) in &checked.dumps {
            let Ok(verdict) = verdict else { continue };
            let label = dump.label.as_ref().map_or(String::new(), |label| format!("{label}: "));
            lines.extend(self.lines_of_dump(verdict).into_iter().map(|line| format!("{label}{line}")));
            keys += verdict.keys;
        }
        for log in checked.logs.iter().filter(|log| log.problems > 0) {
            lines.extend(log.listed.iter().map(ToString::to_string));
            lines.push(format!("{} in {} read", counted(log.problems, "problem"), counted(log.commands, "command")));
        }
        if checked.doubled.count > 0 {
            lines.extend(tally_lines(&"these keys are in more than one shard", &checked.doubled));
        }
        let is_sound = self.failures(checked).iter().all(|failure| failure.code == code::REFUSED);
        if let Some(makeup) = checked.makeup.filter(|_| is_sound) {
            lines.extend(last_line(makeup, keys, gaps));
            let is_decided = !checked.obstacles.is_empty() || gaps.found.is_empty();
            if let Some(server) = self.server.filter(|_| makeup.log_files > 0 && is_decided) {
                let will =
                    if checked.obstacles.is_empty() { "knows every command" } else { "will not load the commands:" };
                lines.push(format!("{server} {will}"));
                lines.extend(obstacle_lines(&checked.obstacles));
            }
        }
        lines.iter().map(|line| format!("{}\n", printable(line))).collect()
    }

    fn lines_of_dump(&self, verdict: &CheckResult) -> Vec<String> {
        let mut lines: Vec<String> = verdict.listed.iter().map(ToString::to_string).collect();
        let checksum = if verdict.has_checksum { "checksum verified" } else { "no checksum" };
        lines.push(match verdict.problems {
            0 => format!("ok: {}, {}, {checksum}", verdict.format, counted(verdict.keys, "key")),
            problems => format!("{} in {} read", counted(problems, "problem"), counted(verdict.keys, "key")),
        });
        let Some(server) = self.server else { return lines };
        lines.push(if !verdict.obstacles.is_empty() {
            format!("{server} will not load it as it is:")
        } else if verdict.problems > 0 {
            format!("{server} will not load it, or will load broken data")
        } else if !self.is_whole {
            format!("{server} will load it, unless a key that the selectors left unchecked is in the way")
        } else if verdict.needs_unpacking {
            format!("{server} will load it once it is unpacked")
        } else {
            format!("{server} will load it")
        });
        lines.extend(obstacle_lines(&verdict.obstacles));
        lines
    }

    /// The names of the fields are a promise.
    fn json(&self, checked: &CheckedBackup<'_>, gaps: &Gaps, exit_code: u8) -> Value {
        let mut files = Vec::new();
        for (dump, verdict) in &checked.dumps {
            let path = dump.path.to_string_lossy();
            files.push(match verdict {
                Ok(verdict) => json!({
                    "path": path,
                    "format": verdict.format.to_string(),
                    "keys": verdict.keys,
                    "has_checksum": verdict.has_checksum,
                    "problem_count": verdict.problems,
                    "problems": problems_json(&verdict.listed),
                    "obstacles": obstacles_json(&verdict.obstacles),
                    "warnings": verdict.warnings.iter().map(|(oddity, keys)| json!({
                        "kind": <&str>::from(oddity), "message": oddity.to_string(), "count": keys.count, "examples": keys.first,
                    })).collect::<Value>(),
                }),
                Err(error) => json!({ "path": path, "problem_count": 1, "problems": problems_json(std::slice::from_ref(error)) }),
            });
        }
        for log in &checked.logs {
            files.push(json!({
                "path": log.path.to_string_lossy(),
                "commands": log.commands,
                "problem_count": log.problems,
                "problems": problems_json(&log.listed),
            }));
        }
        json!({
            "verdict": verdict_name(exit_code, !gaps.found.is_empty()),
            "server": self.server.map(ToString::to_string),
            "files": files,
            "doubled_keys": { "count": checked.doubled.count, "examples": checked.doubled.first },
            "obstacles": obstacles_json(&checked.obstacles),
            "gaps": gaps.found.iter().map(|gap| finding_json((&gap.what).into(), gap)).collect::<Value>(),
            "notes": gaps.notes.iter().map(|note| finding_json((&note.what).into(), note)).collect::<Value>(),
        })
    }
}

/// Returns the line about all the files together. A single dump has none.
fn last_line(makeup: Makeup, stored_keys: u64, gaps: &Gaps) -> Option<String> {
    let mut facts = Vec::new();
    if makeup.shards > 0 {
        facts.push(counted(makeup.shards as u64, "shard"));
    }
    if makeup.log_files > 0 {
        facts.extend([counted(makeup.log_files as u64, "file"), counted(makeup.commands, "command")]);
    } else if makeup.shards > 0 {
        facts.push(counted(stored_keys, "key"));
    }
    if makeup.unknown_keys > 0 {
        facts.push(counted(makeup.unknown_keys, "unknown key"));
    }
    if makeup.shards > 0 && gaps.found.is_empty() {
        facts.push(if makeup.log_files > 0 { "no key in two shards" } else { "none in two of them" }.into());
    }
    let verdict = verdict_name(code::DONE, !gaps.found.is_empty());
    (!facts.is_empty()).then(|| format!("{verdict}: {}", facts.join(", ")))
}

fn obstacle_lines(obstacles: &BTreeMap<LoadObstacle, Option<String>>) -> impl Iterator<Item = String> {
    obstacles.iter().map(|(obstacle, first)| match first {
        Some(first) => format!("  {obstacle} (first at {first})"),
        None => format!("  {obstacle}"),
    })
}

fn finding_json(kind: &str, finding: &impl fmt::Display) -> Value {
    json!({ "kind": kind, "message": finding.to_string() })
}

fn problems_json(problems: &[rdb::Error]) -> Value {
    problems.iter().map(|problem| json!({ "message": problem.to_string(), "offset": problem.offset() })).collect()
}

fn obstacles_json(obstacles: &BTreeMap<LoadObstacle, Option<String>>) -> Value {
    let object = |(obstacle, first): (&LoadObstacle, &Option<String>)| json!({ "kind": <&str>::from(obstacle), "message": obstacle.to_string(), "first_at": first });
    obstacles.iter().map(object).collect()
}
