//! Editing the data of an AOF. rdbfs never writes an AOF, so it converts the AOF to the output file and edits that
//! dump.

use super::job::{ConvertJob, cannot_write, failure, incomplete, is_special_file};
use crate::aof;
use crate::cli::command::conversion;
use crate::cli::input;
use crate::cli::terminal::tell;
use crate::commands::convert::{ConvertOptions, ConvertSource, SourceContents};
use crate::dataset::Backup;
use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::output::hazards;
use crate::source::location::Location;
use crate::sys::filesystem::resolve;
use crate::text::scalar::counted;

/// If the input is an AOF and the user has named an output, converts the AOF to that file and makes it the dump to
/// open.
pub(crate) fn save_log_first(options: &mut MountOptions) -> Result<()> {
    // Ignore errors here: opening the dump later reports them with more context.
    let is_there = options.dump.is_file() || options.dump.is_dir();
    let Some(given) = options.output.clone().filter(|_| is_there) else { return Ok(()) };
    let open_options = options.open_options();
    let found = Backup::find(&Location::of(&options.dump), &open_options);
    let Some(backup) = found.ok().filter(|backup| !backup.logs().is_empty()) else { return Ok(()) };
    let output = &resolve(&given).map_err(|error| cannot_write(&given, error))?;
    hazards::check_is_no_log(output)?;
    if is_special_file(output) || (!options.force && output.metadata().is_ok_and(|old| old.len() > 0)) {
        return Err(Failure::refused(format!("{} already exists", output.display()))
            .advise("choose another --output, or add --force to save over it"));
    }
    input::check_fit(&options.dump, &backup, &options.replay)?;
    let contents = SourceContents::Dataset(input::load(&options.dump, &backup, &open_options)?);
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
    (options.dump, options.output, options.replay) = (output.clone(), None, aof::ReplayOptions::default());
    Ok(())
}
