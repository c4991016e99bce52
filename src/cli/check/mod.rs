//! `rdbfs check`.

mod log;

use std::path::Path;

use super::args::Dump;
use super::batch::{print, reading_opened, warn_of, warn_of_all};
use super::replay;
use super::terminal::{show, tell};
use crate::aof::Found;
use crate::commands::check::{self, ShardVerdicts, Verdict};
use crate::dataset::inputs::Inputs;
use crate::dataset::scan::DOUBLED;
use crate::failure::{Failure, Result, code, shell_word};
use crate::rdb;
use crate::rdb::release::Server;
use crate::source::tail::{self, Tail};
use crate::text::scalar::counted;

enum Checked {
    Dump(Verdict),
    Shards(Inputs, ShardVerdicts),
}

struct Judge<'a> {
    server: Option<&'a Server>,
    /// No selector has left a key out.
    is_whole: bool,
    allows_newer: bool,
}

pub fn run(dump: &Dump, server: Option<&Server>) -> Result<()> {
    let selector = dump.selector()?;
    let judge = Judge { server, is_whole: selector.is_everything(), allows_newer: dump.reading.allow_newer };
    let (path, options) = (&dump.path, dump.reading.replay.options());
    let inputs = match replay::find(path, &dump.reading, options.commands())? {
        Found::Log(log) => return judge.log(path, &log, &options, &selector),
        dumps => replay::inputs_of(path, dumps, &options)?,
    };
    replay::check_is_used(path, &options, &inputs)?;
    let checked = reading_opened(path, &inputs, &selector, |inputs, selector| match inputs.only() {
        Some(input) => check::run(input, selector, server).map(Checked::Dump),
        None => Ok(Checked::Shards(inputs.clone(), check::shards(inputs, selector, server))),
    })?;
    match checked {
        Checked::Dump(verdict) => judge.dump(&dump.path, &verdict, ""),
        Checked::Shards(inputs, verdicts) => judge.shards(&inputs, verdicts),
    }
}

/// A closed pipe must not turn a damaged file's exit code into 0.
fn print_verdict(text: &str) -> Result<()> {
    match print(text) {
        Err(closed_pipe) if closed_pipe.code == code::DONE => Ok(()),
        printed => printed,
    }
}

impl Judge<'_> {
    fn shards(&self, inputs: &Inputs, verdicts: ShardVerdicts) -> Result<()> {
        let (mut codes, mut keys) = (Vec::new(), 0);
        for (shard, verdict) in inputs.all().iter().filter_map(|input| input.shard.as_ref()).zip(verdicts.each) {
            keys += verdict.as_ref().map_or(0, |verdict| verdict.keys);
            let verdict = verdict.map_err(|error| Failure::reading(&shard.path, error));
            let label = format!("{}: ", crate::text::names::printable(&shard.name));
            if let Err(failure) = verdict.and_then(|verdict| self.dump(&shard.path, &verdict, &label)) {
                if !failure.message.is_empty() {
                    tell(failure.message);
                }
                codes.push(failure.code);
            }
        }
        let shards = counted(inputs.all().len() as u64, "shard");
        match verdicts.overlaps {
            Ok(overlaps) if overlaps.count_of(DOUBLED) > 0 => {
                print_verdict(&overlaps.to_string())?;
                codes.push(code::DAMAGED);
            }
            Ok(overlaps) => warn_of(&overlaps),
            Err(error) => {
                warn_of_all(&[format!("it is not known whether two shards have the same key ({error})")]);
                codes.push(Failure::reading(Path::new(""), error).code);
            }
        }
        if codes.is_empty() {
            return print_verdict(&format!("ok: {shards}, {}, none in two of them\n", counted(keys, "key")));
        }
        Err(Failure::new(if codes.contains(&code::DAMAGED) { code::DAMAGED } else { codes[0] }, ""))
    }

    /// `label` starts each line of the verdict.
    fn dump(&self, path: &Path, verdict: &Verdict, label: &str) -> Result<()> {
        let text = verdict_text(verdict, self.server, self.is_whole);
        print_verdict(&text.lines().map(|line| format!("{label}{line}\n")).collect::<String>())?;
        show(&verdict.warnings);
        match verdict.tail {
            Tail::Dump { at } if verdict.problems == 1 => {
                return Err(Failure::new(
                    code::DAMAGED,
                    format!("{}; {}", tail::second_dump(at), tail::how_to_split(at)),
                ));
            }
            // Those of shards are among their overlaps.
            tail if label.is_empty() => warn_of_all(tail.warning().as_slice()),
            _ => {}
        }
        let newer = if self.allows_newer { " --allow-newer" } else { "" };
        let convert = |flags: &str| format!("`rdbfs convert {flags}{newer} {} -o new.rdb`", shell_word(path));
        if verdict.problems > 0 {
            let code = if verdict.met_unsupported && verdict.problems == 1 { code::NOT_RDB } else { code::DAMAGED };
            if verdict.listed.iter().all(rdb::Error::has_advice) {
                return Err(Failure::new(code, ""));
            }
            return Err(Failure::new(
                code,
                format!("to save the keys that are not damaged, run {}", convert("--salvage")),
            ));
        }
        if let Some(server) = self.server
            && !verdict.obstacles.is_empty()
        {
            return Err(Failure::refused(format!(
                "to get a file for that server, run {}; add --move-db, --databases or --strip-modules as needed",
                convert(&format!("--to {server}"))
            )));
        }
        Ok(())
    }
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
