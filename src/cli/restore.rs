//! `rdbfs restore`.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};

use super::selectors::read_text;
use super::terminal::{Watch, show, stdout, tell};
use super::{args, conversion};
use crate::batch::Flag;
use crate::batch::convert::{self, Failed, Live, Options, Origin, Survey};
use crate::batch::restore::{self, Access, Facts, Library, Loader, Outcome, Rehearsal, Secrets, TlsFiles, Trouble};
use crate::failure::{Failure, Result, code};
use crate::text::scalar::{counted, size_text, utf8_text};
use crate::thread;

/// For a password or for certificates.
const LONGEST_FILE: u64 = 16 << 20;

static STOP: Flag = Flag::new();

fn read_password(path: &Path) -> Result<String> {
    let file = read_text(path, LONGEST_FILE)?;
    let text = utf8_text(&file).ok().and_then(|text| String::from_utf8(text.into()).ok());
    match text.as_deref().and_then(|text| text.lines().next()).filter(|line| !line.is_empty()) {
        Some(line) => Ok(line.into()),
        None => Err(Failure::usage(format!("the first line of {} is no password", path.display()))),
    }
}

fn access(arguments: &args::Restore) -> Result<Access> {
    if arguments.path.to_string_lossy().contains("://") {
        return Err(Failure::usage("the dump comes first and the server second: rdbfs restore DUMP URL"));
    }
    let files = [
        &arguments.select.keys_from,
        &arguments.password_file,
        &arguments.tls_ca,
        &arguments.tls_cert,
        &arguments.tls_key,
    ];
    if files.into_iter().flatten().chain([&arguments.path]).filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(Failure::usage("only one of the files can be standard input"));
    }
    let read =
        |path: &Option<std::path::PathBuf>| path.as_deref().map(|path| read_text(path, LONGEST_FILE)).transpose();
    let tls = TlsFiles {
        ca: read(&arguments.tls_ca)?,
        certificate_and_key: read(&arguments.tls_cert)?.zip(read(&arguments.tls_key)?),
    };
    let secrets = Secrets {
        user: arguments.user.clone(),
        password: arguments.password_file.as_deref().map(read_password).transpose()?,
        fallback_password: std::env::var("REDISCLI_AUTH").ok().filter(|password| !password.is_empty()),
    };
    Access::new(&arguments.url, secrets, tls).map_err(|error| Failure::usage(error.to_string()))
}

fn unreachable(Trouble(why): Trouble) -> Failure {
    Failure::io(format!("nothing was restored: {why}"))
}

/// As `nohup` leaves SIGHUP. A thread that waits for a signal would get it all the same.
fn is_ignored(signal: Signal) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only fills that in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal as i32, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// The first signal ends the work in good order, and the second at once. A handler would break off a read of replies.
fn stop_on_signals() -> std::io::Result<()> {
    let signals = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP];
    let signals: SigSet = signals.into_iter().filter(|signal| !is_ignored(*signal)).collect();
    signals.thread_block()?;
    thread::builder("signals")?.spawn(move || {
        let _ = signals.wait();
        STOP.raise();
        let _ = signals.wait();
        std::process::exit(code::INTERRUPTED.into());
    })?;
    Ok(())
}

struct Job<'a> {
    arguments: &'a args::Restore,
    access: Access,
    facts: Facts,
    options: Options,
    origins: Vec<Origin>,
    survey: Survey,
}

fn failure(Failed { input, error }: Failed, dump: &Path) -> Failure {
    Failure::reading(input.as_deref().unwrap_or(dump), error)
}

pub fn run(arguments: &args::Restore) -> Result<()> {
    let access = access(arguments)?;
    let selector = arguments.select.selector(&[&arguments.path])?;
    let mut options = conversion::options(selector, &arguments.renaming)?;
    let facts = restore::probe(&access, arguments.patience()).map_err(unreachable)?;
    if facts.is_replica {
        return Err(Failure::refused("the server is a replica").advise("give its primary"));
    }
    for Trouble(why) in &facts.unreachable {
        tell(format!("warning: a primary does not answer, so its keys may fail ({why})"));
    }
    options.to = Some(facts.server.clone());
    options.live = Some(Live {
        clock_lead: facts.clock_lead,
        takes_libraries: arguments.functions,
        modules: facts.modules.clone(),
        is_validated: Flag::default(),
    });
    let origins = conversion::origins(std::slice::from_ref(&arguments.path), &arguments.reading, false, &options)?;
    let mut survey = conversion::survey(&origins, &options, |failed| failure(failed, &arguments.path))?;
    let libraries = if arguments.functions { 0 } else { survey.drop_libraries() };
    if libraries > 0 && options.selector.is_everything() {
        tell(format!("the dump's function libraries ({libraries}) are restored only with --functions"));
    }
    let mut job = Job { arguments, access, facts, options, origins, survey };
    job.check_dbs()?;
    job.rehearse()?;
    job.load()
}

impl args::Restore {
    fn patience(&self) -> Duration {
        Duration::from_secs(self.timeout)
    }
}

impl Job<'_> {
    /// With `--lossy`, the keys of the dbs that the server lacks are left out.
    fn check_dbs(&mut self) -> Result<()> {
        let (mut lacking, mut keys) = (Vec::new(), 0);
        for (db, count) in self.survey.dbs() {
            let why = self.facts.lacks_db(&self.access, db, self.arguments.patience()).map_err(unreachable)?;
            let Some(Trouble(why)) = why else { continue };
            tell(format!("the server has no db{db}, for {} ({why})", counted(count, "key")));
            lacking.push(db);
            keys += count;
        }
        if !lacking.is_empty() && !self.arguments.lossy {
            return Err(Failure::refused(format!("nothing was restored, as {} would be lost", counted(keys, "key")))
                .advise("use --move-db or --db, or add --lossy to restore the rest"));
        }
        self.survey.dropped_dbs = lacking;
        Ok(())
    }

    fn rehearse(&self) -> Result<()> {
        let mut rehearsal = Rehearsal::new(&self.facts);
        let watch = conversion::watch("checking", &self.origins);
        let written = convert::write_to(&mut rehearsal, &self.origins, &self.survey, &self.options);
        drop(watch);
        let mut written =
            written.map_err(|failed| failure(failed, &self.arguments.path).advise("nothing was restored"))?;
        written.losses.merge(rehearsal.losses);
        written.warnings.merge(rehearsal.warnings);
        show(&written.warnings);
        show(&written.losses);
        if !written.losses.is_empty() && !self.arguments.lossy {
            let why = format!("nothing was restored, as {} would lose the above", self.facts.server);
            return Err(Failure::refused(why).advise("add --lossy to restore the rest"));
        }
        if let Some(room) = self.facts.room.filter(|room| *room < rehearsal.bytes) {
            let (size, room) = (size_text(rehearsal.bytes), size_text(room));
            tell(format!(
                "warning: the keys take at least {size}, and the server has {room} left below its maxmemory; unless it \
                 has most of them already, it will evict others"
            ));
        }
        if let Some(live) = &self.options.live {
            live.is_validated.raise();
        }
        Ok(())
    }

    /// Returns whether all of them are in place.
    fn load_libraries(&self, loader: &mut Loader<'_>) -> bool {
        let (mut taken, mut kept, mut failed) = (0, 0, 0);
        for code in self.survey.libraries() {
            match loader.library(code) {
                Ok(Library::Taken) => taken += 1,
                Ok(Library::Kept) => kept += 1,
                Err(Trouble(why)) => {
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

    fn warn_of_evictions(&self) {
        // A node that hangs has been waited for already.
        let Ok(now) = restore::probe(&self.access, Duration::from_secs(1)) else { return };
        if let evicted @ 1.. = now.evicted_keys.saturating_sub(self.facts.evicted_keys) {
            tell(format!(
                "warning: the server has evicted {} meanwhile, its own or restored ones",
                counted(evicted, "key")
            ));
        }
    }

    fn load(&self) -> Result<()> {
        let args::Restore { replace, dry_run, rate, .. } = *self.arguments;
        let options =
            restore::Options { replaces: replace, is_dry_run: dry_run, rate, patience: self.arguments.patience() };
        stop_on_signals()?;
        let mut listing = stdout(true)?;
        let mut loader = Loader::new(&self.access, &self.facts, options, &STOP, &mut listing);
        let has_libraries = self.load_libraries(&mut loader);
        let watch: Option<Watch> = (!dry_run).then(|| conversion::watch("restoring", &self.origins));
        let written = convert::write_to(&mut loader, &self.origins, &self.survey, &self.options);
        let Outcome { restored, kept, expired, failed, failures, warnings } = loader.finish();
        drop(watch);
        listing.flush()?;
        show(&warnings);
        show(&failures);
        if restored > 0 && !dry_run {
            self.warn_of_evictions();
        }
        let start = if dry_run { "nothing was written; it would be " } else { "" };
        tell(format!("{start}{restored} restored, {kept} kept, {expired} expired, {failed} failed"));
        match written {
            Err(_) if STOP.is_raised() => {
                Err(Failure::new(code::INTERRUPTED, "interrupted; run it again for the rest"))
            }
            Err(failed) => Err(failure(failed, &self.arguments.path)),
            Ok(_) if failed > 0 || !has_libraries => {
                Err(Failure::io("not all was restored; it is safe to run this again"))
            }
            Ok(_)
                if self.survey.dbs().next().is_none()
                    && !self.options.selector.is_everything()
                    && !self.arguments.functions =>
            {
                Err(Failure::new(code::NO_MATCH, ""))
            }
            Ok(_) => Ok(()),
        }
    }
}
