//! The daemon's end of the control socket.

use std::ffi::OsString;
use std::fs::File;
use std::hash::BuildHasher;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::advice::Advice;
use crate::failure::{Failure, Result, code, shell_word};
use crate::mount::control::{Connection, PROTOCOL, Request, Response, handover, name_prefix};
use crate::mount::edit_failure::edit_failure;
use crate::mount::fuse::kernel;
use crate::mount::recovery::journals;
use crate::mount::service::Service;
use crate::mount::service::events::{FailedSave, MountEvent, Outlook, SavePurpose, SaveRequest, Saved, UnmountMode};
use crate::mount::table;
use crate::output::atomic::SaveError;
use crate::output::disk::Disk;
use crate::output::objects::AnyDisk;
use crate::rdb::Text;
use crate::sys::filesystem::{directory_of, is_object_url};
use crate::sys::thread;
use crate::text::scalar::counted;
use crate::tree::{self, Call, Refusal, Tree};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);
/// The pause after `accept` fails. Without free descriptors the connection stays queued, and the loop would spin.
const REST_AFTER_FAILURE: Duration = Duration::from_millis(100);

pub(crate) fn listen(service: Arc<Service>, device: String) -> io::Result<()> {
    let name = format!("{}{:016x}", name_prefix(&device), std::hash::RandomState::new().hash_one(&device));
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
    accept_all("control", listener, move |stream| admit(&service, &device, stream))
}

/// Starts the handover socket, which answers commands that are about to open the file that this mount saves to.
pub(crate) fn listen_for_readers(service: Arc<Service>, device: String) -> io::Result<()> {
    let listener = handover::bind(service.options.target())?;
    // The socket is named after the directory's inode. Keeping the directory open stops that number from being reused.
    let target = service.options.target();
    let directory = (!is_object_url(target)).then(|| File::open(directory_of(target))).transpose()?;
    accept_all("handover", listener, move |stream| {
        let _held = &directory;
        let has_ended = kernel::has_ended(&service.connection);
        if has_ended || table::all().iter().any(|mount| mount.device == device) {
            service.handover.admit(stream, has_ended);
        } else {
            save_for_reader(&service, stream);
        }
    })
}

/// Saves a mount that has been unmounted here, but that the kernel keeps alive because another mount namespace has a
/// copy of it. That copy may last for days, and a command must not read the old file meanwhile.
fn save_for_reader(service: &Service, mut reader: UnixStream) {
    handover::announce_save(&mut reader);
    let (sender, outcome) = channel();
    service.request_save(SaveRequest::new(SavePurpose::BeforeUmount, 0, move |saved| drop(sender.send(saved))));
    let is_saved = matches!(outcome.recv(), Ok(Ok(_)));
    if !is_saved && kernel::has_ended(&service.connection) {
        // The last copy has gone meanwhile, so the mount's last save decides.
        service.handover.admit(reader, true);
    } else {
        handover::announce_outcome(&mut reader, is_saved);
    }
}

fn accept_all(thread: &str, listener: UnixListener, admit: impl Fn(UnixStream) + Send + 'static) -> io::Result<()> {
    thread::builder(thread)?.spawn(move || {
        for stream in listener.incoming() {
            match stream {
                Ok(stream) => admit(stream),
                Err(_) => std::thread::sleep(REST_AFTER_FAILURE),
            }
        }
    })?;
    Ok(())
}

fn admit(service: &Arc<Service>, device: &str, stream: UnixStream) {
    let connection = Connection::new(stream);
    if !connection.peer().is_ok_and(|user| user == 0 || user == nix::unistd::geteuid().as_raw()) {
        return;
    }
    let session = CommandSession { service: service.clone(), device: device.into(), connection, unmount: None };
    // Skip the memory check of `thread::builder`: its reserve exists precisely so that a command can still save.
    if let Err(error) = std::thread::Builder::new().name("command".into()).spawn(move || session.run()) {
        log::error!("cannot answer a command: {error}");
    }
}

struct CommandSession {
    service: Arc<Service>,
    device: String,
    connection: Connection,
    /// The kind of unmount that this connection has announced with `Request::Prepare`.
    unmount: Option<UnmountMode>,
}

impl Drop for CommandSession {
    fn drop(&mut self) {
        if let Some(unmount) = self.unmount {
            self.service.announce(MountEvent::UnmountEnded(unmount));
        }
    }
}

impl CommandSession {
    fn run(mut self) -> io::Result<()> {
        let is_mounted = !kernel::has_ended(&self.service.connection);
        self.connection.send(&Response::Hello { protocol: Some(PROTOCOL), is_mounted })?;
        while let Some(request) = self.connection.receive()? {
            let response = self.answer(request);
            self.connection.send(&response)?;
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> Response {
        let shows_notices = !matches!(request, Request::Revert { .. });
        let result = match request {
            Request::Status => return Response::Status(self.service.status().into()),
            Request::LongName { digest } => {
                let digest = u128::from_str_radix(&digest, 16).ok();
                return Response::LongName(digest.and_then(|digest| self.service.long_names.shown(digest)));
            }
            Request::BeginEdit(request) => {
                let begun = self.ask_tree(|tree, call| tree.begin_edit(call, &request));
                return Response::Editable(begun.map_err(|refusal| edit_failure(&refusal, false)));
            }
            Request::FinishEdit { request, old, new } => {
                let new: Text<'static> = new.into();
                let finished = self.ask_tree(|tree, call| tree.finish_edit(call, &request, &old, &new));
                finished.map(|()| String::new()).map_err(|refusal| edit_failure(&refusal, true))
            }
            Request::Revert { parts } => self.revert(&parts),
            Request::Save { to, force, background } => {
                self.save_command(to.map(|to| OsString::from_vec(to).into()), force, background)
            }
            Request::Prepare { discard: true, .. } => self.prepare_to_discard(),
            Request::Prepare { discard: false, force } => self.prepare_to_unmount(force),
            Request::Finish { lazy } => self.finish(lazy).map(|()| String::new()),
        };
        let notices = if shows_notices { self.service.tree.lock().notices.take_unshown() } else { Vec::new() };
        match result {
            Ok(report) => Response::Done { report, notices, failure: None },
            Err(failure) => Response::Done { report: String::new(), notices, failure: Some(failure) },
        }
    }

    /// Runs an operation on the tree. A refusal is returned to the command, and is not recorded among the notices.
    fn ask_tree<T>(
        &self,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>,
    ) -> std::result::Result<T, Refusal> {
        self.service.closes.await_all();
        let answered = self.service.call(|tree, call| match operation(tree, call) {
            Ok(answer) => Ok(Ok(answer)),
            Err(tree::Error::Refused(refusal)) => Ok(Err(refusal)),
            Err(not_yet) => Err(not_yet),
        });
        answered.flatten()
    }

    fn revert(&self, parts: &[Vec<u8>]) -> Result<String> {
        match self.ask_tree(|tree, call| tree.revert(call, parts)) {
            Ok(0) => Ok("nothing to revert".into()),
            Ok(count) => Ok(format!("reverted {}", counted(count, "key"))),
            Err(refusal) => {
                let code = match refusal.cause.errno() {
                    libc::ENOENT => code::NO_MATCH,
                    libc::EINVAL => code::USAGE,
                    libc::EROFS => code::REFUSED,
                    _ => code::IO,
                };
                Err(Failure::new(code, refusal.cause.to_string()))
            }
        }
    }

    fn save_command(&mut self, to: Option<PathBuf>, force: bool, background: bool) -> Result<String> {
        if !self.service.is_writable() {
            if to.is_none() {
                return Ok("nothing to save: the mount is read-only".into());
            }
            let why = self.service.tree.lock().read_only().unwrap_or_default();
            return Err(Failure::refused(format!("the mount is read-only: {why}")));
        }
        let copy = to.filter(|to| to != self.service.options.target());
        self.settle_unfilled();
        let report = if background { self.start_save(copy, force) } else { self.save(copy, force)? };
        if !background {
            self.service.info.await_index();
        }
        self.fail_once()?;
        Ok(report)
    }

    fn settle_unfilled(&self) {
        self.service.closes.await_all();
        // Ignore the error here: a refusal is recorded among the notices, and `fail_once` reports it.
        let _ = self.service.call(|tree, call| tree.settle_unfilled(call));
    }

    /// Queues a save, and returns whether it has to wait for one that is already running.
    fn request_save(&self, copy: Option<PathBuf>, force: bool, done: impl FnOnce(Saved) + Send + 'static) -> bool {
        let mut job = SaveRequest::new(copy.map_or(SavePurpose::Save, SavePurpose::Copy), 0, done);
        job.force = force;
        self.service.request_save(job)
    }

    fn start_save(&self, copy: Option<PathBuf>, force: bool) -> String {
        let waits = self.request_save(copy, force, |saved| {
            if let Err(failed) = saved {
                log::error!("the background save failed: {}", failed.error);
            }
        });
        if waits { "background save scheduled behind the one under way" } else { "background save started" }.into()
    }

    fn save(&mut self, copy: Option<PathBuf>, force: bool) -> Result<String> {
        let (sender, outcome) = channel();
        self.request_save(copy.clone(), force, move |saved| drop(sender.send(saved)));
        let saved = loop {
            match outcome.recv_timeout(PROGRESS_EVERY) {
                Ok(saved) => break saved,
                Err(RecvTimeoutError::Disconnected) => break Err(FailedSave::mount_has_ended()),
                Err(RecvTimeoutError::Timeout) => {
                    // Ignore a closed connection: the save continues even if the command was interrupted.
                    let _ = self.connection.send(&Response::Progress(self.service.status().save_progress));
                }
            }
        };
        match (saved, copy) {
            (Ok(_), Some(copy)) => Ok(format!("saved a copy to {}", copy.display())),
            (Ok(true), None) => Ok(format!("saved {}", self.service.options.target().display())),
            (Ok(false), None) => Ok("nothing to save".into()),
            (Err(FailedSave { error: error @ SaveError::Refused(_), .. }), Some(_)) => {
                Err(Failure::from(error).advise(Advice::Overwrite))
            }
            (Err(failed), _) if failed.outlook != Outlook::MayWorkLater => Err(self.rescue_after(failed)),
            (Err(failed), Some(_)) => Err(failed.error.into()),
            (Err(failed), None) => {
                let dir = self.service.options.dir.clone();
                let advice = match failed.error {
                    SaveError::Refused(_) => Advice::OverwriteOrKeepEdits(dir),
                    SaveError::Failed { .. } => Advice::KeepEdits(dir),
                };
                Err(Failure::from(failed.error).advise(advice))
            }
        }
    }

    fn rescue_after(&self, failed: FailedSave) -> Failure {
        let failure = Failure::from(failed.error);
        let Ok(Some(file)) = self.service.rescue() else { return failure };
        let dir = self.service.options.dir.clone();
        if failed.outlook == Outlook::OriginalUnreadable {
            failure.advise(Advice::RecoverOnCopy(dir, file))
        } else {
            failure.advise(Advice::RecoverRescueFile(dir, file))
        }
    }

    /// Fails if an edit was refused at a point where its author may have missed the error. It reports that only once.
    fn fail_once(&self) -> Result<()> {
        let Some(why) = self.service.tree.lock().notices.take_unnoticed() else { return Ok(()) };
        Err(Failure::refused(format!(
            "an edit was refused and is not in the dump ({why}); the mount and the other edits are fine, so redo that \
             edit or run this command again"
        )))
    }

    fn begin_unmount(&mut self, unmount: UnmountMode) {
        if self.unmount.is_some() {
            return;
        }
        self.unmount = Some(unmount);
        let (sender, in_force) = channel();
        self.service.announce(MountEvent::UnmountBegan(unmount, sender));
        // A discard must wait until no save is running or can start. A saving unmount goes on, to report progress.
        if unmount == UnmountMode::Discarding {
            let _ = in_force.recv();
        }
    }

    fn prepare_to_discard(&mut self) -> Result<String> {
        self.begin_unmount(UnmountMode::Discarding);
        if !self.service.is_writable() {
            return Ok(String::new());
        }
        let status = self.service.status();
        let discarded = format!("discarded {}", counted(status.dirty, "edit"));
        if status.saves == 0 {
            return Ok(discarded);
        }
        let file = self.service.options.target().display();
        let saved = self.service.info.saves.lock().stamp;
        let found = AnyDisk.stamp(self.service.options.target()).ok().flatten();
        if !saved.zip(found).is_some_and(|(saved, found)| saved.is_same_but_for_time(found)) {
            return Ok(format!("{discarded}, and those saved earlier, as {file} has been replaced or removed since"));
        }
        Ok(format!("{discarded}; {file} keeps those that were saved earlier, as by an editor's fsync"))
    }

    fn prepare_to_unmount(&mut self, force: bool) -> Result<String> {
        self.begin_unmount(UnmountMode::Saving);
        if !self.service.is_writable() {
            return Ok(String::new());
        }
        if !journals::waiting(&self.service.options.dump).is_empty() {
            let dump = shell_word(&self.service.options.dump);
            self.service.warn(format!("an earlier mount's edits still wait for `rdbfs recover {dump}`"));
        }
        self.save_command(None, force, false)?;
        let file = self.service.options.target().display();
        if self.service.status().saves > 0 {
            Ok(format!("saved {file}"))
        } else if self.service.options.output.is_some() {
            Ok(format!("no edits, so {file} was not written"))
        } else {
            Ok(String::new())
        }
    }

    fn finish(&mut self, lazy: bool) -> Result<()> {
        // A mount namespace created since the mount has a hidden copy of it. Such a copy must not keep the dump locked.
        let is_over = !lazy && !table::all().iter().any(|mount| mount.device == self.device);
        if is_over || kernel::has_ended(&self.service.connection) {
            let (sender, ending) = channel();
            self.service.announce(MountEvent::Detached);
            self.service.announce(MountEvent::AwaitEnd(sender));
            return ending.recv().unwrap_or(Ok(()));
        }
        // The filesystem lives on as a bind mount, or until its last file is closed.
        if !self.service.is_writable() {
            return Ok(());
        }
        if self.unmount == Some(UnmountMode::Discarding) {
            if let Some(journal) = &self.service.journal {
                journal.leave_rescue();
            }
            let discarded = self.service.call(|tree, call| tree.discard_unsaved(call));
            return discarded.map_err(|refusal| Failure::io(format!("cannot discard the edits: {refusal}")));
        }
        self.save(None, false)?;
        Ok(())
    }
}
