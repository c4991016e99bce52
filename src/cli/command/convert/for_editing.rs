//! Editing the data of an AOF, of a server, or of shards in an archive or a store. rdbfs writes to none of them, so it
//! converts the data to the output file and edits that dump.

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
use crate::output::new_dumps::size_at;
use crate::server::access::is_server_url;
use crate::server::copy::Wanted;
use crate::source::location::{EntryKind, StorageKind};
use crate::source::{archive, temporary_copy};
use crate::sys::filesystem::{is_object_url, resolve};
use crate::text::scalar::counted;

/// Copies a server. If the user has named an output, and the input is not one dump that could be saved there, it converts
/// the input to that output and makes that the dump to open.
pub(crate) fn prepare_input(options: &mut MountOptions, server: &ServerArguments) -> Result<()> {
    let is_server = is_server_url(&options.dump);
    if is_server && (options.history || options.backup) {
        return Err(Failure::usage("--history and --backup are for stored files, and not for a server"));
    }
    let Some(given) = options.output.clone() else {
        options.opened = is_server.then(|| server.copy(&options.dump, Wanted::default())).transpose()?;
        return Ok(());
    };
    if is_server {
        let output = free_output(&given, options.force)?;
        let backup = input::find(&server.copy(&options.dump, Wanted::default())?, &options.open_options())?;
        return convert_first(options, &backup, &given, &output);
    }
    // Converting first would replace the archive, which may hold other files too.
    let archive = archive::around(&options.dump).unwrap_or(&options.dump);
    let is_output = resolve(archive).is_ok_and(|archive| resolve(&given).is_ok_and(|output| output == archive));
    if is_output && (archive != options.dump || archive::is_named_as_one(archive)) {
        return Err(
            Failure::usage(format!("{} cannot be saved in place", given.display())).advise("choose another output")
        );
    }
    if is_object_url(&given) && given == options.dump {
        return free_output(&given, options.force).map(drop);
    }
    // Ignore errors here: opening the dump later reports them with more context.
    let Ok(mut location) = options.location().resolved() else { return Ok(()) };
    if location.is(EntryKind::Pipe) {
        if !is_object_url(&location.path) {
            return Ok(());
        }
        location = temporary_copy::of_file(&location).map_err(|error| Failure::reading(&options.dump, error.into()))?.0;
        options.opened = Some(location.clone());
    }
    let Ok(backup) = Backup::find(&location, &options.open_options()) else { return Ok(()) };
    // A local shard can be mounted by itself and saved in place.
    let is_local = backup.location().storage_kind() == StorageKind::Local;
    if !backup.logs().is_empty() || (!is_local && backup.single_file().is_none()) {
        return convert_first(options, &backup, &given, &free_output(&given, options.force)?);
    }
    // Listing a compressed archive takes as long as unpacking it.
    if backup.location().storage_kind() == StorageKind::Archive {
        (options.dump, options.opened) = (location.path.to_path_buf(), Some(backup.location().clone()));
    }
    Ok(())
}

/// Returns the resolved path of an output that may be written.
fn free_output(given: &Path, may_replace: bool) -> Result<PathBuf> {
    let output = resolve(given).map_err(|error| cannot_write(given, error))?;
    hazards::check_is_no_log(&output)?;
    if is_special_file(&output) || (!may_replace && size_at(&output)?.is_some()) {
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
    options.opened = None;
    (options.dump, options.output, options.replay) =
        (output.into(), Some(output.into()), aof::ReplayOptions::default());
    Ok(())
}
