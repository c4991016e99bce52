//! `rdbfs restore`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use nix::sys::signal::SigSet;

use super::conversion::{self, RenameArguments};
use crate::cli::input::{ReadArguments, path_or_url};
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::{InputProgress, show, stdout, tell, warn_of_all};
use crate::commands::convert::{self, ConvertError, ConvertOptions, ConvertPlan, ConvertSource, LiveServer};
use crate::commands::restore::{
    self, Demands, LibraryOutcome, LoadMode, Loader, Rehearsal, RestoreTotals, ServerFacts,
};
use crate::failure::{Failure, Result, code};
use crate::rdb::quoted;
use crate::server::access::{NodeError, ServerAccess, is_server_url};
use crate::sys::flag::SeenFlag;
use crate::sys::{interrupt, thread};
use crate::text::scalar::counted;

#[derive(Args)]
pub(crate) struct Arguments {
    /// An RDB or JSONL file, plain or compressed; a directory of shards; an AOF; a server's URL; or - for standard input
    #[arg(value_name = "DUMP", value_parser = path_or_url())]
    pub(crate) path: PathBuf,
    /// redis://HOST[:PORT], rediss://HOST[:PORT] for TLS, or unix:///PATH; of a cluster, any node
    pub(crate) url: String,
    /// Overwrite the keys that the server has
    #[arg(long)]
    pub(crate) replace: bool,
    /// Write nothing, and list what would happen to each key
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Leave out what the server cannot hold, instead of refusing
    #[arg(long)]
    pub(crate) lossy: bool,
    /// Also load the function libraries, into every primary
    #[arg(long)]
    pub(crate) functions: bool,
    #[command(flatten)]
    pub(crate) renaming: RenameArguments,
    /// Go on even if the server has to evict keys, or fills up
    #[arg(long)]
    pub(crate) ignore_maxmemory: bool,
    /// Restore keys and hash fields without their expiries, also those that have expired
    #[arg(long)]
    pub(crate) clear_expiries: bool,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

const MAKE_ROOM: &str = "raise its maxmemory, select fewer keys, or add --ignore-maxmemory";

static STOP: SeenFlag = SeenFlag::new();

fn access(arguments: &Arguments) -> Result<ServerAccess> {
    if is_server_url(&arguments.path) && !is_server_url(Path::new(&arguments.url)) {
        return Err(Failure::usage("the dump comes first and the server second: rdbfs restore DUMP URL"));
    }
    let files = arguments.reading.server.files().chain(&arguments.select.keys_from).chain([&arguments.path]);
    if files.filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(Failure::usage("only one of the files can be standard input"));
    }
    arguments.reading.server.access(&arguments.url)
}

fn unreachable(NodeError(why): NodeError) -> Failure {
    Failure::io(format!("nothing was restored: {why}"))
}

/// Makes the first signal stop the restore cleanly, and the second exit at once. A thread waits for them, because a
/// signal handler would interrupt the reading of replies.
fn stop_on_signals() -> std::io::Result<()> {
    let signals: SigSet = interrupt::ending_signals().collect();
    signals.thread_block()?;
    thread::builder("signals")?.spawn(move || {
        let _ = signals.wait();
        STOP.raise();
        let _ = signals.wait();
        std::process::exit(code::INTERRUPTED.into());
    })?;
    Ok(())
}

struct RestoreJob<'a> {
    arguments: &'a Arguments,
    access: ServerAccess,
    facts: ServerFacts,
    options: ConvertOptions,
    sources: Vec<ConvertSource>,
    plan: ConvertPlan,
}

fn failure(ConvertError { input, error }: ConvertError, dump: &Path) -> Failure {
    Failure::reading(input.as_deref().unwrap_or(dump), error)
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let access = access(arguments)?;
    let selector = arguments.select.selector(&[&arguments.path])?;
    let mut options = conversion::options(selector, &arguments.renaming)?;
    let facts = restore::probe(&access, arguments.patience()).map_err(unreachable)?;
    if facts.is_replica {
        return Err(Failure::refused("the server is a replica").advise("give its primary"));
    }
    if let Some(NodeError(why)) = &facts.refuses_restore {
        return Err(Failure::refused(format!("nothing was restored, as the server does not take RESTORE ({why})"))
            .advise("allow that command, or send plain ones with `rdbfs export --format resp`"));
    }
    for NodeError(why) in &facts.unreachable {
        tell(format!("warning: a primary does not answer, so its keys may fail ({why})"));
    }
    options.clear_expiries = arguments.clear_expiries;
    options.to = Some(facts.server.clone());
    options.live = Some(LiveServer {
        clock_lead: facts.clock_lead,
        takes_libraries: arguments.functions,
        modules: facts.modules.clone(),
        is_validated: SeenFlag::default(),
    });
    let refusal = Failure::refused("nothing was restored, as the input is incomplete")
        .advise("add --lossy to restore the other keys");
    let (paths, refusal) = (std::slice::from_ref(&arguments.path), (!arguments.lossy).then_some(refusal));
    let sources = conversion::sources(paths, &arguments.reading, false, &options, refusal.clone())?;
    let mut plan = conversion::plan(&sources, &options, refusal, |failed| failure(failed, &arguments.path))?;
    // If no rename applies, the keys would land on the live names that the user wanted to avoid.
    if !options.renames.is_empty() && !options.has_renamed.is_raised() && options.has_selected.is_raised() {
        return Err(Failure::usage("nothing was restored, as --rename applies to no key"));
    }
    let libraries = if arguments.functions { 0 } else { plan.drop_libraries() };
    if libraries > 0 && options.selector.is_everything() {
        tell(format!("the dump's function libraries ({libraries}) are restored only with --functions"));
    }
    let mut job = RestoreJob { arguments, access, facts, options, sources, plan };
    job.check_dbs()?;
    job.rehearse()?;
    job.load()
}

impl Arguments {
    fn patience(&self) -> Duration {
        self.reading.server.patience()
    }

    fn options(&self, mode: LoadMode) -> restore::RestoreOptions {
        let Self { replace: replaces, ignore_maxmemory: ignores_maxmemory, .. } = *self;
        let rate = self.reading.server.rate;
        restore::RestoreOptions { replaces, mode, ignores_maxmemory, rate, patience: self.patience() }
    }
}

impl RestoreJob<'_> {
    /// Checks that the server has every db that gets keys. With `--lossy`, the keys of a missing db are left out.
    fn check_dbs(&mut self) -> Result<()> {
        let (mut lacking, mut keys) = (Vec::new(), 0);
        for (db, count) in self.plan.dbs() {
            self.access.check_db(db).map_err(|error| Failure::usage(error.to_string()))?;
            let why = self.facts.lacks_db(&self.access, db, self.arguments.patience()).map_err(unreachable)?;
            let Some(NodeError(why)) = why else { continue };
            tell(format!("the server has no db{db}, for {} ({why})", counted(count, "key")));
            lacking.push(db);
            keys += count;
        }
        if !lacking.is_empty() && !self.arguments.lossy {
            return Err(Failure::refused(format!("nothing was restored, as {} would be lost", counted(keys, "key")))
                .advise("use --move-db or --db, or add --lossy to restore the rest"));
        }
        self.plan.dropped_dbs = lacking;
        Ok(())
    }

    fn rehearse(&self) -> Result<()> {
        let mut rehearsal = Rehearsal::new(&self.facts);
        let watch = conversion::watch("checking", &self.sources);
        let written = convert::write_to(&mut rehearsal, &self.sources, &self.plan, &self.options);
        drop(watch);
        let written = written.map_err(|failed| failure(failed, &self.arguments.path).advise("nothing was restored"))?;
        warn_of_all(&written.warnings);
        warn_of_all(&rehearsal.warnings);
        show(&written.losses);
        show(&rehearsal.losses);
        let has_losses = !written.losses.is_empty() || !rehearsal.losses.is_empty();
        if has_losses && !self.arguments.lossy {
            let why = format!("nothing was restored, as {} would lose the above", self.facts.server);
            return Err(Failure::refused(why).advise("add --lossy to restore the rest"));
        }
        if let Some(live) = &self.options.live {
            live.is_validated.raise();
        }
        if self.arguments.ignore_maxmemory { Ok(()) } else { self.check_room(&rehearsal.demands) }
    }

    /// Checks that the keys fit below `maxmemory`. `at_most` is the memory that they need if the server has none of
    /// them yet.
    fn check_room(&self, at_most: &Demands) -> Result<()> {
        if self.facts.hides_memory {
            let why = "nothing was restored, as this user may not run INFO, which tells whether the keys fit";
            return Err(Failure::refused(why).advise("allow that command, or add --ignore-maxmemory"));
        }
        let Some(shortage) = at_most.shortage(&self.facts) else { return Ok(()) };
        let refusal =
            |NodeError(why): NodeError| Failure::refused(format!("nothing was restored: {why}")).advise(MAKE_ROOM);
        if self.facts.has_full_node() {
            return Err(refusal(shortage));
        }
        // The server may have most of them already, as after a restore that was interrupted.
        let mut unlisted = std::io::sink();
        let options = restore::RestoreOptions { rate: None, ..self.arguments.options(LoadMode::Measure) };
        let mut loader = Loader::new(&self.access, &self.facts, options, &STOP, &mut unlisted);
        let watch = conversion::watch("measuring", &self.sources);
        let written = convert::write_to(&mut loader, &self.sources, &self.plan, &self.options);
        let measured = loader.finish();
        drop(watch);
        written.map_err(|failed| failure(failed, &self.arguments.path))?;
        let shortage = if measured.failed > 0 { Some(shortage) } else { measured.demands.shortage(&self.facts) };
        match shortage {
            Some(shortage) => Err(refusal(shortage)),
            None => Ok(()),
        }
    }

    /// Loads the function libraries, and returns whether all of them are in place.
    fn load_libraries(&self, loader: &mut Loader<'_>) -> bool {
        let (mut taken, mut kept, mut failed) = (0, 0, 0);
        for code in self.plan.libraries() {
            match loader.library(code) {
                Ok(LibraryOutcome::Taken) => taken += 1,
                Ok(LibraryOutcome::Kept) => kept += 1,
                Err(NodeError(why)) => {
                    tell(format!("a function library failed: {why}"));
                    failed += 1;
                }
            }
        }
        if self.arguments.functions && !self.arguments.dry_run {
            tell(format!("function libraries: {taken} restored, {kept} kept, {failed} failed"));
        }
        failed == 0
    }

    fn load(&self) -> Result<()> {
        let dry_run = self.arguments.dry_run;
        let options = self.arguments.options(if dry_run { LoadMode::List } else { LoadMode::Restore });
        stop_on_signals()?;
        let mut listing = stdout(true)?;
        let mut loader = Loader::new(&self.access, &self.facts, options, &STOP, &mut listing);
        let has_libraries = self.load_libraries(&mut loader);
        let watch: Option<InputProgress> = (!dry_run).then(|| conversion::watch("restoring", &self.sources));
        let written = convert::write_to(&mut loader, &self.sources, &self.plan, &self.options);
        let RestoreTotals { restored, kept, expired, failed, failures, warnings, halt, .. } = loader.finish();
        drop(watch);
        listing.flush()?;
        warn_of_all(&warnings);
        show(&failures);
        let start = if dry_run { "nothing was written; it would be " } else { "" };
        tell(format!("{start}{restored} restored, {kept} kept, {expired} expired, {failed} failed"));
        if let Some(NodeError(why)) = halt {
            return Err(Failure::refused(format!("stopped to spare the server ({why})")).advise(MAKE_ROOM));
        }
        match written {
            Err(_) if STOP.is_raised() => {
                Err(Failure::new(code::INTERRUPTED, "interrupted; run it again for the rest"))
            }
            Err(failed) => Err(failure(failed, &self.arguments.path)),
            Ok(_) if failed > 0 || !has_libraries => {
                Err(Failure::io("not all was restored; it is safe to run this again"))
            }
            Ok(_)
                if self.plan.dbs().next().is_none()
                    && !self.options.selector.is_everything()
                    && !self.arguments.functions =>
            {
                Err(Failure::new(code::NO_MATCH, ""))
            }
            Ok(_) if expired > 0 && (restored + kept == 0 || self.options.selector.is_exact()) => {
                let why = format!("left out {} that expired already", counted(expired, "key"));
                Err(Failure::new(code::NO_MATCH, why).advise("add --clear-expiries to restore without the expiries"))
            }
            Ok(_) => match self.options.selector.missing_name() {
                Some(name) => Err(Failure::new(code::NO_MATCH, format!("the dump has no key {}", quoted(name)))),
                None => Ok(()),
            },
        }
    }
}
