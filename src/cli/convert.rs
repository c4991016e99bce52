//! The `convert` command.

use std::ffi::OsStr;
use std::io::{self, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use super::args::{self, OnClash, db_number};
use super::batch::{hint_at_patterns, open};
use super::terminal::{Watch, show, stdout, tell};
use crate::batch::convert::{self, Clash, Failed, Options, Origin, Survey, Written, salvage};
use crate::failure::{Failure, Result, code, input_name};
use crate::mount::setup::resolve;
use crate::rdb::Fault;
use crate::snapshot::input::Input;
use crate::snapshot::unpack::Compression;
use crate::store::save::atomic::Replacement;
use crate::store::save::destination::lock;
use crate::store::save::disk::{Access, Disk, RealDisk, clear_leftovers};
use crate::store::save::sink::Sink;
use crate::text::scalar::{counted, size_text};

fn parse_rename(pair: &OsStr) -> Result<(Vec<u8>, Vec<u8>)> {
    let pair = pair.as_bytes();
    let Some(at) = pair.iter().position(|byte| *byte == b'=') else {
        return Err(Failure::usage("--rename takes OLD=NEW, such as user:=customer:"));
    };
    Ok((pair[..at].to_vec(), pair[at + 1..].to_vec()))
}

fn parse_move(pair: &str) -> Result<(u32, u32)> {
    let dbs = pair.split_once(['=', ':']).and_then(|(from, to)| db_number(from).ok().zip(db_number(to).ok()));
    dbs.ok_or_else(|| Failure::usage("--move-db takes FROM=TO, such as 3=0"))
}

fn options(arguments: &args::Convert) -> Result<Options> {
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
        selector,
        drop: arguments.drop,
        renames: arguments.rename.iter().map(|pair| parse_rename(pair)).collect::<Result<_>>()?,
        moves: arguments.move_db.iter().map(|pair| parse_move(pair)).collect::<Result<_>>()?,
        clear_expiries: arguments.clear_expiries,
        strip_modules: arguments.strip_modules,
        clash: match arguments.on_clash {
            OnClash::Refuse => Clash::Refuse,
            OnClash::First => Clash::First,
            OnClash::Last => Clash::Last,
        },
        to: args::with_databases(arguments.to.clone(), arguments.databases),
        save: arguments.encoding.options(),
        ..Options::default()
    })
}

fn cannot_write(output: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::io(format!("cannot write {}: {error}", output.display()))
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

fn origins(arguments: &args::Convert) -> Result<Vec<Origin>> {
    let mut origins = Vec::new();
    for path in &arguments.inputs {
        let inputs = open(path, arguments.reading)?;
        if let Some(input) = inputs.only() {
            origins.push(origin(path, input.clone(), arguments)?);
        } else if arguments.salvage {
            for input in inputs.all() {
                origins.push(origin(input.shard.as_ref().map_or(path, |shard| &shard.path), input.clone(), arguments)?);
            }
        } else {
            origins.push(Origin::of_dumps(path.clone(), inputs).map_err(|error| Failure::reading(path, error))?);
        }
    }
    Ok(origins)
}

fn files_of(origins: &[Origin]) -> Vec<Input> {
    origins.iter().flat_map(|origin| origin.inputs.all()).cloned().collect()
}

fn origin(path: &Path, input: Input, arguments: &args::Convert) -> Result<Origin> {
    let failed = |error| Failure::reading(path, error);
    let assumed = if arguments.salvage { arguments.to.as_ref().map(|server| server.format) } else { None };
    if Origin::is_blank(&input).map_err(failed)? {
        // It may as well be what is left of a failed copy, so it takes an explicit word to make a dump of it.
        if arguments.to.is_none() {
            return Err(Failure::new(code::NOT_RDB, format!("{} is empty", input_name(path)))
                .advise("if it is JSONL with no records, name a server with --to to get an empty dump"));
        }
        tell(format!("warning: {} is empty, so it gives no keys", input_name(path)));
        return Ok(Origin::of_jsonl(path.into(), input));
    }
    let mut origin = Origin::new(path.into(), input, assumed).map_err(|error| match error.fault() {
        Fault::Foreign(_) if arguments.salvage => {
            failed(error).advise("if its header is destroyed, name the server that wrote it with --to")
        }
        Fault::Foreign(_) => failed(error).advise("JSONL must start with {"),
        _ => failed(error),
    })?;
    if arguments.salvage
        && let Some(&format) = origin.formats.first()
    {
        let watch = Watch::new("salvaging", origin.inputs.all().to_vec());
        let found = salvage::find(origin.inputs.first(), format).map_err(failed)?;
        drop(watch);
        for finding in &found.findings {
            tell(origin.inputs.first().about(finding.to_string()));
        }
        // A sound file is read like any other.
        if !found.findings.is_empty() {
            origin.segments = Some(found.segments);
        }
    }
    Ok(origin)
}

struct Job<'a> {
    arguments: &'a args::Convert,
    options: Options,
    origins: Vec<Origin>,
    survey: Survey,
}

/// The output's real path; `None` for standard output.
fn output_path(arguments: &args::Convert) -> Result<Option<PathBuf>> {
    let output = &arguments.output;
    if output == Path::new("-") {
        return Ok(None);
    }
    let path = resolve(output).map_err(|error| cannot_write(output, error))?;
    if !arguments.force && arguments.inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == path)) {
        return Err(Failure::refused(format!("{} is also an input", output.display()))
            .advise("choose another output, or add --force to replace it"));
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
    Ok(Some(path))
}

/// A device or a pipe cannot be replaced, only written.
fn is_special_file(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|found| !found.is_file())
}

pub fn run(arguments: &args::Convert) -> Result<()> {
    let options = options(arguments)?;
    let output = &arguments.output;
    let path = output_path(arguments)?;
    let origins = origins(arguments)?;
    let watch = Watch::new("reading", files_of(&origins));
    let survey = convert::survey(&origins, &options).map_err(|failed| failure(failed, output))?;
    drop(watch);
    if !options.selector.is_everything() && !options.has_selected.is_raised() {
        tell("warning: no key matches the selectors");
    }
    hint_at_patterns(&options.selector);
    if !options.renames.is_empty() && !options.has_renamed.is_raised() {
        tell("warning: no key has a prefix that --rename names; it takes plain text, not a pattern");
    }
    show(&survey.clashes);
    if !survey.clashes.is_empty() && options.clash == Clash::Refuse {
        return Err(Failure::refused(
            "nothing was written, as these names clash; choose a rule with --on-clash first or --on-clash last",
        ));
    }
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
    let job = Job { arguments, options, origins, survey };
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
        let watch = Watch::new("writing", files_of(&self.origins));
        let written = convert::write(sink, &self.origins, &self.survey, &self.options)
            .map_err(|failed| failure(failed, &self.arguments.output))?;
        drop(watch);
        show(&written.warnings);
        show(&written.losses);
        if written.losses.is_empty() || self.arguments.lossy {
            return Ok(written);
        }
        Err(Failure::new(
            code::REFUSED,
            "nothing was written, as the above would be lost; add --lossy to write the rest",
        ))
    }

    fn to_file(&self, path: &Path) -> Result<Written> {
        let _lock = if path.exists() {
            let mounted = || {
                Failure::refused(format!(
                    "{} is mounted for writing; unmount it first, or choose another output",
                    path.display()
                ))
            };
            Some(lock(path)?.ok_or_else(mounted)?)
        } else {
            None
        };
        // A new file is no more readable than the dump that it was made from.
        let like_input = self
            .origins
            .iter()
            .find_map(|origin| Access::of(origin.inputs.first().file()?).ok())
            .map(|access| access.for_copy());
        let access = RealDisk.access(path).ok().or(like_input).unwrap_or_else(Access::by_umask);
        let compression = match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Compression::Gzip,
            Some("zst") => Compression::Zstd,
            _ => Compression::None,
        };
        clear_leftovers(path);
        let mut file = Replacement::begin(&RealDisk, path)?;
        let written = file
            .write(compression, &AtomicU64::new(0), |sink| Ok(self.write(sink)))
            .map_err(|error| failure(error.into(), path))??;
        file.commit(&access)?;
        Ok(written)
    }

    /// Nothing is sent until all of it is known to be right.
    fn to_stream(&self) -> Result<Written> {
        let mut file = crate::rdb::source::temporary_file()?;
        let progress = AtomicU64::new(0);
        let mut sink = Sink::new(&mut file, Compression::None, &progress)?;
        let written = self.write(&mut sink)?;
        sink.finish()?;
        file.rewind()?;
        let output = &self.arguments.output;
        let mut out: Box<dyn io::Write> = match output.to_str() {
            Some("-") => Box::new(stdout(false)?),
            _ => Box::new(std::fs::File::create(output).map_err(|error| failure(error.into(), output))?),
        };
        io::copy(&mut file, &mut out)?;
        out.flush()?;
        Ok(written)
    }
}
