//! The `convert` command.

mod log;
mod split;

use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use clap::{ArgGroup, Args};

use super::conversion::{self, Renaming};
use super::mounted::await_saves;
use crate::advice::Advice;
use crate::cli::input::Reading;
use crate::cli::offered;
use crate::cli::selectors::Select;
use crate::cli::terminal::{show, stdout, tell, warn_of_all};
use crate::commands::convert::{self, Failed, Options, Origin, Survey, Written};
use crate::failure::{Failure, Result};
use crate::output::hazards;
use crate::output::new_dumps::{NewDumps, check_is_free};
use crate::output::sink::Sink;
use crate::rdb::Fault;
use crate::rdb::server::Server;
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::sys::filesystem::resolve;
use crate::text::scalar::{counted, size_text};
pub use log::save_log_first;

#[derive(Args)]
#[command(group = ArgGroup::new("target").multiple(true).args(["to", "split"]))]
pub struct Arguments {
    /// Dumps, directories of shards, AOFs or JSONL files, plain or compressed, or - for standard input
    #[arg(required = true, value_name = "IN")]
    pub inputs: Vec<PathBuf>,
    /// The new dump, written atomically and compressed if it ends in .gz or .zst; or - for standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Write for this server [default: the inputs' format]
    #[arg(long, value_name = "SERVER", value_parser = offered::servers())]
    pub to: Option<Server>,
    /// Write a dump per primary into the directory OUT: for this many, or for a nodes.conf or the output of CLUSTER NODES
    #[arg(long, value_name = "N|FILE")]
    pub split: Option<PathBuf>,
    /// That server's `databases` setting [default: 16, or 1 with --split]
    #[arg(long, value_name = "N", requires = "target")]
    pub databases: Option<u32>,
    /// Leave out what the output cannot hold, instead of refusing
    #[arg(long)]
    pub lossy: bool,
    /// Leave out the selected keys and keep the others
    #[arg(long)]
    pub drop: bool,
    #[command(flatten)]
    pub renaming: Renaming,
    /// Remove the expiries of keys and hash fields
    #[arg(long)]
    pub clear_expiries: bool,
    /// Leave out module values (JSON too), module aux records and modules' key metadata
    #[arg(long)]
    pub strip_modules: bool,
    /// Replace an output that exists, even if it is one of the inputs
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub encoding: Encoding,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}

#[derive(Args)]
pub struct Encoding {
    /// Write new strings without the integer and LZF encodings
    #[arg(long)]
    no_compression: bool,
    /// Write 0 in place of the checksum
    #[arg(long)]
    no_checksum: bool,
}

impl Encoding {
    pub fn options(&self) -> crate::store::save::SaveOptions {
        crate::store::save::SaveOptions { compress: !self.no_compression, checksum: !self.no_checksum }
    }
}

fn options(arguments: &Arguments) -> Result<Options> {
    let selector = arguments.select.selector(&arguments.inputs.iter().map(PathBuf::as_path).collect::<Vec<&Path>>())?;
    if arguments.drop && selector.is_everything() {
        return Err(Failure::usage(
            "--drop needs a selector to say what to drop, such as --key 'cache:*' or --expired",
        ));
    }
    if arguments.output.extension().is_some_and(|end| end == "jsonl" || end == "json" || end == "csv") {
        return Err(Failure::usage("convert writes RDB files; `rdbfs export` writes JSONL and CSV"));
    }
    if arguments.inputs.iter().filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(Failure::usage("only one input can be standard input"));
    }
    Ok(Options {
        drop: arguments.drop,
        clear_expiries: arguments.clear_expiries,
        strip_modules: arguments.strip_modules,
        to: offered::with_databases(arguments.to.clone(), arguments.databases),
        split: arguments.split.as_deref().map(|given| split::slot_map(given, arguments)).transpose()?,
        save: arguments.encoding.options(),
        ..conversion::options(selector, &arguments.renaming)?
    })
}

fn cannot_write(output: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::io(format!("cannot write {}: {error}", output.display()))
}

fn incomplete(advice: &str) -> Failure {
    Failure::refused("nothing was written, as the input is incomplete").advise(advice)
}

fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge)
}

fn failure(Failed { input, error }: Failed, output: &Path) -> Failure {
    match (input, error.fault()) {
        // The output is written in the midst of reading an input.
        (_, Fault::Io(cause)) if is_out_of_space(cause) => cannot_write(output, error),
        (Some(input), _) => Failure::reading(&input, error),
        (None, Fault::Unfit(why)) => Failure::refused(why),
        (None, _) => cannot_write(output, error),
    }
}

struct Job<'a> {
    output: &'a Path,
    may_replace: bool,
    /// If a loss is to be refused, how it could be accepted.
    refusal: Option<&'static str>,
    options: Options,
    origins: Vec<Origin>,
    survey: Survey,
}

/// The output's real path; `None` for standard output.
fn output_path(arguments: &Arguments) -> Result<Option<PathBuf>> {
    let output = &arguments.output;
    if output == Path::new("-") {
        return Ok(None);
    }
    await_saves(output);
    let path = resolve(output).map_err(|error| cannot_write(output, error))?;
    hazards::check_is_no_log(&path)?;
    let is_input = arguments.inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == path));
    if is_input && !arguments.force {
        return Err(Failure::refused(format!("{} is also an input", output.display())).advise(Advice::ReplaceOutput));
    }
    let holds_it = |input: &&PathBuf| input.canonicalize().is_ok_and(|input| input.is_dir() && path.starts_with(input));
    if let Some(dir) = arguments.inputs.iter().find(holds_it).filter(|_| !arguments.force) {
        return Err(Failure::refused(format!(
            "{} would become a part of the input {}",
            output.display(),
            dir.display()
        ))
        .advise("choose another output, or add --force"));
    }
    if !arguments.force {
        check_is_free(&path)?;
    }
    Ok(Some(path))
}

/// A device or a pipe cannot be replaced, only written.
fn is_special_file(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|found| !found.is_file())
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let options = options(arguments)?;
    let output = &arguments.output;
    let path = output_path(arguments)?;
    let origins =
        conversion::origins(&arguments.inputs, &arguments.reading, arguments.reading.replay.salvage, &options)?;
    let refusal = (!arguments.lossy).then_some("add --lossy to write the rest");
    let survey = conversion::survey(&origins, &options, refusal.map(incomplete), |failed| failure(failed, output))?;
    // No `--lossy` leaves out a whole db that one setting of the server would keep.
    if let Some(server) = &options.to
        && let Some(db) = survey.highest_db()
        && let Some(why) = server.lacks_db(db)
    {
        return Err(Failure::refused(format!(
            "nothing was written, as {why}, which {server} does not have by default"
        ))
        .advise(format!("add --databases {} if yours does, or else use --move-db", u64::from(db) + 1)));
    }
    let job = Job { output, may_replace: arguments.force, refusal, options, origins, survey };
    if let Some(map) = &job.options.split {
        return job.to_shards(map, arguments);
    }
    let replaced =
        path.as_ref().and_then(|path| std::fs::metadata(path).ok()).filter(|old| old.is_file() && old.len() > 0);
    let written = match path {
        Some(path) if !is_special_file(&path) => job.to_file(&path)?,
        _ => job.to_stream()?,
    };
    let replaced = replaced.map(|old| format!(", and so replaced the file of {} that was there", size_text(old.len())));
    tell(format!(
        "wrote {} to {} as {}{}",
        counted(written.keys, "key"),
        output.display(),
        written.format,
        replaced.unwrap_or_default()
    ));
    Ok(())
}

impl Job<'_> {
    fn write(&self, sink: &mut Sink<'_>) -> Result<Written> {
        let watch = conversion::watch("writing", &self.origins);
        let written = convert::write(sink, &self.origins, &self.survey, &self.options)
            .map_err(|failed| failure(failed, self.output))?;
        drop(watch);
        self.accept(written)
    }

    /// Says what has been left out, and refuses that without `--lossy`.
    fn accept(&self, written: Written) -> Result<Written> {
        show(&written.stripped);
        warn_of_all(&written.warnings);
        show(&written.losses);
        match self.refusal.filter(|_| !written.losses.is_empty()) {
            Some(advice) => Err(Failure::refused("nothing was written, as the above would be lost").advise(advice)),
            None => Ok(written),
        }
    }

    fn begin(&self, paths: &[PathBuf]) -> Result<NewDumps> {
        let inputs: Vec<Input> = self.origins.iter().flat_map(|origin| origin.files()).cloned().collect();
        NewDumps::begin(paths, &inputs, self.may_replace)
    }

    fn to_file(&self, path: &Path) -> Result<Written> {
        let mut dumps = self.begin(&[path.into()])?;
        let compression = match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Compression::Gzip,
            Some("zst") => Compression::Zstd,
            _ => Compression::None,
        };
        let written = dumps.files()[0]
            .write(compression, &AtomicU64::new(0), |sink| Ok(self.write(sink)))
            .map_err(|error| failure(error.into(), path))??;
        dumps.commit()?;
        Ok(written)
    }

    /// Nothing is sent until all of it is known to be right.
    fn to_stream(&self) -> Result<Written> {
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
