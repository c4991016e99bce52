//! What `convert` and `restore` share: their inputs, the renaming, and the first pass.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::args::{OnClash, Reading, Renaming, db_number};
use super::batch::hint_at_patterns;
use super::replay;
use super::terminal::{Watch, show, tell};
use crate::commands::convert::{self, Clash, Failed, Options, Origin, Survey, salvage};
use crate::dataset::scan;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result, code, input_name};
use crate::rdb::Fault;
use crate::source::input::Input;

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

pub fn options(selector: Selector, renaming: &Renaming) -> Result<Options> {
    Ok(Options {
        selector,
        renames: renaming.rename.iter().map(|pair| parse_rename(pair)).collect::<Result<_>>()?,
        moves: renaming.move_db.iter().map(|pair| parse_move(pair)).collect::<Result<_>>()?,
        clash: match renaming.on_clash {
            OnClash::Refuse => Clash::Refuse,
            OnClash::First => Clash::First,
            OnClash::Last => Clash::Last,
        },
        ..Options::default()
    })
}

pub fn origins(paths: &[PathBuf], reading: &Reading, salvages: bool, options: &Options) -> Result<Vec<Origin>> {
    let mut origins = Vec::new();
    let all = replay::open_all(&paths.iter().map(PathBuf::as_path).collect::<Vec<&Path>>(), reading)?;
    for (path, inputs) in paths.iter().zip(all) {
        if !salvages && reading.replay.salvage {
            replay::check_is_used(path, &reading.replay.options(), &inputs)?;
        }
        if inputs.only().is_some() || (salvages && inputs.are_shards()) {
            for input in inputs.all() {
                let path = input.shard.as_ref().map_or(path.as_path(), |shard| &shard.path);
                origins.push(origin(path, input.clone(), salvages, options)?);
            }
        } else {
            origins.push(Origin::of_dumps(path.clone(), inputs).map_err(|error| Failure::reading(path, error))?);
        }
    }
    Ok(origins)
}

pub fn watch(label: &'static str, origins: &[Origin]) -> Watch {
    Watch::new(label, origins.iter().flat_map(|origin| origin.inputs.all()).cloned().collect())
}

fn origin(path: &Path, input: Input, salvages: bool, options: &Options) -> Result<Origin> {
    let failed = |error| Failure::reading(path, error);
    let assumed = if salvages { options.to.as_ref().map(|server| server.format) } else { None };
    if Origin::is_blank(&input).map_err(failed)? {
        // It may as well be what is left of a failed copy, so it takes an explicit word to make a dump of it.
        let empty = Failure::new(code::NOT_RDB, format!("{} is empty", input_name(path)));
        if options.live.is_some() {
            return Err(empty);
        }
        if options.to.is_none() {
            return Err(empty.advise("if it is JSONL with no records, name a server with --to to get an empty dump"));
        }
        tell(format!("warning: {} is empty, so it gives no keys", input_name(path)));
        return Ok(Origin::of_jsonl(path.into(), input));
    }
    let mut origin = Origin::new(path.into(), input, assumed).map_err(|error| match error.fault() {
        Fault::Foreign(_) if salvages => {
            failed(error).advise("if its header is destroyed, name the server that wrote it with --to")
        }
        Fault::Foreign(_) => failed(error).advise("JSONL must start with {"),
        _ => failed(error),
    })?;
    if salvages && let Some(&format) = origin.formats.first() {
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

/// Refuses names that clash, unless a rule says which to take.
pub fn survey(origins: &[Origin], options: &Options, failure: impl Fn(Failed) -> Failure) -> Result<Survey> {
    let watch = watch("reading", origins);
    let mut survey = convert::survey(origins, options).map_err(failure)?;
    // The survey has seen only the selected keys, and so maybe one of two copies.
    for origin in origins.iter().filter(|origin| origin.inputs.are_shards() && options.selector.looks_beyond_names()) {
        let remarks = scan::remarks(&origin.inputs).map_err(|error| Failure::reading(&origin.path, error))?;
        survey.clashes.merge(remarks.only(scan::DOUBLED));
    }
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
    Ok(survey)
}
