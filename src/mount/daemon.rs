//! The life of a mount's process: start, serve, and end with the edits safe.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use fuser::{Config, Session, SessionACL};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, dup2_stderr, dup2_stdin, dup2_stdout, fork, setsid};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::adapter::Adapter;
use super::options::MountOptions;
use super::saver::Saver;
use super::service::Service;
use super::{control, kernel, rescue, server, setup, state, surroundings, table};
use crate::failure::{Failure, Result, code};
use crate::store::Store;
use crate::text::names::printable;
use crate::tree::Tree;

pub(super) enum Event {
    Detached,
    Signal(i32),
}

/// Mounts. In the background this returns in the parent once the mount is usable, and in the child when it has ended.
/// Call it before any thread is started. `progress` hears how far a verification has come, and then `None`.
pub fn mount(options: MountOptions, progress: &mut dyn FnMut(Option<f64>)) -> Result<()> {
    options.check()?;
    if options.foreground {
        return run(options, progress, None);
    }
    let (mut waiting, ready) = io::pipe()?;
    // SAFETY: the process has one thread, so the child inherits no lock that another thread holds.
    let ForkResult::Parent { child } = unsafe { fork() }.map_err(io::Error::from)? else {
        drop(waiting);
        return run(options, progress, Some(ready));
    };
    drop(ready);
    if waiting.read_exact(&mut [0]).is_ok() {
        return Ok(());
    }
    // The child has said what went wrong.
    match waitpid(child, None) {
        Ok(WaitStatus::Exited(_, status)) => Err(Failure::new(u8::try_from(status).unwrap_or(code::IO), "")),
        ending => Err(Failure::io(format!("the mount's process ended before it was ready: {ending:?}"))),
    }
}

fn start_logging(file: Option<File>) {
    let mut builder = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("rdbfs=info"));
    builder.format_target(false);
    if let Some(file) = file {
        builder.target(env_logger::Target::Pipe(Box::new(file)));
    }
    let _ = builder.try_init();
    std::panic::set_hook(Box::new(|panic| log::error!("a bug in rdbfs: {}", printable(&panic.to_string()))));
}

/// Returns whether the directory had to be made.
fn prepare_mount_point(options: &mut MountOptions) -> Result<bool> {
    let failed =
        |error: io::Error| Failure::io(format!("cannot use {} as a mount point: {error}", options.dir.display()));
    if let Ok((mounted, _)) = table::locate(&options.dir) {
        let why = format!("{} is already an rdbfs mount, of {}", mounted.dir.display(), mounted.dump.display());
        return Err(Failure::refused(why).advise("run `rdbfs unmount` on it first, or choose another directory"));
    }
    let is_made = !options.dir.exists();
    std::fs::create_dir_all(&options.dir).map_err(failed)?;
    options.dir = options.dir.canonicalize().map_err(failed)?;
    if let Some(hidden) =
        [Some(&options.dump), options.output.as_ref()].into_iter().flatten().find(|path| path.starts_with(&options.dir))
    {
        return Err(Failure::usage(format!(
            "a mount on {} would hide {}; choose another directory",
            options.dir.display(),
            hidden.display()
        )));
    }
    Ok(is_made)
}

fn run(mut options: MountOptions, progress: &mut dyn FnMut(Option<f64>), ready: Option<io::PipeWriter>) -> Result<()> {
    let opened = setup::open(&mut options, &mut |fraction| progress(Some(fraction)));
    progress(None);
    let opened = opened?;
    let log =
        (ready.is_some() || options.log.is_some()).then(|| state::open_log(options.log.as_deref(), &options.dump));
    let log = log
        .transpose()
        .map_err(|error| Failure::io(format!("cannot open the log: {error}; name another with --log FILE")))?;
    start_logging(log.as_ref().map(|log| log.1.try_clone()).transpose()?);
    let mut tree = Tree::new(Store::new(opened.snapshot.clone(), options.cache), options.tree.clone());
    tree.status.dump = options.dump.display().to_string();
    tree.status.output = options.output.as_ref().map(|path| path.display().to_string());
    tree.status.log =
        log.as_ref().and_then(|log| std::path::absolute(&log.0).ok()).map(|path| path.display().to_string());
    tree.status.lastsave = crate::text::time::now_ms() / 1000;
    greet(&mut tree, &options, &opened);
    let (saver, worker) = opened.destination.ok().map(Saver::new).unzip();
    let made_dir = prepare_mount_point(&mut options)?;
    let remove_dir = |dir: &Path| _ = made_dir.then(|| std::fs::remove_dir(dir));
    // From here on, a signal must not end the process before the mount is gone.
    let signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?;
    let connection = kernel::attach(&options, saver.is_none()).inspect_err(|_| remove_dir(&options.dir))?;
    let service = Arc::new(Service::new(options, tree, saver, connection));
    let (events, next_event) = channel();
    let device = start_serving(&service, signals, events).map_err(|error| {
        let _ = kernel::detach(&service.options.dir, true);
        remove_dir(&service.options.dir);
        Failure::io(format!("cannot serve the mount: {error}"))
    })?;
    let saving = worker.map(|worker| {
        std::thread::spawn({
            let service = service.clone();
            move || worker.run(&service)
        })
    });
    log::info!("mounted {} on {}", service.options.dump.display(), service.options.dir.display());
    let notices = service.tree.lock().notices.take_unshown();
    notices.iter().filter(|_| log.is_some()).for_each(|notice| _ = writeln!(io::stderr(), "rdbfs: {notice}"));
    std::env::set_current_dir("/")?;
    ready.zip(log).map(|(ready, log)| leave_terminal(ready, &log.1)).transpose()?;
    let ending = next_event.iter().find_map(|event| end(&service, &event, &device)).unwrap_or(Ok(()));
    service.saver.as_ref().inspect(|saver| saver.stop());
    saving.map(std::thread::JoinHandle::join);
    remove_dir(&service.options.dir);
    ending.as_ref().map_or_else(|failure| log::error!("{}", failure.message), |()| log::info!("unmounted"));
    *service.ending.0.lock() = Some(ending.clone());
    service.ending.1.notify_all();
    // The command may be a long time in its own system call, while the kernel drops millions of inodes.
    drop(server::UNMOUNTS.write());
    ending.map_err(|failure| Failure { message: String::new(), ..failure })
}

/// Notes what the person who mounts should know.
fn greet(tree: &mut Tree, options: &MountOptions, opened: &setup::Opened) {
    match &opened.destination {
        Ok(destination) => surroundings::warnings(&destination.path, &opened.snapshot)
            .into_iter()
            .for_each(|text| tree.notices.warn(text)),
        Err(why) => {
            tree.status.read_only = Some(why.clone());
            (!options.read_only).then(|| {
                tree.notices.warn(format!("mounted read-only, because {why}; --output FILE would save edits elsewhere"))
            });
        }
    }
    for leftover in &opened.removed_leftovers {
        tree.notices.warn(format!("removed {}, which an interrupted save left behind", leftover.display()));
    }
    for file in rescue::waiting(&options.dump) {
        tree.notices.warn(format!("an earlier mount's {} while the dump is not mounted", rescue::advice(&file)));
    }
}

/// Returns the mount's device number.
fn start_serving(service: &Arc<Service>, mut signals: Signals, events: Sender<Event>) -> io::Result<String> {
    let acl = if service.options.allow_other { SessionACL::All } else { SessionACL::Owner };
    // One request thread keeps the kernel's order, in which a release comes before whatever its process does next.
    let session =
        Session::from_fd(Adapter::new(service.clone())?, service.connection.try_clone()?, acl, Config::default())?;
    let _ = service.notifier.set(session.notifier());
    let device = table::all().into_iter().rfind(|mount| mount.dir == service.options.dir).map(|mount| mount.device);
    let device = device.ok_or_else(|| io::Error::other("it is not in /proc/self/mountinfo"))?;
    let own_device = device.clone();
    let _ = service.long_names.elsewhere.set(Box::new(move |digest| control::ask_other_mounts(&own_device, digest)));
    server::listen(service.clone(), device.clone(), events.clone())?;
    let detached = events.clone();
    std::thread::Builder::new().name("session".into()).spawn(move || {
        // After a panic here nobody answers the kernel, so the process must still end.
        if let Ok(Err(error)) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| session.run())) {
            log::error!("the FUSE session failed: {error}");
        }
        detached.send(Event::Detached)
    })?;
    // A file size limit must fail the write, not end the process.
    let relay = move || {
        signals.forever().filter(|signal| *signal != SIGXFSZ).try_for_each(|signal| events.send(Event::Signal(signal)))
    };
    std::thread::Builder::new().name("signals".into()).spawn(relay)?;
    Ok(device)
}

fn leave_terminal(mut ready: io::PipeWriter, log: &File) -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    setsid()?;
    dup2_stdin(&null).and_then(|()| dup2_stdout(&null)).and_then(|()| dup2_stderr(log))?;
    // If the parent has been killed, the mount goes on all the same.
    let _ = ready.write_all(b"!");
    Ok(())
}

/// Returns how the mount ended, or `None` if it must go on, because it holds the only copy of some edits.
fn end(service: &Service, event: &Event, device: &str) -> Option<Result<()>> {
    service.await_closes();
    let was_read_only = {
        let mut tree = service.tree.lock();
        tree.refuse_unfilled();
        let leftovers = tree.leftovers();
        if !leftovers.is_empty() {
            let more = if leftovers.len() > 20 { format!(" and {} more", leftovers.len() - 20) } else { String::new() };
            tree.notices.warn(format!(
                "scratch or unclosed files were not saved: {}{more}",
                leftovers[..leftovers.len().min(20)].join(", ")
            ));
        }
        tree.status.read_only.replace("it is being unmounted".into())
    };
    if let Event::Signal(signal) = event {
        log::info!("ending on signal {signal}");
    }
    let ending = loop {
        match if service.is_discarding() { Ok(Ok(())) } else { service.secure_edits() } {
            Ok(ending) => break ending,
            Err(failure) if matches!(event, Event::Detached) => {
                log::error!(
                    "{}; trying again in a minute, so free some disk space and do not kill this process",
                    failure.message
                );
                *service.ending.0.lock() =
                    Some(Err(failure.advise("the mount's process keeps trying, so free some disk space")));
                service.ending.1.notify_all();
                std::thread::sleep(Duration::from_secs(60));
            }
            Err(failure) => {
                log::error!("{}; staying mounted", failure.message);
                service.tree.lock().status.read_only = was_read_only;
                return None;
            }
        }
    };
    // Once the connection has ended, the device number may be another mount's.
    for mount in
        table::all().into_iter().rev().filter(|mount| mount.device == device && !kernel::has_ended(&service.connection))
    {
        kernel::detach(&mount.dir, true).unwrap_or_else(|error| log::error!("{error}"));
    }
    Some(ending)
}
