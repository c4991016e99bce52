//! Starting a mount: its process, its log, its tree and its threads.

pub(crate) mod limits;
pub(crate) mod log_file;
pub(crate) mod mount_point;
pub(crate) mod saver;
pub mod server;
pub(crate) mod supervisor;

use std::fs::File;
use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::mpsc::channel;

use fuser::{Config, Notifier, Session, SessionACL};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, dup2_stderr, dup2_stdin, dup2_stdout, fork, setsid};
use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::control;
use super::control::status::{MountInfo, SaveStats, Status};
use super::fuse::adapter::Adapter;
use super::fuse::history_adapter::HistoryAdapter;
use super::fuse::kernel;
use super::options::MountOptions;
use super::recovery::journals;
use super::service::events::MountEvent;
use super::service::{Service, Workers};
use super::setup::{self, ReadOnly};
use super::table;
use crate::advice::Advice;
use crate::dataset::WhyReadOnly;
use crate::dataset::union::Union;
use crate::failure::{Failure, Result, code};
use crate::index::{Blocked, Wait};
use crate::output::hazards;
use crate::server::access::is_server_url;
use crate::source::location::Location;
use crate::source::remote::outages;
use crate::store::Store;
use crate::store::journal::{GapMarker, Journal, JournalHeader};
use crate::sys::filesystem::resolve;
use crate::sys::thread;
use crate::text::names::printable;
use crate::tree::Tree;
use log_file::MountLog;
use mount_point::prepare_mount_point;
use saver::Saver;
use supervisor::Supervisor;

type BeforeOpen<'b> = &'b dyn Fn(&mut MountOptions) -> Result<()>;

/// Mounts a dump. For a background mount, this returns in the parent once the mount is usable, and in the child when
/// the mount has ended. Call it before any thread is started. `prepare` runs first in the mount's process, and may
/// start threads. `progress` is called with the finished fraction of a verification or replay, and last with `None`.
pub(crate) fn mount(
    options: MountOptions,
    prepare: BeforeOpen<'_>,
    progress: &mut dyn FnMut(Option<f64>),
) -> Result<()> {
    limits::prepare()?;
    if options.foreground {
        return run(options, prepare, progress, None);
    }
    let (mut waiting, ready) = io::pipe()?;
    // SAFETY: the process has one thread, so the child inherits no lock that another thread holds.
    let ForkResult::Parent { child } = unsafe { fork() }.map_err(|errno| limits::out_of_resources(errno.into()))?
    else {
        drop(waiting);
        return run(options, prepare, progress, Some(ready));
    };
    drop(ready);
    if waiting.read_exact(&mut [0]).is_ok() {
        return Ok(());
    }
    // The child has already printed its error, so only pass on its exit code.
    match waitpid(child, None) {
        Ok(WaitStatus::Exited(_, status)) => Err(Failure::new(u8::try_from(status).unwrap_or(code::IO), "")),
        ending => Err(Failure::io(format!("the mount's process ended before it was ready: {ending:?}"))),
    }
}

fn run(
    mut options: MountOptions,
    prepare: BeforeOpen<'_>,
    progress: &mut dyn FnMut(Option<f64>),
    ready: Option<io::PipeWriter>,
) -> Result<()> {
    if let Some(log) = options.log.as_deref().and_then(|log| resolve(log).ok()) {
        hazards::check_is_no_log(&log)?;
    }
    // Check the mount point early: `prepare` may copy a server, or write an output that would block a second attempt.
    let may_convert = options.output.is_some()
        && Location::of(&options.dump).stat().is_ok()
        && !(options.dump.is_dir() && options.dir.is_file());
    if may_convert || is_server_url(&options.dump) {
        prepare_mount_point(&mut MountOptions::new(options.dump.clone(), options.dir.clone()))?;
    }
    prepare(&mut options)?;
    let opened = setup::open(&mut options, &mut |fraction| progress(Some(fraction)));
    progress(None);
    let opened = opened?;
    let made_dir = prepare_mount_point(&mut options)?;
    let log = start_logging(&options)?;
    let built = build_tree(&options, &opened, log.as_ref());
    let workers = Workers::start().map_err(limits::out_of_resources)?;
    limits::check_room_for_session()?;

    // From here on, a signal must not kill the process before it has unmounted.
    let signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?;
    // Shards are not mounted `ro`, so that a write reaches the tree, whose refusal names the shard to edit.
    options.read_only |= !matches!(opened.destination, Ok(_) | Err(ReadOnly::Dataset(WhyReadOnly::Shards)));
    let connection = kernel::attach(&options)?;
    let (sender, events) = channel();
    let service = Arc::new(Service::new(options, built, workers, connection, sender));
    let device = match start_serving(&service, signals, log.as_ref(), ready) {
        Ok(device) => device,
        Err(error) => {
            let _ = kernel::detach(&service.options.dir, true);
            return Err(Failure::io(format!("cannot serve the mount: {error}")));
        }
    };
    let saver = opened.destination.ok().map(|destination| Saver::new(service.clone(), destination));
    let ending = Supervisor::new(service, events, device, saver, made_dir, log).run();
    // The message is already in the log, so only pass on the exit code.
    ending.map_err(|failure| Failure::new(failure.code, ""))
}

/// Sets up logging. Returns the log file, or `None` if the log goes to standard error.
fn start_logging(options: &MountOptions) -> Result<Option<MountLog>> {
    let mut builder = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("rdbfs=info"));
    builder.format_target(false);
    let mut log = None;
    if !options.foreground || options.log.is_some() {
        let opened = MountLog::open(options.log.as_deref(), &options.dump)
            .map_err(|error| Failure::io(format!("cannot open the log: {error}")).advise(Advice::NameAnotherLog))?;
        builder.target(env_logger::Target::Pipe(Box::new(opened.file.try_clone()?)));
        log = Some(opened);
    }
    let _ = builder.try_init();
    std::panic::set_hook(Box::new(|panic| log::error!("a bug in rdbfs: {}", printable(&panic.to_string()))));
    Ok(log)
}

/// Builds the tree and its journal, and adds the warnings that the user should see when mounting.
fn build_tree(
    options: &MountOptions,
    opened: &setup::OpenedDump,
    log: Option<&MountLog>,
) -> (Tree, Arc<MountInfo>, Option<Arc<Journal>>) {
    let mut warnings = startup_warnings(options, opened);
    let mut store = Store::over(opened.base.clone(), options.cache);
    let mut journal_path = None;
    let mut journal = None;
    if let Ok(destination) = &opened.destination {
        let mut gap = GapMarker::default();
        if options.journal {
            gap = journals::gap_marker(options);
            match journals::live_path(options) {
                Ok(path) => journal_path = Some(path),
                Err(warning) => warnings.push(warning),
            }
        }
        let header = JournalHeader {
            dump: options.dump.clone(),
            output: destination.path.clone(),
            mount_point: options.dir.clone(),
            backup: options.backup,
            format: store.data().format(),
            original: opened.original,
        };
        let started = Arc::new(Journal::new(header, store.data(), journal_path.clone(), gap));
        store.set_journal(started.clone());
        journal = Some(started);
    }

    let shown = |path: &Path| path.display().to_string();
    let info = Arc::new(MountInfo {
        dump: shown(&options.dump),
        output: options.output.as_deref().map(shown),
        log: log.map(|log| shown(&log.path)),
        journal: journal_path.as_deref().map(shown),
        gaps: Mutex::default(),
        saves: Mutex::new(SaveStats { lastsave: crate::text::time::now_ms() / 1000, ..SaveStats::default() }),
        written: AtomicU64::new(0),
    });
    let mut tree = Tree::new(store, options.tree.clone());
    tree.set_read_only(opened.destination.as_ref().err().map(ToString::to_string));
    let its_info = info.clone();
    tree.show_status(move |tree| Status::of(tree, &its_info).to_string());
    for warning in warnings {
        tree.notices.warn(warning);
    }
    (tree, info, journal)
}

fn startup_warnings(options: &MountOptions, opened: &setup::OpenedDump) -> Vec<String> {
    let mut warnings = match &opened.destination {
        Ok(destination) => hazards::around(&destination.path),
        Err(_) if options.read_only => Vec::new(),
        Err(
            ReadOnly::BaseOfLog
            | ReadOnly::Server
            | ReadOnly::NotLocal
            | ReadOnly::History
            | ReadOnly::Dataset(WhyReadOnly::Shards),
        ) => Vec::new(),
        Err(why @ ReadOnly::Dataset(WhyReadOnly::NewerFormat(_))) => vec![format!("mounted read-only, because {why}")],
        Err(why) => vec![format!("mounted read-only, because {why}; {}", Advice::SaveElsewhere)],
    };
    warnings.extend(opened.base.dataset.notes().notes.iter().map(ToString::to_string));
    for leftover in &opened.removed_leftovers {
        warnings.push(format!("removed {}, which an interrupted save left behind", leftover.display()));
    }
    warnings.extend(journals::review(&options.dump));
    warnings
}

/// Starts the threads that serve the mount, and returns the mount's device number.
fn start_serving(
    service: &Arc<Service>,
    signals: Signals,
    log: Option<&MountLog>,
    ready: Option<io::PipeWriter>,
) -> io::Result<String> {
    let acl = if service.options.allow_other { SessionACL::All } else { SessionACL::Owner };
    // A single request thread keeps the kernel's order, so a release is handled before its process's next request.
    let connection = service.connection.try_clone()?;
    let (notifier, run_session): (Notifier, Box<dyn FnOnce() -> io::Result<()> + Send>) = if service.options.history {
        let session = Session::from_fd(HistoryAdapter::new(service.clone()), connection, acl, Config::default())?;
        (session.notifier(), Box::new(|| session.run()))
    } else {
        let session = Session::from_fd(Adapter::new(service.clone())?, connection, acl, Config::default())?;
        (session.notifier(), Box::new(|| session.run()))
    };
    let _ = service.cache.notifier.set(notifier);
    let Some(mounted) = table::all().into_iter().rfind(|mount| mount.dir == service.options.dir) else {
        return Err(io::Error::other("it is not in /proc/self/mountinfo"));
    };
    let own_device = mounted.device.clone();
    let _ = service.long_names.elsewhere.set(Box::new(move |digest| control::ask_other_mounts(&own_device, digest)));
    server::listen(service.clone(), mounted.device.clone())?;
    if service.is_writable()
        && let Err(error) = server::listen_for_readers(service.clone(), mounted.device.clone())
    {
        service.warn(format!("other commands cannot wait for this mount's last save ({error}); use `rdbfs unmount`"));
    }
    let (for_session, for_signals) = (service.clone(), service.clone());
    thread::builder("signals")?.spawn(move || relay_signals(signals, &for_signals))?;
    thread::builder("session")?.spawn(move || {
        // After a panic here nobody answers the kernel, so the process must still end.
        if let Ok(Err(error)) = catch_unwind(AssertUnwindSafe(run_session)) {
            log::error!("the FUSE session failed: {error}");
        }
        for_session.announce(MountEvent::Detached);
    })?;

    outages::note_mounted();
    log::info!("mounted {} on {}", service.options.dump.display(), service.options.dir.display());
    let base = service.tree.lock().data().base.clone();
    announce_gaps(service.clone(), base);
    let notices = service.tree.lock().notices.take_unshown();
    std::env::set_current_dir("/")?;
    if let Some(log) = log {
        for notice in notices {
            let _ = writeln!(io::stderr(), "rdbfs: {notice}");
        }
        if let Some(ready) = ready {
            leave_terminal(ready, &log.file)?;
        }
    }
    Ok(mounted.device)
}

/// Adds the dataset's gaps to the status and the warnings. Some gaps are known only when the scans have ended, so this
/// runs again then.
fn announce_gaps(service: Arc<Service>, base: Arc<Union>) {
    let scanning = base.ending();
    let gaps = base.gaps().unwrap_or_default();
    let sentences: Vec<String> = gaps.found.iter().map(ToString::to_string).collect();
    let announced = std::mem::replace(&mut *service.info.gaps.lock(), sentences.clone());
    for sentence in sentences.into_iter().filter(|sentence| !announced.contains(sentence)) {
        service.warn(sentence);
    }
    if matches!(scanning, Err(Blocked::NotYet(Wait::Step(_)))) {
        return after_scans(base.clone(), Box::new(move || announce_gaps(service, base)));
    }
    for note in gaps.notes {
        service.warn(note.to_string());
    }
    service.slow.clone().run(move || {
        for gap in base.doubled_keys().unwrap_or_default().found {
            service.info.gaps.lock().push(gap.to_string());
            service.warn(gap.to_string());
        }
    });
}

fn after_scans(base: Arc<Union>, work: Box<dyn FnOnce() + Send>) {
    match base.ending() {
        Err(Blocked::NotYet(Wait::Step(step))) => step.then(Box::new(move || after_scans(base, work))),
        _ => work(),
    }
}

fn relay_signals(mut signals: Signals, service: &Service) {
    for signal in signals.forever() {
        // SIGXFSZ is caught only so that a file size limit fails the write instead of killing the process.
        if signal != SIGXFSZ {
            service.handover.note_signal();
            service.announce(MountEvent::Signal(signal));
        }
    }
}

fn leave_terminal(mut ready: io::PipeWriter, log: &File) -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    setsid()?;
    dup2_stdin(&null)?;
    dup2_stdout(&null)?;
    dup2_stderr(log)?;
    // If the parent has been killed, the mount goes on all the same.
    let _ = ready.write_all(b"!");
    Ok(())
}
