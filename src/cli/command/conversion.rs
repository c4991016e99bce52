//! What `convert` and `restore` share: their inputs, the renaming, and the first pass.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::aof;
use crate::cli::conclude;
use crate::cli::input::{self, ReadArguments};
use crate::cli::reading::hint_at_patterns;
use crate::cli::selectors::db_number;
use crate::cli::terminal::{InputProgress, show, tell};
use crate::commands::convert::{
    self, ClashRule, ConvertError, ConvertOptions, ConvertPlan, ConvertSource, SourceContents, salvage,
};
use crate::dataset::backup::{Misfit, StoredDump};
use crate::dataset::select::Selector;
use crate::dataset::{Backup, Dataset, OpenOptions};
use crate::failure::{Failure, Result, code, input_name};
use crate::gaps::{About, Gap};
use crate::rdb::Fault;
use crate::server::copy::Wanted;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum OnClash {
    Refuse,
    First,
    Last,
}

#[derive(Args)]
pub(crate) struct RenameArguments {
    /// Replace the prefix OLD of key names by NEW; may be repeated
    #[arg(long, value_name = "OLD=NEW", visible_alias = "rename-prefix")]
    pub(crate) rename: Vec<OsString>,
    /// Move the keys of one db to another; may be repeated
    #[arg(long, value_name = "FROM=TO")]
    pub(crate) move_db: Vec<String>,
    /// Which of two keys with one name is kept, in the order of the inputs
    #[arg(long, value_enum, value_name = "RULE", default_value_t = OnClash::Refuse)]
    pub(crate) on_clash: OnClash,
}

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

pub(crate) fn options(selector: Selector, renaming: &RenameArguments) -> Result<ConvertOptions> {
    Ok(ConvertOptions {
        selector,
        renames: renaming.rename.iter().map(|pair| parse_rename(pair)).collect::<Result<_>>()?,
        moves: renaming.move_db.iter().map(|pair| parse_move(pair)).collect::<Result<_>>()?,
        clash: match renaming.on_clash {
            OnClash::Refuse => ClashRule::Refuse,
            OnClash::First => ClashRule::First,
            OnClash::Last => ClashRule::Last,
        },
        ..ConvertOptions::default()
    })
}

/// Opens the inputs. With `salvages`, a damaged dump contributes its intact keys. `refusal` is as for [`plan`].
pub(crate) fn sources(
    paths: &[PathBuf],
    reading: &ReadArguments,
    salvages: bool,
    options: &ConvertOptions,
    refusal: Option<Failure>,
) -> Result<Vec<ConvertSource>> {
    let open_options = OpenOptions { takes_copies: options.clash != ClashRule::Refuse, ..reading.options() };
    let wanted = || if options.drop { Wanted::default() } else { options.selector.wanted() };
    let find = |path: &PathBuf| input::find(&input::locate(path, &reading.server, wanted)?, &open_options);
    let backups = paths.iter().map(find).collect::<Result<Vec<Backup>>>()?;
    let with_logs = backups.iter().filter(|backup| !backup.logs().is_empty()).count();
    if with_logs > 1 && open_options.replay.has_numbers() {
        return Err(Failure::usage(Misfit::SeveralLogs.to_string()));
    }
    let mut sources = Vec::new();
    for (path, backup) in paths.iter().zip(&backups) {
        let has_logs = !backup.logs().is_empty();
        if has_logs || with_logs == 0 {
            let replay =
                aof::ReplayOptions { salvages: reading.replay.salvage && !salvages, ..reading.replay.options() };
            input::check_fit(path, backup, &replay)?;
        }
        if salvages && !has_logs {
            let mut is_damaged = Vec::new();
            for dump in backup.dumps() {
                let source = source_of_file(&dump, true, options)?;
                is_damaged.push(!matches!(source.contents, SourceContents::Dataset(_)));
                sources.push(source);
            }
            let mut missing =
                backup.missing_files(&open_options, &is_damaged).map_err(|error| Failure::reading(path, error))?;
            missing.excuse(|gap| matches!(gap, Gap::UnreadMembers(..)));
            conclude::before_writing(missing.with(()), refusal.clone())?;
        } else if let Some(file) = backup.single_file() {
            sources.push(source_of_file(&file, false, options)?);
        } else {
            let contents = SourceContents::Dataset(input::load(path, backup, &open_options)?);
            sources.push(ConvertSource { path: path.clone(), contents });
        }
    }
    Ok(sources)
}

pub(crate) fn watch(label: &'static str, sources: &[ConvertSource]) -> InputProgress {
    let inputs = sources.iter().flat_map(|source| match &source.contents {
        SourceContents::Dataset(dataset) => dataset.inputs(),
        _ => source.files().to_vec(),
    });
    InputProgress::new(label, inputs.collect())
}

/// Opens one file, which may be JSONL, a dump, or with `salvages` a damaged dump.
fn source_of_file(file: &StoredDump<'_>, salvages: bool, options: &ConvertOptions) -> Result<ConvertSource> {
    let (input, name) = (file.input.clone(), input_name(&file.path));
    let failed = |error| Failure::reading(&file.path, error);
    let source = |contents: SourceContents| Ok(ConvertSource { path: file.path.to_path_buf(), contents });
    let is_blank = ConvertSource::is_blank(&input).map_err(failed)?;
    if is_blank {
        // An empty file may be the result of a failed copy, so it becomes an empty dump only if the user names a
        // server.
        let empty = Failure::new(code::NOT_RDB, format!("{name} is empty"));
        if options.live.is_some() {
            return Err(empty);
        }
        if options.to.is_none() {
            return Err(empty.advise("if it is JSONL with no records, name a server with --to to get an empty dump"));
        }
        tell(format!("warning: {name} is empty, so it gives no keys"));
    }
    if is_blank || ConvertSource::is_jsonl(&input).map_err(failed)? {
        return source(SourceContents::Jsonl { input, is_checked: false.into() });
    }
    let format = match (input.format(), &options.to) {
        (Ok(format), _) => format,
        (Err(error), _) if !matches!(error.fault(), Fault::Foreign(_)) => return Err(failed(error)),
        (Err(error), _) if !salvages => return Err(failed(error).advise("JSONL must start with {")),
        (Err(_), Some(server)) => server.format,
        (Err(error), None) => {
            return Err(failed(error).advise("if its header is destroyed, name the server that wrote it with --to"));
        }
    };
    let dataset = Dataset::of_dump(input.clone());
    conclude::warn_of(dataset.notes());
    if !salvages {
        return source(SourceContents::Dataset(dataset));
    }
    let watch = InputProgress::new("salvaging", dataset.inputs());
    let salvage::Salvage { ranges, findings } = salvage::find(&input, format).map_err(failed)?;
    drop(watch);
    for finding in &findings {
        tell(About { file: input.path_in_errors.clone(), what: finding });
    }
    // A sound file is read like any other.
    source(if findings.is_empty() {
        SourceContents::Dataset(dataset)
    } else {
        SourceContents::Salvaged { input, format, ranges }
    })
}

/// Makes the first pass. Fails if names clash and the user has chosen no rule for that. If the inputs have a gap, it
/// fails with `refusal`; `None` accepts gaps.
pub(crate) fn plan(
    sources: &[ConvertSource],
    options: &ConvertOptions,
    refusal: Option<Failure>,
    failure: impl Fn(ConvertError) -> Failure,
) -> Result<ConvertPlan> {
    let watch = watch("reading", sources);
    let planned = convert::plan(sources, options).map_err(failure)?;
    drop(watch);
    let plan = conclude::before_writing(planned, refusal)?;
    let is_salvaged = |source: &ConvertSource| matches!(source.contents, SourceContents::Salvaged { .. });
    if options.selector.is_everything() && !options.has_selected.is_raised() && sources.iter().any(is_salvaged) {
        return Err(Failure::new(code::DAMAGED, "nothing was written, as no key could be salvaged"));
    }
    if !options.selector.is_everything() && !options.has_selected.is_raised() {
        tell("warning: no key matches the selectors");
    }
    hint_at_patterns(&options.selector);
    if !options.renames.is_empty() && !options.has_renamed.is_raised() {
        tell("warning: no key has a prefix that --rename names; it takes plain text, not a pattern");
    }
    show(&plan.clashes);
    if !plan.clashes.is_empty() && options.clash == ClashRule::Refuse {
        return Err(Failure::refused(
            "nothing was written, as these names clash; choose a rule with --on-clash first or --on-clash last",
        ));
    }
    Ok(plan)
}
