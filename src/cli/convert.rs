//! The `convert` command.

use std::io::{self, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::AtomicU64;

use super::args::{self, db_number};
use super::batch::open;
use super::terminal::{Watch, stdout, tell};
use crate::batch::convert::{self, Clash, Failed, Options, Origin, Survey, Tally, Written, salvage};
use crate::failure::{Failure, Result, code};
use crate::mount::setup::resolve;
use crate::rdb::Fault;
use crate::snapshot::input::Compression;
use crate::store::save::atomic::Replacement;
use crate::store::save::destination::lock;
use crate::store::save::disk::{Access, Disk, RealDisk, clear_leftovers};
use crate::store::save::sink::Sink;
use crate::text::scalar::counted;

fn options(arguments: &args::Convert) -> Result<Options> {
    let rename = |pair: &std::ffi::OsString| {
        let at = pair.as_bytes().iter().position(|byte| *byte == b'=');
        let (old, new) = pair
            .as_bytes()
            .split_at(at.ok_or_else(|| Failure::usage("--rename takes OLD=NEW, such as user:=customer:"))?);
        Ok((old.to_vec(), new[1..].to_vec()))
    };
    let move_db = |pair: &String| {
        let dbs = pair.split_once(['=', ':']).and_then(|(from, to)| db_number(from).ok().zip(db_number(to).ok()));
        dbs.ok_or_else(|| Failure::usage("--move-db takes FROM=TO, such as 3=0"))
    };
    let selector = arguments.select.selector()?;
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
        renames: arguments.rename.iter().map(rename).collect::<Result<_>>()?,
        moves: arguments.move_db.iter().map(move_db).collect::<Result<_>>()?,
        clear_expiries: arguments.clear_expiries,
        strip_modules: arguments.strip_modules,
        clash: [Clash::Refuse, Clash::First, Clash::Last][arguments.on_clash as usize],
        to: arguments.to.clone(),
        save: arguments.encoding.options(),
        ..Options::default()
    })
}

fn failure(Failed(input, error): Failed, output: &Path) -> Failure {
    match (input, error.fault()) {
        // The output is written in the midst of reading an input.
        (_, Fault::Io(cause))
            if matches!(
                cause.kind(),
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge
            ) =>
        {
            Failure::io(format!("cannot write {}: {error}", output.display()))
        }
        (Some(input), _) => Failure::reading(&input, error),
        (None, Fault::Unfit(why)) => Failure::refused(why),
        (None, _) => Failure::io(format!("cannot write {}: {error}", output.display())),
    }
}

fn show(tally: &Tally) {
    tally.to_string().lines().for_each(tell);
}

fn origin(path: &Path, arguments: &args::Convert) -> Result<Origin> {
    let failed = |error| Failure::reading(path, error);
    let assumed = arguments.to.as_ref().filter(|_| arguments.salvage).map(|server| server.format);
    let mut origin = Origin::new(path.into(), open(path)?, assumed).map_err(|error| match error.fault() {
        Fault::Foreign(_) if arguments.salvage => {
            failed(error).advise("if its header is destroyed, name the server that wrote it with --to")
        }
        Fault::Foreign(_) => failed(error).advise("JSONL must start with {"),
        _ => failed(error),
    })?;
    if let Some(format) = origin.format.filter(|_| arguments.salvage) {
        let watch = Watch::new("salvaging", vec![origin.input.clone()]);
        let found = salvage::find(&origin.input, format).map_err(failed)?;
        drop(watch);
        found.findings.iter().for_each(tell);
        origin.segments = Some(found.segments).filter(|_| !found.findings.is_empty());
    }
    Ok(origin)
}

struct Job<'a> {
    arguments: &'a args::Convert,
    options: Options,
    origins: Vec<Origin>,
    survey: Survey,
}

pub fn run(arguments: &args::Convert) -> Result<()> {
    let (options, output) = (options(arguments)?, &arguments.output);
    let file = (output != Path::new("-"))
        .then(|| resolve(output).map_err(|error| Failure::io(format!("cannot write {}: {error}", output.display()))));
    let file = file.transpose()?;
    if !arguments.force
        && arguments.inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| Some(input) == file))
    {
        return Err(Failure::refused(format!("{} is also an input", output.display()))
            .advise("choose another output, or add --force to replace it"));
    }
    let origins = arguments.inputs.iter().map(|path| origin(path, arguments)).collect::<Result<Vec<_>>>()?;
    let watch = Watch::new("reading", origins.iter().map(|origin| origin.input.clone()).collect());
    let survey = convert::survey(&origins, &options).map_err(|failed| failure(failed, output))?;
    drop(watch);
    if !options.selector.is_everything() && !options.has_selected.get() {
        tell("warning: no key matches the selectors");
    }
    if !options.renames.is_empty() && !options.has_renamed.get() {
        tell("warning: no key has a prefix that --rename names; it takes plain text, not a pattern");
    }
    show(&survey.clashes);
    if !survey.clashes.0.is_empty() && options.clash == Clash::Refuse {
        return Err(Failure::refused(
            "nothing was written, as these names clash; choose a rule with --on-clash first or --on-clash last",
        ));
    }
    let job = Job { arguments, options, origins, survey };
    // A device or a pipe cannot be replaced, only written.
    let written = match file.filter(|file| std::fs::metadata(file).map_or(true, |found| found.is_file())) {
        Some(file) => job.to_file(&file)?,
        None => job.to_stream()?,
    };
    tell(format!("wrote {} to {} as {}", counted(written.keys, "key"), output.display(), written.format));
    Ok(())
}

impl Job<'_> {
    fn write(&self, sink: &mut Sink<'_>) -> Result<Written> {
        let watch = Watch::new("writing", self.origins.iter().map(|origin| origin.input.clone()).collect());
        let written = convert::write(sink, &self.origins, &self.survey, &self.options)
            .map_err(|failed| failure(failed, &self.arguments.output))?;
        drop(watch);
        show(&written.warnings);
        show(&written.losses);
        if written.losses.0.is_empty() || self.arguments.lossy {
            return Ok(written);
        }
        Err(Failure::new(
            code::REFUSED,
            "nothing was written, as the above would be lost; add --lossy to write the rest",
        ))
    }

    fn to_file(&self, path: &Path) -> Result<Written> {
        let held = path.exists().then(|| lock(path)).transpose()?;
        if held.as_ref().is_some_and(Option::is_none) {
            return Err(Failure::refused(format!(
                "{} is mounted for writing; unmount it first, or choose another output",
                path.display()
            )));
        }
        // A new file is no more readable than the dump that it was made from.
        let like_input = self
            .origins
            .iter()
            .find_map(|origin| Access::of(origin.input.file()?).ok())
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
        let (mut file, progress) = (crate::rdb::source::temporary_file()?, AtomicU64::new(0));
        let mut sink = Sink::new(&mut file, Compression::None, &progress)?;
        let written = self.write(&mut sink)?;
        sink.finish().and_then(|()| file.rewind())?;
        let output = &self.arguments.output;
        let mut out: Box<dyn io::Write> = match output.to_str() {
            Some("-") => Box::new(stdout(false)?),
            _ => Box::new(std::fs::File::create(output).map_err(|error| failure(error.into(), output))?),
        };
        io::copy(&mut file, &mut out).and_then(|_| out.flush())?;
        Ok(written)
    }
}
