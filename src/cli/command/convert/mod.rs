//! The `convert` command.

mod for_editing;
mod job;
mod split;

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};

use super::conversion::{self, RenameArguments};
use super::mounted::await_saves;
use crate::advice::Advice;
use crate::cli::input::{ReadArguments, local_path, path_or_url, stored_path};
use crate::cli::offered;
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::tell;
use crate::commands::convert::ConvertOptions;
use crate::failure::{Failure, Result};
use crate::output::new_dumps::{check_is_free, size_at};
use crate::output::{hazards, objects};
use crate::rdb::server::Server;
use crate::source::archive;
use crate::source::descriptors::expect_many_files;
use crate::sys::filesystem::{is_object_url, resolve};
use crate::text::scalar::{counted, size_text};
pub(crate) use for_editing::prepare_input;
use job::{ConvertJob, cannot_write, failure, incomplete, is_special_file};

#[derive(Args)]
#[command(group = ArgGroup::new("target").multiple(true).args(["to", "split"]))]
pub(crate) struct Arguments {
    /// Dumps, directories of shards, AOFs or JSONL files, plain or compressed, or - for standard input
    #[arg(required = true, value_name = "IN", value_parser = path_or_url())]
    pub(crate) inputs: Vec<PathBuf>,
    /// The new file or object, written atomically and compressed if it ends in .gz, .zst or .lz4; or - for standard output
    #[arg(short, long, value_name = "OUT", value_parser = stored_path())]
    pub(crate) output: PathBuf,
    /// Write for this server [default: the inputs' format]
    #[arg(long, value_name = "SERVER", value_parser = offered::servers())]
    pub(crate) to: Option<Server>,
    /// Write a dump per primary into the directory OUT: for this many, or for a nodes.conf or the output of CLUSTER NODES
    #[arg(long, value_name = "N|FILE", value_parser = local_path())]
    pub(crate) split: Option<PathBuf>,
    /// That server's `databases` setting [default: 16, or 1 with --split]
    #[arg(long, value_name = "N", requires = "target")]
    pub(crate) databases: Option<u32>,
    /// Leave out what the output cannot hold, instead of refusing
    #[arg(long)]
    pub(crate) lossy: bool,
    /// Leave out the selected keys and keep the others
    #[arg(long)]
    pub(crate) drop: bool,
    #[command(flatten)]
    pub(crate) renaming: RenameArguments,
    /// Remove the expiries of keys and hash fields
    #[arg(long)]
    pub(crate) clear_expiries: bool,
    /// Leave out module values (JSON too), module aux records and modules' key metadata
    #[arg(long)]
    pub(crate) strip_modules: bool,
    /// Replace an output that exists, even if it is one of the inputs
    #[arg(long)]
    pub(crate) force: bool,
    #[command(flatten)]
    pub(crate) encoding: Encoding,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

#[derive(Args)]
pub(crate) struct Encoding {
    /// Write new strings without the integer and LZF encodings
    #[arg(long)]
    no_compression: bool,
    /// Write 0 in place of the checksum
    #[arg(long)]
    no_checksum: bool,
}

impl Encoding {
    pub(crate) fn options(&self) -> crate::store::save::SaveOptions {
        crate::store::save::SaveOptions { compress: !self.no_compression, checksum: !self.no_checksum }
    }
}

fn options(arguments: &Arguments) -> Result<ConvertOptions> {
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
    Ok(ConvertOptions {
        drop: arguments.drop,
        clear_expiries: arguments.clear_expiries,
        strip_modules: arguments.strip_modules,
        to: offered::with_databases(arguments.to.clone(), arguments.databases),
        split: arguments
            .split
            .as_deref()
            .map(|given| split::slot_map(given, &arguments.inputs, &arguments.output))
            .transpose()?,
        save: arguments.encoding.options(),
        ..conversion::options(selector, &arguments.renaming)?
    })
}

/// Checks that the output may be written, and returns its resolved path, or `None` for standard output.
fn output_path(arguments: &Arguments) -> Result<Option<PathBuf>> {
    let output = &arguments.output;
    if output == Path::new("-") {
        return Ok(None);
    }
    await_saves(output);
    let path = resolve(output).map_err(|error| cannot_write(output, error))?;
    if is_object_url(output) {
        if arguments.split.is_some() {
            return Ok(Some(path));
        }
        objects::reserve(output).map_err(|error| cannot_write(output, error))?;
    }
    hazards::check_is_no_log(&path)?;
    let mut archives = arguments
        .inputs
        .iter()
        .filter_map(|input| archive::around(input).or(archive::is_named_as_one(input).then_some(input)));
    if archives.any(|archive| resolve(archive).is_ok_and(|archive| archive == path)) {
        return Err(Failure::usage(format!("{} is an archive, which rdbfs never writes", output.display()))
            .advise("choose another output"));
    }
    let is_input = arguments.inputs.iter().any(|input| resolve(input).is_ok_and(|input| input == path));
    if is_input && !arguments.force {
        return Err(Failure::refused(format!("{} is also an input", output.display())).advise(Advice::ReplaceOutput));
    }
    let holds_it = |input: &&PathBuf| {
        resolve(input).is_ok_and(|input| (input.is_dir() || is_object_url(&input)) && path.starts_with(input))
    };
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

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let options = options(arguments)?;
    if let Some(map) = &options.split {
        expect_many_files(map.primaries.len());
    }
    let output = &arguments.output;
    let path = output_path(arguments)?;
    let refusal = (!arguments.lossy).then_some("add --lossy to write the rest");
    let salvages = arguments.reading.replay.salvage;
    let sources =
        conversion::sources(&arguments.inputs, &arguments.reading, salvages, &options, refusal.map(incomplete))?;
    let plan = conversion::plan(&sources, &options, refusal.map(incomplete), |failed| failure(failed, output))?;
    // Even `--lossy` does not leave out a whole db, because changing one setting of the server would keep it.
    if let Some(server) = &options.to
        && let Some(db) = plan.highest_db()
        && let Some(why) = server.lacks_db(db)
    {
        return Err(Failure::refused(format!(
            "nothing was written, as {why}, which {server} does not have by default"
        ))
        .advise(format!("add --databases {} if yours does, or else use --move-db", u64::from(db) + 1)));
    }
    let job = ConvertJob { output, may_replace: arguments.force, refusal, options, sources, plan };
    if let Some(map) = &job.options.split {
        return job.to_shards(map, arguments.databases.unwrap_or(1));
    }
    let replaced = path.as_deref().map(size_at).transpose()?.flatten();
    let file = path.filter(|path| !is_special_file(path));
    let written = match &file {
        Some(path) => job.to_file(path)?,
        None => job.to_stream()?,
    };
    for hazard in file.iter().flat_map(|path| hazards::around(path)) {
        tell(format!("warning: {hazard}"));
    }
    let replaced = replaced.map(|old| format!(", and so replaced the file of {} that was there", size_text(old)));
    tell(format!(
        "wrote {} to {} as {}{}",
        counted(written.keys, "key"),
        output.display(),
        written.format,
        replaced.unwrap_or_default()
    ));
    Ok(())
}
