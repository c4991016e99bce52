//! Editing the data of an AOF, which is never written: it is converted to the output, and that is edited as any dump is.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{Job, cannot_write, failure, is_special_file};
use crate::aof::{self, Found};
use crate::cli::terminal::tell;
use crate::cli::{conversion, replay};
use crate::commands::convert::{Options, Origin};
use crate::dataset::inputs::Inputs;
use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::output::hazards;
use crate::rdb::Format;
use crate::source::blob::Version;
use crate::source::input::Input;
use crate::sys::filesystem::resolve;
use crate::text::scalar::counted;

/// Not even `--force` replaces a file of a log.
pub(super) fn check_is_no_part(output: &Path, inputs: &Inputs) -> Result<()> {
    let (Some(replayed), Ok(old)) = (&inputs.replayed, output.metadata()) else { return Ok(()) };
    let files = replayed.files.iter().filter_map(Input::version);
    let mut parts =
        files.chain(replayed.manifest.iter().filter_map(|path| Some(Version::from(&path.metadata().ok()?))));
    if parts.any(|part| (part.device, part.inode) == (old.dev(), old.ino())) {
        return Err(hazards::part_of_log(output));
    }
    Ok(())
}

/// From version 12 on, Redis and Valkey load only their own formats.
pub(super) fn warn_of_unnamed_server(origins: &[Origin], written: Format) {
    let has_no_base = |origin: &Origin| origin.inputs.replayed.as_ref().is_some_and(|log| log.base.is_none());
    if written.version >= 12 && origins.iter().any(has_no_base) {
        tell(format!(
            "warning: the log does not name its server, and only some load {written}; `convert --to` chooses one"
        ));
    }
}

/// If the dump is an AOF and there is an output, it writes that, and makes it the dump.
pub fn save_log_first(options: &mut MountOptions) -> Result<()> {
    // Whoever opens the dump says what is wrong with it.
    let is_there = options.dump.is_file() || options.dump.is_dir();
    let Some(given) = options.output.clone().filter(|_| is_there) else { return Ok(()) };
    let found = aof::find(&options.dump, options.opening(), options.replay.commands());
    let Ok(found @ Found::Log(_)) = found else { return Ok(()) };
    let output = &resolve(&given).map_err(|error| cannot_write(&given, error))?;
    hazards::check_is_no_log(output)?;
    if is_special_file(output) || (!options.force && output.metadata().is_ok_and(|old| old.len() > 0)) {
        return Err(Failure::refused(format!("{} already exists", output.display()))
            .advise("choose another --output, or add --force to save over it"));
    }
    let inputs = replay::inputs_of(&options.dump, found, &options.replay)?;
    check_is_no_part(output, &inputs)?;
    let origin =
        Origin::of_dumps(options.dump.clone(), inputs).map_err(|error| Failure::reading(&options.dump, error))?;
    let (origins, converting) = (vec![origin], Options { save: options.save, ..Options::default() });
    let survey = conversion::survey(&origins, &converting, |failed| failure(failed, output))?;
    let refusal = Some("`rdbfs convert --lossy` writes the rest as a dump");
    let written =
        Job { output, may_replace: options.force, refusal, options: converting, origins, survey }.to_file(output)?;
    tell(format!(
        "wrote {} to {} as {}; edits are saved there",
        counted(written.keys, "key"),
        given.display(),
        written.format
    ));
    (options.dump, options.output, options.replay) = (output.clone(), None, aof::Options::default());
    Ok(())
}
