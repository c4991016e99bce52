//! Writing the output of a conversion whose first pass is done.

use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use crate::cli::command::conversion;
use crate::cli::terminal::{InputProgress, show, stdout, warn_of_all};
use crate::commands::convert::{self, ConvertError, ConvertOptions, ConvertPlan, ConvertSource, Written};
use crate::failure::{Failure, Result};
use crate::output::new_dumps::NewDumps;
use crate::output::sink::Sink;
use crate::rdb::Fault;
use crate::source::compression::Compression;
use crate::source::input::Input;

pub(crate) fn cannot_write(output: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::io(format!("cannot write {}: {error}", output.display()))
}

pub(crate) fn incomplete(advice: &str) -> Failure {
    Failure::refused("nothing was written, as the input is incomplete").advise(advice)
}

fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge)
}

pub(crate) fn failure(ConvertError { input, error }: ConvertError, output: &Path) -> Failure {
    match (input, error.fault()) {
        // The output is written while an input is read, so a full disk arrives here as an error of that input.
        (_, Fault::Io(cause)) if is_out_of_space(cause) => cannot_write(output, error),
        (Some(input), _) => Failure::reading(&input, error),
        (None, Fault::Unfit(why)) => Failure::refused(why),
        (None, _) => cannot_write(output, error),
    }
}

/// A device or a pipe cannot be replaced, only written.
pub(crate) fn is_special_file(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|found| !found.is_file())
}

pub(crate) struct ConvertJob<'a> {
    pub(crate) output: &'a Path,
    pub(crate) may_replace: bool,
    /// The advice on how to accept a loss, or `None` if the user has accepted losses already.
    pub(crate) refusal: Option<&'static str>,
    pub(crate) options: ConvertOptions,
    pub(crate) sources: Vec<ConvertSource>,
    pub(crate) plan: ConvertPlan,
}

impl ConvertJob<'_> {
    fn write(&self, sink: &mut Sink<'_>) -> Result<Written> {
        let watch = conversion::watch("writing", &self.sources);
        let written = convert::write(sink, &self.sources, &self.plan, &self.options)
            .map_err(|failed| failure(failed, self.output))?;
        drop(watch);
        self.accept(written)
    }

    /// Prints the warnings and losses, and fails on a loss unless the user has accepted losses.
    pub(crate) fn accept(&self, written: Written) -> Result<Written> {
        show(&written.stripped);
        warn_of_all(&written.warnings);
        show(&written.losses);
        match self.refusal.filter(|_| !written.losses.is_empty()) {
            Some(advice) => Err(Failure::refused("nothing was written, as the above would be lost").advise(advice)),
            None => Ok(written),
        }
    }

    pub(crate) fn begin(&self, paths: &[PathBuf]) -> Result<NewDumps> {
        let inputs: Vec<Input> = self.sources.iter().flat_map(|source| source.files()).cloned().collect();
        NewDumps::begin(paths, &inputs, self.may_replace)
    }

    pub(crate) fn to_file(&self, path: &Path) -> Result<Written> {
        let mut dumps = self.begin(&[path.into()])?;
        let written = dumps.files()[0]
            .write(Compression::for_name(path), &AtomicU64::new(0), |sink| Ok(self.write(sink)))
            .map_err(|error| failure(error.into(), path))??;
        let _watch = InputProgress::of_upload(path);
        dumps.commit()?;
        Ok(written)
    }

    /// Writes to standard output, a pipe or a device. The dump goes to a temporary file first, so that a failure sends
    /// nothing.
    pub(crate) fn to_stream(&self) -> Result<Written> {
        let mut file = crate::sys::filesystem::temporary_file()?;
        let progress = AtomicU64::new(0);
        let mut sink = Sink::new(&mut file, Compression::None, &progress)?;
        let written = self.write(&mut sink)?;
        sink.finish()?;
        file.rewind()?;
        let output = self.output;
        let mut out: Box<dyn io::Write> = match output.to_str() {
            Some("-") => Box::new(stdout(false)?),
            _ => Box::new(std::fs::File::create(output).map_err(|error| failure(error.into(), output))?),
        };
        io::copy(&mut file, &mut out)?;
        out.flush()?;
        Ok(written)
    }
}
