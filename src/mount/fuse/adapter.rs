//! Translates FUSE requests into operations on the tree. The filesystem's logic is in `tree/`.

use std::ffi::OsStr;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::*;

use super::ahead::ReadAhead;
use super::flushing::Flushing;
use super::parking::{Parking, Requester};
use super::polling::Poller;
use super::readers::Readers;
use super::replies::{Reply, answer_statfs, answer_xattr, errno_of, file_attr, file_type, open_flags, owned, stop_if};
use super::walkers::{SPARE_NAMES, Walkers};
use crate::mount::service::Service;
use crate::mount::service::events::{SavePurpose, SaveRequest};
use crate::output::atomic::SaveError;
use crate::sys::process;
use crate::tree::{self, Attr, AttrChange, BatchEnd, Call, Cause, Existence, OpenMode, OpenReply, Tree};

/// How long to keep the mount busy. It is enough for `umount` to get from `statfs` to its own system call.
const BUSY_FOR: Duration = Duration::from_millis(500);

pub(crate) struct Adapter {
    service: Arc<Service>,
    parking: Parking,
    walkers: Arc<Walkers>,
    flushing: Flushing,
    poller: Poller,
    readers: Arc<Readers>,
    /// The read-ahead thread, which only a read-only mount has.
    ahead: Option<ReadAhead>,
    /// Whether the kernel may open and close files without sending requests.
    skips_open: bool,
    /// Whether the kernel can map a file that bypasses its cache.
    maps_uncached: bool,
}

impl Adapter {
    pub(crate) fn new(service: Arc<Service>) -> std::io::Result<Self> {
        let ahead = if service.options.read_only { Some(ReadAhead::start(service.clone())?) } else { None };
        let (parking, walkers) = (Parking::new(service.clone()), Arc::new(Walkers::start()?));
        let flushing = Flushing::new(parking.clone());
        Ok(Self {
            service,
            parking,
            walkers,
            flushing,
            poller: Poller::default(),
            readers: Arc::default(),
            ahead,
            skips_open: false,
            maps_uncached: false,
        })
    }

    /// Answers a request or parks it, as [`Parking::serve`] does, and then waits a moment for the next one.
    fn serve<R: Reply, T: Send + 'static>(
        &self,
        asker: Requester,
        reply: R,
        operation: impl FnMut(&mut Tree, &Call, &mut R) -> tree::Result<T> + Send + 'static,
        answer: impl FnOnce(R, T) + Send + 'static,
    ) {
        self.parking.serve(asker, reply, operation, answer);
        self.await_request();
    }

    fn await_request(&self) {
        // On a read-only mount, the thread that reads ahead makes better use of the core.
        if !self.skips_open {
            self.poller.await_request(&self.service.connection);
        }
    }

    fn entry(
        &self,
        asker: Requester,
        reply: ReplyEntry,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<Attr> + Send + 'static,
    ) {
        let answer = |reply: ReplyEntry, attr: Attr| reply.entry(&attr.ttl, &file_attr(&attr), Generation(0));
        self.serve(asker, reply, move |tree, call, _| operation(tree, call), answer);
    }

    fn attr(
        &self,
        asker: Requester,
        reply: ReplyAttr,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<Attr> + Send + 'static,
    ) {
        let answer = |reply: ReplyAttr, attr: Attr| reply.attr(&attr.ttl, &file_attr(&attr));
        self.serve(asker, reply, move |tree, call, _| operation(tree, call), answer);
    }

    fn empty(
        &self,
        asker: Requester,
        reply: ReplyEmpty,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<()> + Send + 'static,
    ) {
        self.serve(asker, reply, move |tree, call, _| operation(tree, call), |reply, ()| reply.ok());
    }

    fn sync(&self, request: &Request, ino: INodeNo, handle: FileHandle, reply: ReplyEmpty) {
        let (parking, asker) = (self.parking.clone(), Requester::of(request));
        let commit = move |tree: &mut Tree, call: &Call, _: &mut ReplyEmpty| tree.fsync(call, ino.0, handle.0);
        self.serve(asker.uninterruptible(), reply, commit, move |reply, is_data| {
            let service = &parking.service;
            if !is_data || !service.is_writable() {
                return reply.ok();
            }
            let parked = parking.park(asker, reply);
            let done = move |result: Result<(), SaveError>| match (parked.take(), result) {
                (Some(reply), Ok(())) => reply.ok(),
                (Some(reply), Err(error)) => reply.error(errno_of(&Cause::Save(error))),
                (None, _) => {}
            };
            // No editor syncs the root directory, so an fsync there is always a user asking for a save.
            if service.options.defer_fsync && ino.0 != tree::ROOT {
                service.make_durable(asker.caller.pid, done);
            } else {
                service.save_then(asker.caller.pid, done);
            }
        });
    }
}

/// Makes `umount` fail by holding the mount point open for a moment. An error from `statfs` would not stop it.
fn keep_busy(service: &Service) {
    let held = std::fs::File::options().read(true).custom_flags(libc::O_PATH).open(&service.options.dir);
    service.slow.run(move || {
        std::thread::sleep(BUSY_FOR);
        drop(held);
    });
}

fn time_of(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => SystemTime::now(),
    }
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_READDIRPLUS_AUTO
            | InitFlags::FUSE_AUTO_INVAL_DATA
            // No file here has privileges to drop, so the kernel need not ask for them before each write.
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP;
        let offered = config.capabilities();
        self.skips_open = self.ahead.is_some() && offered.contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        self.maps_uncached = offered.contains(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        let _ = config.set_max_write(1 << 20);
        // Without atomic truncation, `>` would commit an empty value before the new one is written.
        config
            .add_capabilities(wanted & offered | InitFlags::FUSE_ATOMIC_O_TRUNC)
            .map_err(|_| std::io::Error::other("the kernel's FUSE is too old"))
    }

    fn interrupt(&self, _: &Request, id: RequestId) -> Result<(), Errno> {
        self.parking.interrupt(id)
    }

    fn lookup(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = owned(name);
        self.entry(Requester::of(request), reply, move |tree, call| {
            #[cfg(debug_assertions)]
            assert!(name != b"panic" || std::env::var_os("RDBFS_TEST_PANIC").is_none(), "a test asked for this panic");
            tree.lookup(call, dir.0, &name)
        });
    }

    fn forget(&self, _: &Request, ino: INodeNo, _: u64) {
        self.service.tree.lock().forget(ino.0);
        self.await_request();
    }

    fn getattr(&self, request: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.attr(Requester::of(request), reply, move |tree, call| tree.getattr(call, ino.0));
    }

    fn setattr(
        &self,
        request: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        handle: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        if let Some(handle) = handle
            && size.is_some()
        {
            self.flushing.note_change(handle.0, request.pid());
        }
        let change = AttrChange {
            mode,
            uid,
            gid,
            size,
            accessed: accessed.map(time_of),
            modified: modified.map(time_of),
            has_chosen_time: matches!(modified, Some(TimeOrNow::SpecificTime(_))),
            handle: handle.map(|handle| handle.0),
        };
        self.attr(Requester::of(request), reply, move |tree, call| tree.setattr(call, ino.0, change));
    }

    fn readlink(&self, request: &Request, ino: INodeNo, reply: ReplyData) {
        self.serve(
            Requester::of(request),
            reply,
            move |tree, call, _| tree.readlink(call, ino.0),
            |reply, target| reply.data(&target),
        );
    }

    fn mknod(
        &self,
        request: &Request,
        dir: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let name = owned(name);
        self.entry(Requester::of(request).locking(dir), reply, move |tree, call| tree.mknod(call, dir.0, &name, mode));
    }

    fn mkdir(&self, request: &Request, dir: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let name = owned(name);
        self.entry(Requester::of(request).locking(dir), reply, move |tree, call| tree.mkdir(call, dir.0, &name, mode));
    }

    fn symlink(&self, request: &Request, dir: INodeNo, name: &OsStr, target: &Path, _: Owner, reply: ReplyEntry) {
        let (name, target) = (owned(name), owned(target.as_os_str()));
        self.entry(Requester::of(request).locking(dir), reply, move |tree, call| {
            tree.symlink(call, dir.0, &name, &target)
        });
    }

    fn link(&self, request: &Request, _: INodeNo, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = owned(name);
        self.entry(Requester::of(request).locking(dir), reply, move |tree, call| tree.link(call, dir.0, &name));
    }

    fn unlink(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.empty(Requester::of(request).locking(dir), reply, move |tree, call| tree.unlink(call, dir.0, &name));
    }

    fn rmdir(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.empty(Requester::of(request).locking(dir), reply, move |tree, call| tree.rmdir(call, dir.0, &name));
    }

    fn rename(
        &self,
        request: &Request,
        dir: INodeNo,
        name: &OsStr,
        new_dir: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let asker = Requester::of(request).locking(dir).locking(new_dir);
        if !(flags - RenameFlags::RENAME_NOREPLACE).is_empty() {
            return self.empty(asker, reply, |tree, _| tree.refuse_rename());
        }
        let (name, new_name) = (owned(name), owned(new_name));
        self.empty(asker, reply, move |tree, call| {
            tree.rename(call, (dir.0, &name), (new_dir.0, &new_name), flags.is_empty())
        });
    }

    fn open(&self, request: &Request, ino: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.skips_open {
            return reply.error(errno_of(&Cause::NotNeeded));
        }
        let access = if flags.0 & libc::O_TRUNC != 0 {
            OpenMode::Truncate
        } else if flags.0 & libc::O_ACCMODE == libc::O_RDONLY {
            OpenMode::Read
        } else {
            OpenMode::Write
        };
        let answer = move |reply: ReplyOpen, opened: OpenReply| {
            reply.opened(FileHandle(opened.handle), open_flags(&opened, access))
        };
        let (service, readers, maps_uncached) = (self.service.clone(), self.readers.clone(), self.maps_uncached);
        let open = move |tree: &mut Tree, call: &Call, _: &mut ReplyOpen| {
            let mut opened = tree.open(call, ino.0, access)?;
            opened.direct |= opened.is_volatile && maps_uncached;
            if opened.handle == 0 {
                readers.open(tree, call, ino.0, service.cache.notifier.get());
            }
            Ok(opened)
        };
        self.serve(Requester::of(request), reply, open, answer);
    }

    fn create(
        &self,
        request: &Request,
        dir: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        flags: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        let name = owned(name);
        let answer = |reply: ReplyCreate, (attr, opened): (Attr, OpenReply)| {
            reply.created(
                &attr.ttl,
                &file_attr(&attr),
                Generation(0),
                FileHandle(opened.handle),
                open_flags(&opened, OpenMode::Create),
            );
        };
        self.serve(
            Requester::of(request).locking(dir),
            reply,
            move |tree, call, _| tree.create(call, dir.0, &name, mode, flags & libc::O_EXCL != 0),
            answer,
        );
    }

    fn read(
        &self,
        request: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.serve(
            Requester::of(request),
            reply,
            move |tree, call, _| tree.read(call, ino.0, handle.0, offset, size),
            |reply, bytes| reply.data(&bytes),
        );
        if let Some(ahead) = &self.ahead
            && offset == 0
        {
            ahead.note(ino.0);
        }
    }

    fn write(
        &self,
        request: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        how: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let is_mapped = how.contains(WriteFlags::FUSE_WRITE_CACHE);
        self.flushing.note_change(handle.0, request.pid());
        let (data, size) = (data.to_vec(), data.len() as u32);
        self.serve(
            Requester::of(request).uninterruptible(),
            reply,
            move |tree, call, _| {
                if is_mapped {
                    tree.write_mapped(call, ino.0, handle.0, offset, &data)
                } else if flags.0 & libc::O_APPEND != 0 {
                    tree.append(call, ino.0, handle.0, offset, &data)
                } else {
                    tree.write(call, ino.0, handle.0, Some(offset), &data)
                }
            },
            move |reply, ()| reply.written(size),
        );
    }

    fn flush(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        if !self.service.is_writable() {
            return reply.error(errno_of(&Cause::NotNeeded));
        }
        self.flushing.flush(Requester::of(request).uninterruptible(), ino.0, handle.0, reply);
        self.await_request();
    }

    /// Python asks of every file that it opens whether that is a terminal.
    fn ioctl(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        _: IoctlFlags,
        _: u32,
        _: &[u8],
        _: u32,
        reply: ReplyIoctl,
    ) {
        reply.error(errno_of(&Cause::NotNeeded));
        self.await_request();
    }

    fn release(
        &self,
        request: &Request,
        ino: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        if handle.0 == 0 {
            self.readers.release(ino.0);
            reply.ok();
            return self.await_request();
        }
        self.flushing.forget(handle.0);
        // The close counts as finished when the operation ends, because the reply may itself have to wait for a save.
        let mut closing = Some(self.service.closes.begin());
        self.empty(Requester::of(request).uninterruptible(), reply, move |tree, call| {
            let released = tree.release(call, ino.0, handle.0);
            if !matches!(released, Err(tree::Error::NotYet(_))) {
                closing.take();
            }
            released
        });
    }

    fn fsync(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, ino, handle, reply);
    }

    fn fsyncdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, ino, handle, reply);
    }

    fn opendir(&self, request: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.serve(
            Requester::of(request),
            reply,
            move |tree, _, _| tree.opendir(ino.0),
            |reply, handle| reply.opened(FileHandle(handle), FopenFlags::empty()),
        );
    }

    fn readdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectory) {
        // A walker sends a lookup for each entry without attributes, so give it just one such entry.
        let most = if self.walkers.hint(handle.0) { 1 } else { usize::MAX };
        let list = move |tree: &mut Tree, call: &Call, reply: &mut ReplyDirectory| {
            let mut count = 0;
            tree.list(call, (ino.0, handle.0), offset, false, &mut |entry| {
                let (kind, name) = (file_type(entry.kind), OsStr::from_bytes(entry.name));
                count += 1;
                stop_if(count > most || reply.add(INodeNo(entry.ino), entry.next, kind, name))
            })
        };
        self.serve(Requester::of(request), reply, list, |reply, _| reply.ok());
    }

    fn readdirplus(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectoryPlus) {
        self.walkers.hint(handle.0);
        let list = move |tree: &mut Tree, call: &Call, reply: &mut ReplyDirectoryPlus| {
            let mut spare_names = Vec::new();
            let listed = tree.list(call, (ino.0, handle.0), offset, true, &mut |entry| {
                let Some(attr) = entry.attr else { return ControlFlow::Break(()) };
                let name = OsStr::from_bytes(entry.name);
                stop_if(reply.add(INodeNo(attr.ino), entry.next, name, &attr.ttl, &file_attr(&attr), Generation(0)))?;
                if spare_names.len() < SPARE_NAMES && !entry.name.starts_with(b".") {
                    spare_names.push(entry.name.to_vec());
                }
                ControlFlow::Continue(())
            })?;
            Ok((listed == BatchEnd::InPart).then_some(spare_names))
        };
        let (service, walkers, pid) = (self.service.clone(), self.walkers.clone(), request.pid());
        self.serve(Requester::of(request), reply, list, move |reply, spare_names| {
            if let Some(spare_names) = spare_names {
                let dir = || service.options.dir.join(service.tree.lock().path(&Call::default(), ino.0));
                walkers.note_batch(handle.0, pid, spare_names, dir);
            }
            reply.ok();
        });
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        reply.ok();
        self.walkers.close(handle.0);
        self.service.tree.lock().releasedir(handle.0);
    }

    fn statfs(&self, request: &Request, _: INodeNo, reply: ReplyStatfs) {
        // Without our helper, `statfs` is the only request that root's `umount` waits for. Delay its reply until the
        // edits are saved, as the save would otherwise happen after `umount` returns. The reply itself is the usual
        // one.
        let is_umount = request.uid() == Some(0) && process::name(request.pid()) == "umount";
        if !is_umount || !self.service.is_writable() {
            return answer_statfs(&self.service, reply);
        }
        let service = self.service.clone();
        self.service.request_save(SaveRequest::new(SavePurpose::BeforeUmount, 0, move |saved| {
            if saved.is_err() {
                keep_busy(&service);
            }
            answer_statfs(&service, reply);
        }));
    }

    fn getxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = owned(name);
        self.serve(
            Requester::of(request),
            reply,
            move |tree, call, _| tree.getxattr(call, ino.0, &name),
            move |reply, value| answer_xattr(reply, &value, room),
        );
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        self.serve(
            Requester::of(request),
            reply,
            move |tree, call, _| tree.listxattr(call, ino.0),
            move |reply, names| answer_xattr(reply, &names, room),
        );
    }

    fn setxattr(
        &self,
        request: &Request,
        ino: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let existence = match flags {
            libc::XATTR_CREATE => Existence::Absent,
            libc::XATTR_REPLACE => Existence::Present,
            _ => Existence::Either,
        };
        let (name, value) = (owned(name), value.to_vec());
        self.empty(Requester::of(request), reply, move |tree, call| {
            tree.setxattr(call, ino.0, &name, &value, existence)
        });
    }

    fn removexattr(&self, request: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.empty(Requester::of(request), reply, move |tree, call| tree.removexattr(call, ino.0, &name));
    }
}
