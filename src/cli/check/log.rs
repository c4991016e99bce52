//! `rdbfs check` of an AOF: its manifest, its base, the form of its commands, and then their replay.

use std::ops::ControlFlow;
use std::path::Path;

use super::{Judge, print_verdict};
use crate::aof::{self, Log};
use crate::cli::batch::{reading_opened, warn_of_all};
use crate::cli::replay;
use crate::cli::terminal::tell;
use crate::commands::check;
use crate::dataset::inputs::Inputs;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result, code};
use crate::rdb::release::Server;
use crate::text::names::printable;
use crate::text::scalar::counted;

impl Judge<'_> {
    /// Returns an exit code.
    fn base(&self, log: &Log, selector: &Selector) -> Result<u8> {
        let (Some(base), path) = (log.dump(), &*log.parts[0].path) else { return Ok(code::DONE) };
        let verdict =
            reading_opened(path, &base.clone().into(), selector, |_, _| check::run(base, selector, self.server))?;
        let label = format!("{}: ", printable(&path.file_name().unwrap_or_default().to_string_lossy()));
        let Err(failure) = self.dump(path, &verdict, &label) else { return Ok(code::DONE) };
        if !failure.message.is_empty() {
            tell(failure.message);
        }
        Ok(failure.code)
    }

    /// Lists all the damage, and returns how much there is.
    fn commands(&self, path: &Path, log: &Log) -> Result<u64> {
        let walked =
            log.walk(true, |_| Ok(ControlFlow::Continue(()))).map_err(|error| Failure::reading(path, error))?;
        for problem in log.flaw.iter().cloned().chain(walked.damage.iter().map(ToString::to_string)) {
            print_verdict(&format!("{}\n", printable(&problem)))?;
        }
        let problems = walked.damage_count + u64::from(log.flaw.is_some());
        if problems > 0 {
            warn_of_all(&walked.dropped);
            print_verdict(&format!(
                "{} in {} read\n",
                counted(problems, "problem"),
                counted(walked.commands, "command")
            ))?;
        }
        Ok(problems)
    }

    pub(super) fn log(&self, path: &Path, log: &Log, options: &aof::Options, selector: &Selector) -> Result<()> {
        let of_base = self.base(log, selector)?;
        if self.commands(path, log)? > 0 {
            return Err(Failure::new(
                code::DAMAGED,
                "--before stops ahead of damaged commands, and --salvage goes on after them",
            ));
        }
        if of_base != code::DONE {
            return Err(Failure::new(of_base, ""));
        }
        let inputs = replay::replay(path, log, options)?;
        warn_of_all(&inputs.warnings);
        let Some(replayed) = &inputs.replayed else { return Ok(()) };
        let (files, commands) = (counted(log.parts.len() as u64, "file"), counted(replayed.commands, "command"));
        let unknown =
            (replayed.unknown_count > 0).then(|| format!(", {}", counted(replayed.unknown_count, "unknown key")));
        print_verdict(&format!("ok: {files}, {commands}{}\n", unknown.unwrap_or_default()))?;
        self.server.map_or(Ok(()), |server| judge_commands_for(server, path, log, &inputs))
    }
}

/// No table says which release has which command, so only what the commands have made is judged.
fn judge_commands_for(server: &Server, path: &Path, log: &Log, inputs: &Inputs) -> Result<()> {
    let verdict = check::run(inputs.first(), &Selector::default(), Some(server))
        .map_err(|error| Failure::reading(path, error))?;
    let mut obstacles: Vec<String> = verdict.obstacles.into_keys().collect();
    if log.manifest.is_some() && server.release.line < (7, 0) {
        obstacles.push("it does not read a manifest".into());
    }
    if obstacles.is_empty() {
        return print_verdict(&format!("{server} holds what the commands make, but may lack one of the commands\n"));
    }
    print_verdict(&format!("{server} will not load the commands:\n  {}\n", obstacles.join("\n  ")))?;
    Err(Failure::refused(format!("`rdbfs convert --to {server}` writes a dump for that server")))
}
