//! The FUSE requests, translated to the tree's operations and no more.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::*;
use parking_lot::Mutex;

use super::ahead::Ahead;
use super::parking::{Asker, Parking, asker};
use super::process;
use super::replies::{answer_statfs, answer_xattr, caller, file_attr, file_type, open_flags, owned};
use super::saver::Job;
use super::service::Service;
use super::walkers::Walkers;
use crate::tree::{self, Attr, AttrChange, Opened, Tree};

/// The size of an entry with attributes in a reply, apart from its name.
const PLUS_ENTRY: usize = 152;
/// Long enough for `umount` to go from its `statfs` to its own system call.
const BUSY_FOR: Duration = Duration::from_millis(500);

pub struct Adapter {
    parking: Arc<Parking>,
    walkers: Arc<Mutex<Walkers>>,
    /// Present on a read-only mount.
    ahead: Option<Ahead>,
    /// The kernel opens and closes files without asking.
    skips_open: bool,
}

impl Adapter {
    pub fn new(service: Arc<Service>) -> std::io::Result<Self> {
        let ahead = service.saver.is_none().then(|| Ahead::start(service.clone())).transpose()?;
        Ok(Self { parking: Parking::new(service).into(), walkers: Arc::default(), ahead, skips_open: false })
    }

    fn entry(
        &self,
        request: &Request,
        reply: ReplyEntry,
        mut operation: impl FnMut(&mut Tree) -> tree::Result<Attr> + Send + 'static,
    ) {
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| operation(tree),
            |reply, attr| reply.entry(&attr.ttl, &file_attr(&attr), Generation(0)),
        );
    }

    fn attr(
        &self,
        request: &Request,
        reply: ReplyAttr,
        mut operation: impl FnMut(&mut Tree) -> tree::Result<Attr> + Send + 'static,
    ) {
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| operation(tree),
            |reply, attr| reply.attr(&attr.ttl, &file_attr(&attr)),
        );
    }

    fn empty(
        &self,
        asker: Asker,
        reply: ReplyEmpty,
        mut operation: impl FnMut(&mut Tree) -> tree::Result<()> + Send + 'static,
    ) {
        self.parking.serve(asker, reply, move |tree, _| operation(tree), |reply, ()| reply.ok());
    }

    fn sync(&self, request: &Request, ino: INodeNo, handle: FileHandle, reply: ReplyEmpty) {
        let (parking, asker) = (self.parking.clone(), asker(request));
        self.parking.serve(
            None,
            reply,
            move |tree, _| tree.fsync(ino.0, handle.0),
            move |reply, is_data| {
                let service = &parking.service;
                // No editor syncs the root, so that is always a person asking for a save.
                let is_wanted = is_data && (!service.options.defer_fsync || ino.0 == tree::ROOT);
                let Some(saver) = service.saver.as_ref().filter(|_| is_wanted) else {
                    return reply.ok();
                };
                let parked = parking.park(asker, reply);
                let done = move |saved: super::saver::Saved| match (parked.take(), saved) {
                    (Some(reply), Ok(_)) => reply.ok(),
                    (Some(reply), Err(error)) => reply.error(Errno::from_i32(error.errno())),
                    (None, _) => {}
                };
                saver.request(service, Job { force: false, to: None, done: Box::new(done) });
            },
        );
    }
}

/// An error from `statfs` would not stop `umount`, but a busy mount does.
fn keep_busy(dir: &Path) {
    let held = std::fs::File::options().read(true).custom_flags(libc::O_PATH).open(dir);
    std::thread::spawn(move || {
        std::thread::sleep(BUSY_FOR);
        drop(held);
    });
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_READDIRPLUS_AUTO
            | InitFlags::FUSE_AUTO_INVAL_DATA
            | InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP;
        let offered = config.capabilities();
        self.skips_open = self.ahead.is_some() && offered.contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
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
        self.entry(request, reply, move |tree| {
            #[cfg(debug_assertions)]
            assert!(name != b"panic" || std::env::var_os("RDBFS_TEST_PANIC").is_none(), "a test asked for this panic");
            tree.lookup(dir.0, &name)
        });
    }

    fn forget(&self, _: &Request, ino: INodeNo, _: u64) {
        self.parking.service.tree.lock().forget(ino.0);
    }

    fn getattr(&self, request: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.attr(request, reply, move |tree| tree.getattr(ino.0));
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
        let time = |time: Option<TimeOrNow>| {
            time.map(|time| if let TimeOrNow::SpecificTime(time) = time { time } else { SystemTime::now() })
        };
        let change = AttrChange {
            mode,
            uid,
            gid,
            size,
            accessed: time(accessed),
            modified: time(modified),
            handle: handle.map(|handle| handle.0),
        };
        self.attr(request, reply, move |tree| tree.setattr(ino.0, change));
    }

    fn readlink(&self, request: &Request, ino: INodeNo, reply: ReplyData) {
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.readlink(ino.0),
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
        if mode & libc::S_IFMT != libc::S_IFREG {
            return reply.error(Errno::EPERM);
        }
        let (caller, name) = (caller(request), owned(name));
        self.entry(request, reply, move |tree| tree.mknod(caller, dir.0, &name, mode));
    }

    fn mkdir(&self, request: &Request, dir: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let (caller, name) = (caller(request), owned(name));
        self.entry(request, reply, move |tree| tree.mkdir(caller, dir.0, &name, mode));
    }

    fn symlink(&self, request: &Request, dir: INodeNo, name: &OsStr, target: &Path, _: Owner, reply: ReplyEntry) {
        let (caller, name, target) = (caller(request), owned(name), owned(target.as_os_str()));
        self.entry(request, reply, move |tree| tree.symlink(caller, dir.0, &name, &target));
    }

    fn link(&self, _: &Request, _: INodeNo, _: INodeNo, _: &OsStr, reply: ReplyEntry) {
        reply.error(Errno::EPERM);
    }

    fn unlink(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (caller, name) = (caller(request), owned(name));
        self.empty(asker(request), reply, move |tree| tree.unlink(caller, dir.0, &name));
    }

    fn rmdir(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (caller, name) = (caller(request), owned(name));
        self.empty(asker(request), reply, move |tree| tree.rmdir(caller, dir.0, &name));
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
        if !(flags - RenameFlags::RENAME_NOREPLACE).is_empty() {
            return reply.error(Errno::EINVAL);
        }
        let (caller, name, new_name) = (caller(request), owned(name), owned(new_name));
        self.empty(asker(request), reply, move |tree| {
            tree.rename(caller, (dir.0, &name), (new_dir.0, &new_name), flags.is_empty())
        });
    }

    fn open(&self, request: &Request, ino: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.skips_open {
            return reply.error(Errno::ENOSYS);
        }
        let (writes, truncates) = (flags.0 & libc::O_ACCMODE != libc::O_RDONLY, flags.0 & libc::O_TRUNC != 0);
        let answer = move |reply: ReplyOpen, opened: Opened| {
            reply.opened(FileHandle(opened.handle), open_flags(&opened, writes))
        };
        self.parking.serve(asker(request), reply, move |tree, _| tree.open(ino.0, writes, truncates), answer);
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
        let (caller, name) = (caller(request), owned(name));
        let answer = |reply: ReplyCreate, (attr, opened): (Attr, Opened)| {
            reply.created(
                &attr.ttl,
                &file_attr(&attr),
                Generation(0),
                FileHandle(opened.handle),
                open_flags(&opened, true),
            );
        };
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.create(caller, dir.0, &name, mode, flags & libc::O_EXCL != 0),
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
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.read(ino.0, handle.0, offset, size),
            |reply, bytes| reply.data(&bytes),
        );
        self.ahead.as_ref().filter(|_| offset == 0).inspect(|ahead| ahead.note(ino.0));
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        how: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        // The kernel's idea of the end may be that of the value in normal form, not of the draft.
        let appends = flags.0 & libc::O_APPEND != 0 && !how.contains(WriteFlags::FUSE_WRITE_CACHE);
        let (data, size) = (data.to_vec(), data.len() as u32);
        let write =
            move |tree: &mut Tree, _: &mut ReplyWrite| tree.write(ino.0, handle.0, (!appends).then_some(offset), &data);
        self.parking.serve(None, reply, write, move |reply, ()| reply.written(size));
    }

    fn flush(&self, _: &Request, ino: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        if self.ahead.is_some() {
            return reply.error(Errno::ENOSYS);
        }
        self.empty(None, reply, move |tree| tree.flush(ino.0, handle.0));
    }

    fn release(
        &self,
        _: &Request,
        ino: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        if handle.0 == 0 {
            return reply.ok();
        }
        let closing = self.parking.service.closing.clone();
        self.parking.serve(
            None,
            reply,
            move |tree, _| tree.release(ino.0, handle.0),
            move |reply, ()| {
                drop(closing);
                reply.ok();
            },
        );
    }

    fn fsync(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, ino, handle, reply);
    }

    fn fsyncdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, ino, handle, reply);
    }

    fn opendir(&self, request: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.opendir(ino.0),
            |reply, handle| reply.opened(FileHandle(handle), FopenFlags::empty()),
        );
    }

    fn readdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectory) {
        let list = move |tree: &mut Tree, reply: &mut ReplyDirectory| {
            tree.list(ino.0, handle.0, offset, false, &mut |entry| {
                !reply.add(INodeNo(entry.ino), entry.next, file_type(entry.kind), OsStr::from_bytes(entry.name))
            })
        };
        self.parking.serve(asker(request), reply, list, |reply, ()| reply.ok());
    }

    fn readdirplus(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectoryPlus) {
        let (walkers, pid) = (self.walkers.clone(), request.pid());
        let list = move |tree: &mut Tree, reply: &mut ReplyDirectoryPlus| {
            let (mut room, mut entries, mut is_full) = (reply.remaining_capacity(), Vec::new(), false);
            let start = walkers.lock().start(handle.0, offset);
            tree.list(ino.0, handle.0, start, true, &mut |entry| {
                let left = room.checked_sub((PLUS_ENTRY + entry.name.len()).next_multiple_of(8));
                entries
                    .extend(entry.attr.filter(|_| left.is_some()).map(|attr| (entry.next, entry.name.to_vec(), attr)));
                (room, is_full) = (left.unwrap_or(0), left.is_none());
                !is_full
            })?;
            let is_unfinished = is_full || tree.store.data().snapshot.progress() < 1.0;
            if let Some(last) = entries.last_mut().filter(|_| is_unfinished) {
                last.0 = walkers.lock().end(handle.0, pid, last.0);
            }
            for (next, name, attr) in entries {
                reply.add(
                    INodeNo(attr.ino),
                    next,
                    OsStr::from_bytes(&name),
                    &attr.ttl,
                    &file_attr(&attr),
                    Generation(0),
                );
            }
            Ok(())
        };
        self.parking.serve(asker(request), reply, list, |reply, ()| reply.ok());
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        reply.ok();
        self.walkers.lock().close(handle.0);
        self.parking.service.tree.lock().releasedir(handle.0);
    }

    fn statfs(&self, request: &Request, _: INodeNo, reply: ReplyStatfs) {
        let service = self.parking.service.clone();
        // With no helper installed, this is the one request that root's `umount` waits for.
        let is_umount = request.uid() == Some(0) && process::name(request.pid()) == "umount";
        let Some(saver) = self.parking.service.saver.as_ref().filter(|_| is_umount && !service.is_discarding()) else {
            return answer_statfs(&service, reply);
        };
        let done = move |saved: super::saver::Saved| {
            if saved.is_err() {
                keep_busy(&service.options.dir);
            }
            answer_statfs(&service, reply);
        };
        saver.request(&self.parking.service, Job { force: false, to: None, done: Box::new(done) });
    }

    fn getxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = owned(name);
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.getxattr(ino.0, &name),
            move |reply, value| answer_xattr(reply, &value, room),
        );
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        self.parking.serve(
            asker(request),
            reply,
            move |tree, _| tree.listxattr(ino.0),
            move |reply, names| answer_xattr(reply, &names, room),
        );
    }

    fn setxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, value: &[u8], _: i32, _: u32, reply: ReplyEmpty) {
        let (name, value) = (owned(name), value.to_vec());
        self.empty(asker(request), reply, move |tree| tree.setxattr(ino.0, &name, Some(&value)));
    }

    fn removexattr(&self, request: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.empty(asker(request), reply, move |tree| tree.setxattr(ino.0, &name, None));
    }
}
