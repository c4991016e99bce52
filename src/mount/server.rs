//! The daemon's end of the control socket.

use std::ffi::OsString;
use std::hash::BuildHasher;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::{SocketAddr, UnixListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{RecvTimeoutError, Sender};
use std::time::Duration;

use parking_lot::{RwLock, RwLockReadGuard};

use super::control::{Connection, Request, Response, name_prefix};
use super::daemon::Event;
use super::saver::{Job, Saver, stopped};
use super::service::Service;
use super::{kernel, table};
use crate::failure::{Failure, Result, code, shell_word};
use crate::store::save::SaveError;
use crate::text::scalar::counted;

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// Held for reading by each `unmount` command that is under way, so that the process lives to answer it.
pub static UNMOUNTS: RwLock<()> = RwLock::new(());

pub fn listen(service: Arc<Service>, device: String, events: Sender<Event>) -> io::Result<()> {
    let name = format!("{}{:016x}", name_prefix(&device), std::hash::RandomState::new().hash_one(&device));
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
    std::thread::Builder::new().name("control".into()).spawn(move || {
        for connection in listener.incoming().flatten().map(Connection::new) {
            if connection.peer().is_ok_and(|user| user == 0 || user == nix::unistd::geteuid().as_raw()) {
                let (service, device, events) = (service.clone(), device.clone(), events.clone());
                let _ = std::thread::Builder::new()
                    .spawn(move || Session { service: &service, device, events, connection, unmount: None }.run());
            }
        }
    })?;
    Ok(())
}

struct Session<'s> {
    service: &'s Service,
    device: String,
    events: Sender<Event>,
    connection: Connection,
    /// Set by `Prepare`, with whether it was to discard.
    unmount: Option<(RwLockReadGuard<'static, ()>, bool)>,
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if let Some((_, true)) = self.unmount {
            self.service.discarding.fetch_sub(1, Ordering::SeqCst);
        }
    }
}

impl<'s> Session<'s> {
    fn run(mut self) -> io::Result<()> {
        self.connection.send(&Response::Hello { is_mounted: !kernel::has_ended(&self.service.connection) })?;
        while let Some(request) = self.connection.receive()? {
            let response = self.answer(request);
            self.connection.send(&response)?;
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> Response {
        let service = self.service;
        let result = match request {
            Request::Status => return Response::Status(service.tree.lock().status().into()),
            Request::LongName { digest } => {
                return Response::LongName(
                    u128::from_str_radix(&digest, 16).ok().and_then(|digest| service.long_names.shown(digest)),
                );
            }
            Request::Revert { parts } => {
                let (report, failure) =
                    self.revert(&parts).map_or_else(|failure| (String::new(), Some(failure)), |report| (report, None));
                return Response::Done { report, notices: Vec::new(), failure };
            }
            Request::Save { to, force, background } => {
                self.save_command(to.map(|to| OsString::from_vec(to).into()), force, background)
            }
            Request::Prepare { discard, force } => self.prepare(discard, force),
            Request::Finish { lazy } => self.finish(lazy),
        };
        let notices = service.tree.lock().notices.take_unshown();
        Response::Done { report: result.clone().unwrap_or_default(), notices, failure: result.err() }
    }

    fn revert(&self, parts: &[Vec<u8>]) -> Result<String> {
        // The refusal goes to the one who asked, not among the notices.
        let attempt = self.service.with_tree_waiting(|tree| match tree.revert(parts) {
            Err(wait @ crate::tree::Error::NotYet(_)) => Err(wait),
            result => Ok(result),
        });
        match attempt.and_then(|result| result) {
            Ok(0) => Ok("nothing to revert".into()),
            Ok(count) => Ok(format!("reverted {}", counted(count, "key"))),
            Err(error) => {
                let code = match error.errno() {
                    libc::ENOENT => code::NO_MATCH,
                    libc::EINVAL => code::USAGE,
                    libc::EROFS => code::REFUSED,
                    _ => code::IO,
                };
                Err(Failure::new(code, error.why().unwrap_or("the mount has failed; see its log")))
            }
        }
    }

    fn saver(&self) -> Result<&'s Saver> {
        let why = || {
            Failure::refused(format!(
                "the mount is read-only: {}",
                self.service.tree.lock().read_only().unwrap_or_default()
            ))
        };
        self.service.saver.as_ref().ok_or_else(why)
    }

    fn save_command(&mut self, to: Option<PathBuf>, force: bool, background: bool) -> Result<String> {
        let service = self.service;
        if service.saver.is_none() && to.is_none() {
            return Ok("nothing to save: the mount is read-only".into());
        }
        let to = to.filter(|to| to != service.options.output.as_ref().unwrap_or(&service.options.dump));
        let report = if background {
            let done = |saved: super::saver::Saved| {
                _ = saved.inspect_err(|error| log::error!("the background save failed: {error}"))
            };
            let waits = self.saver()?.request(service, Job { force, to, done: Box::new(done) });
            if waits { "background save scheduled behind the one under way" } else { "background save started" }.into()
        } else {
            self.save(to, force)?
        };
        self.fail_once().map(|()| report)
    }

    fn save(&mut self, to: Option<PathBuf>, force: bool) -> Result<String> {
        let service = self.service;
        let outcome = self.saver()?.start(service, force, to.clone());
        let saved = loop {
            match outcome.recv_timeout(PROGRESS_EVERY) {
                Ok(saved) => break saved,
                Err(RecvTimeoutError::Disconnected) => break Err(stopped()),
                // The save goes on if the command was interrupted.
                Err(RecvTimeoutError::Timeout) => {
                    let progress = service.tree.lock().status().save_progress;
                    let _ = self.connection.send(&Response::Progress(progress));
                }
            }
        };
        let dir = shell_word(&service.options.dir);
        match (saved, to) {
            (Ok(_), Some(copy)) => Ok(format!("saved a copy to {}", copy.display())),
            (Ok(true), None) => {
                Ok(format!("saved {}", service.options.output.as_ref().unwrap_or(&service.options.dump).display()))
            }
            (Ok(false), None) => Ok("nothing to save".into()),
            (Err(error @ SaveError::Refused(_)), Some(_)) => {
                Err(Failure::from(error).advise("add --force to overwrite it"))
            }
            (Err(error), to) => Err(self.explain(error, &dir, to.is_some())),
        }
    }

    fn explain(&self, error: SaveError, dir: &str, was_copy: bool) -> Failure {
        let data = self.service.tree.lock().store.data().clone();
        let is_refusal = matches!(error, SaveError::Refused(_)) && !self.service.has_panicked.load(Ordering::SeqCst);
        let failure = Failure::from(error);
        // No save of any kind can work without the original's bytes.
        if data.snapshot.input.check().is_err()
            || data.snapshot.damage().is_some()
            || self.service.has_panicked.load(Ordering::SeqCst)
        {
            return match self.service.rescue() {
                Ok(Some(file)) => {
                    let copy = if self.service.has_panicked.load(Ordering::SeqCst) { "" } else { "--dump COPY " };
                    let file = shell_word(&file);
                    failure.advise(format!("the edits are in a rescue file: run `rdbfs unmount --discard {dir}`, then `rdbfs recover {copy}{file}`"))
                }
                _ => failure,
            };
        }
        let force = if is_refusal { "add --force to overwrite it, or " } else { "" };
        let way_out = format!(
            "the edits are still mounted: {force}keep them with `rdbfs save --to FILE {dir}`, then `rdbfs unmount --discard {dir}`"
        );
        if was_copy { failure } else { failure.advise(way_out) }
    }

    /// Fails, once, after an edit was refused where its author may not have noticed.
    fn fail_once(&self) -> Result<()> {
        let unnoticed = self.service.with_tree(|tree| {
            tree.refuse_unfilled();
            Ok(tree.notices.take_unnoticed())
        });
        let Ok(Some(why)) = unnoticed else { return Ok(()) };
        Err(Failure::refused(format!(
            "an edit was refused and is not in the dump ({why}); the mount and the other edits are fine, so redo that edit or run this command again"
        )))
    }

    fn prepare(&mut self, discard: bool, force: bool) -> Result<String> {
        if self.unmount.is_none() {
            self.service.discarding.fetch_add(discard.into(), Ordering::SeqCst);
            self.unmount = Some((UNMOUNTS.read(), discard));
        }
        if self.service.saver.is_none() {
            return Ok(String::new());
        }
        if !discard {
            self.save(None, force).and_then(|_| self.fail_once())?;
        }
        let status = self.service.tree.lock().status();
        let file = status.output.as_ref().unwrap_or(&status.dump);
        Ok(match (discard, status.saves) {
            (true, 0) => format!("discarded {}", counted(status.dirty, "edit")),
            (true, _) => format!(
                "discarded {}; {file} keeps those that were saved earlier, as by an editor's fsync",
                counted(status.dirty, "edit")
            ),
            (false, 0) if status.output.is_some() => format!("no edits, so {file} was not written"),
            (false, 0) => String::new(),
            (false, _) => format!("saved {file}"),
        })
    }

    fn finish(&mut self, lazy: bool) -> Result<String> {
        // A mount namespace made meanwhile has a copy of the mount, which nobody meant to keep the dump locked.
        let is_over = !lazy && !table::all().iter().any(|mount| mount.device == self.device);
        if is_over || kernel::has_ended(&self.service.connection) {
            let _ = self.events.send(Event::Detached);
            let (ending, changed) = &self.service.ending;
            let mut ending = ending.lock();
            changed.wait_while(&mut ending, |ending| ending.is_none());
            return ending.clone().unwrap_or(Ok(())).map(|()| String::new());
        }
        // The filesystem lives on as a bind mount, or until its last file is closed.
        if matches!(self.unmount, Some((_, true))) {
            let _ = self.service.with_tree(|tree| {
                tree.discard_unsaved();
                Ok(())
            });
        } else if self.service.saver.is_some() {
            self.save(None, false)?;
        }
        Ok(String::new())
    }
}
