//! Arguments, output, progress and advice in errors.

mod access;
mod args;
pub(crate) mod command;
pub(crate) mod conclude;
mod decoders;
mod estimate;
mod help;
mod helper;
pub(crate) mod input;
pub(crate) mod mount_options;
mod offered;
pub(crate) mod reading;
mod selectors;
mod terminal;
pub(crate) mod wording;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::failure::{Failure, Result, hide_passwords};
use crate::mount::helpers;
use crate::mount::recovery::{self, Recovery, RecoveryMessage};
use crate::sys::interrupt;
use args::{Cli, Command};
use command::{
    backup, check, convert, diff, edit, export, get, grep, history, index, info, log, ls, mounted, report, restore,
};
use terminal::{say, tell};

pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let program = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str()).unwrap_or_default();
    let result = match program {
        "mount.rdbfs" => helper::mount(&arguments),
        "umount.rdbfs" | "umount.fuse.rdbfs" => helper::umount(&arguments),
        _ => run(parse(&with_command(arguments)).command),
    };
    let Err(failure) = result else { return ExitCode::SUCCESS };
    if !failure.message.is_empty() {
        tell(&failure.message);
    }
    ExitCode::from(failure.code)
}

/// Parses the arguments, and exits on a mistake. The message quotes arguments, so it comes from a second parse with
/// passwords hidden.
fn parse(arguments: &[OsString]) -> Cli {
    Cli::try_parse_from(arguments).unwrap_or_else(|error| {
        let hidden = arguments.iter().map(|argument| hide_passwords(&argument.to_string_lossy()));
        match help::with_groups(Cli::command()).try_get_matches_from(hidden) {
            Err(safe) if safe.kind() == error.kind() => safe.exit(),
            _ => clap::Error::new(error.kind()).exit(),
        }
    })
}

/// Turns `rdbfs DUMP DIR` into `rdbfs mount DUMP DIR`. A first word that is not a file and does not look like a path is
/// left alone, as a mistyped command.
fn with_command(mut arguments: Vec<OsString>) -> Vec<OsString> {
    let is_dump = |word: &OsString| {
        let text = word.to_string_lossy();
        let is_command = text == "help" || Cli::command().find_subcommand(word).is_some();
        let is_option = text.starts_with('-');
        !is_command
            && !matches!(&*text, "-h" | "--help" | "-V" | "--version")
            && (is_option || text.contains(['.', '/']) || Path::new(word).exists())
    };
    if arguments.get(1).is_some_and(is_dump) {
        arguments.insert(1, "mount".into());
    }
    arguments
}

fn run(command: Command) -> Result<()> {
    if matches!(
        command,
        Command::Edit(_) | Command::Recover { .. } | Command::Convert(_) | Command::Backup(_) | Command::Index { .. }
    ) {
        // These commands keep data in temporary files. If the cleanup thread cannot be started, they still work.
        let _ = interrupt::clean_up_on_signals();
    }
    match command {
        Command::Mount(mount) => {
            let server = mount.server.clone();
            helper::mount_unless_excused(mount.into_options()?, &server)
        }
        Command::Unmount { dir, discard, force, lazy } => {
            mounted::unmount(&dir, &mounted::UnmountOptions { discard, force, lazy, quiet: false })
        }
        Command::Save { dir, to, force, background } => mounted::save(&dir, to.as_deref(), force, background),
        Command::Status { dir, json } => mounted::status(&dir, json),
        Command::Revert { paths } => {
            for path in paths {
                mounted::revert(&path)?;
            }
            Ok(())
        }
        Command::Edit(edit) => edit::run(&edit),
        Command::Recover { source, dump, output, force, discard, .. } => {
            recover(&Recovery { source, dump, output, force, discard })
        }
        Command::Index { dump, allow_newer, .. } => index::run(&dump, allow_newer),
        Command::Info { dump, json } => info::run(&dump, json),
        Command::Ls { dump, long } => ls::run(&dump, long),
        Command::Get(get) => get::run(&get),
        Command::Grep(grep) => grep::run(grep),
        Command::Check { dump, server, databases, json, nightly } => {
            check::run(&dump, offered::with_databases(server, databases).as_ref(), &nightly, json)
        }
        Command::Log(arguments) => log::run(&arguments),
        Command::Report(report) => report::run(&report),
        Command::Export(export) => export::run(&export),
        Command::Diff(diff) => diff::run(&diff),
        Command::History(arguments) => history::run(&arguments),
        Command::Convert(convert) => convert::run(&convert),
        Command::Backup(backup) => backup::run(&backup),
        Command::Restore(restore) => restore::run(&restore),
        Command::InstallHelpers => change_helpers(helpers::install),
        Command::UninstallHelpers => change_helpers(helpers::uninstall),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rdbfs", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Manual { dir } => Ok(clap_mangen::generate_to(Cli::command(), dir)?),
    }
}

fn recover(request: &Recovery) -> Result<()> {
    for path in [&request.source].into_iter().chain(&request.dump).chain(&request.output) {
        mounted::await_saves(path);
    }
    recovery::recover(request, &mut |said| match said {
        // A closed output must not stop a recovery half way.
        RecoveryMessage::Done(report) => drop(say(report)),
        RecoveryMessage::Warning(warning) => tell(warning),
    })
}

fn change_helpers(change: fn(&mut dyn FnMut(String)) -> std::io::Result<()>) -> Result<()> {
    let mut changes = 0;
    let changed = change(&mut |line| {
        changes += 1;
        let _ = say(line);
    });
    changed.map_err(|error| match error.kind() {
        std::io::ErrorKind::PermissionDenied => Failure::from(error).advise("run this as root"),
        _ => error.into(),
    })?;
    if changes == 0 { say("nothing to change") } else { Ok(()) }
}
