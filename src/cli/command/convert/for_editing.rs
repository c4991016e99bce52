//! Editing the data of an AOF or a server. rdbfs writes to neither, so it converts the data to the output file and edits
//! that dump.

use std::path::{Path, PathBuf};

use super::job::{ConvertJob, cannot_write, failure, incomplete, is_special_file};
use crate::advice::Advice;
use crate::aof;
use crate::cli::access::ServerArguments;
use crate::cli::command::conversion;
use crate::cli::input;
use crate::cli::terminal::tell;
use crate::commands::convert::{ConvertOptions, ConvertSource, SourceContents};
use crate::dataset::Backup;
use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::output::hazards;
use crate::server::access::is_server_url;
use crate::server::copy::Wanted;
use crate::source::location::EntryKind;
use crate::sys::filesystem::resolve;
use crate::text::scalar::counted;

/// Copies a server. If the input is a server or an AOF and the user has named an output, converts it to that file and
/// makes that the dump to open.
pub(crate) fn prepare_input(options: &mut MountOptions, server: &ServerArguments) -> Result<()> {
    let is_server = is_server_url(&options.dump);
    if is_server && (options.history || options.backup) {
        return Err(Failure::usage("--history and --backup are for stored files, and not for a server"));
    }
    let Some(given) = options.output.clone() else {
        options.server_copy = is_server.then(|| server.copy(&options.dump, Wanted::default())).transpose()?;
        return Ok(());
    };
    if is_server {
        let output = free_output(&given, options.force)?;
        let backup = input::find(&server.copy(&options.dump, Wanted::default())?, &options.open_options())?;
        return convert_first(options, &backup, &given, &output);
    }
    // Ignore errors here: opening the dump later reports them with more context.
    let location = options.location();
    let found = (!location.is(EntryKind::Pipe)).then(|| Backup::find(&location, &options.open_options()).ok());
    match found.flatten().filter(|backup| !backup.logs().is_empty()) {
        Some(backup) => convert_first(options, &backup, &given, &free_output(&given, options.force)?),
        None => Ok(()),
    }
}

/// Returns the resolved path of an output that may be written.
fn free_output(given: &Path, may_replace: bool) -> Result<PathBuf> {
    let output = resolve(given).map_err(|error| cannot_write(given, error))?;
    hazards::check_is_no_log(&output)?;
    if is_special_file(&output) || (!may_replace && output.metadata().is_ok_and(|old| old.len() > 0)) {
        return Err(
            Failure::refused(format!("{} already exists", output.display())).advise(Advice::ChooseOutputOrForce)
        );
    }
    Ok(output)
}

fn convert_first(options: &mut MountOptions, backup: &Backup, given: &Path, output: &Path) -> Result<()> {
    let open_options = options.open_options();
    input::check_fit(&options.dump, backup, &options.replay)?;
    let contents = SourceContents::Dataset(input::load(&options.dump, backup, &open_options)?);
    let sources = vec![ConvertSource { path: options.dump.clone(), contents }];
    let converting = ConvertOptions { save: options.save, ..ConvertOptions::default() };
    let refusal = Some("`rdbfs convert --lossy` writes the rest as a dump");
    let plan = conversion::plan(&sources, &converting, refusal.map(incomplete), |failed| failure(failed, output))?;
    let written = ConvertJob { output, may_replace: options.force, refusal, options: converting, sources, plan }
        .to_file(output)?;
    tell(format!(
        "wrote {} to {} as {}; edits are saved there",
        counted(written.keys, "key"),
        given.display(),
        written.format
    ));
    (options.dump, options.output, options.replay) = (output.into(), None, aof::ReplayOptions::default());
    Ok(())
}
