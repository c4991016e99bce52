//! Translates the FUSE requests of a history mount, which the kernel keeps read-only.

use std::ffi::OsStr;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fuser::*;
use parking_lot::Mutex;

use super::parking::{Parking, Requester};
use super::replies::{Reply, answer_statfs, answer_xattr, errno_of, file_attr, file_type, owned, stop_if};
use crate::mount::history::{Context, History};
use crate::mount::service::Service;
use crate::tree::{self, Attr, Call, Cause, Tree};

pub(crate) struct HistoryAdapter {
    parking: Parking,
    /// It is locked only under the lock of the mount's own tree, or for a quick change.
    history: Arc<Mutex<History>>,
    directories_opened: AtomicU64,
    /// Whether the kernel may open and close files without sending requests.
    skips_open: bool,
}

impl HistoryAdapter {
    pub(crate) fn new(service: Arc<Service>) -> Self {
        let history = Arc::new(Mutex::new(History::new(service.options.clone(), service.info.clone())));
        Self { parking: Parking::new(service), history, directories_opened: AtomicU64::new(0), skips_open: false }
    }

    fn serve<R: Reply, T: Send + 'static>(
        &self,
        request: &Request,
        reply: R,
        mut operation: impl FnMut(&mut History, &mut Context<'_>, &mut R) -> tree::Result<T> + Send + 'static,
        answer: impl FnOnce(R, T) + Send + 'static,
    ) {
        let history = self.history.clone();
        let attempt = move |own: &mut Tree, call: &Call, reply: &mut R| {
            operation(&mut history.lock(), &mut Context { own, call }, reply)
        };
        self.parking.serve(Requester::of(request), reply, attempt, answer);
    }
}

impl Filesystem for HistoryAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_READDIRPLUS_AUTO
            | InitFlags::FUSE_AUTO_INVAL_DATA;
        let offered = config.capabilities();
        self.skips_open = offered.contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        config.add_capabilities(wanted & offered).map_err(|_| std::io::Error::other("the kernel's FUSE is too old"))
    }

    fn interrupt(&self, _: &Request, id: RequestId) -> Result<(), Errno> {
        self.parking.interrupt(id)
    }

    fn lookup(&self, request: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = owned(name);
        let answer = |reply: ReplyEntry, attr: Attr| reply.entry(&attr.ttl, &file_attr(&attr), Generation(0));
        self.serve(request, reply, move |history, context, _| history.lookup(context, dir.0, &name), answer);
    }

    fn forget(&self, _: &Request, ino: INodeNo, count: u64) {
        self.history.lock().forget(ino.0, count);
    }

    fn getattr(&self, request: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let answer = |reply: ReplyAttr, attr: Attr| reply.attr(&attr.ttl, &file_attr(&attr));
        self.serve(request, reply, move |history, context, _| history.getattr(context, ino.0), answer);
    }

    fn readlink(&self, request: &Request, ino: INodeNo, reply: ReplyData) {
        let answer = |reply: ReplyData, target: Vec<u8>| reply.data(&target);
        self.serve(request, reply, move |history, context, _| history.readlink(context, ino.0), answer);
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.skips_open {
            reply.error(errno_of(&Cause::NotNeeded))
        } else {
            reply.opened(FileHandle(0), FopenFlags::empty())
        }
    }

    fn read(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let read = move |tree: &Tree, call: &Call, inner| tree.read(call, inner, 0, offset, size);
        self.serve(
            request,
            reply,
            move |history, context, _| history.ask(context, ino.0, read, Err(Cause::IsDirectory.into())),
            |reply, bytes| reply.data(&bytes),
        );
    }

    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.error(errno_of(&Cause::NotNeeded));
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.opened(FileHandle(self.directories_opened.fetch_add(1, Ordering::Relaxed)), FopenFlags::empty());
    }

    fn readdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectory) {
        let list = move |history: &mut History, context: &mut Context<'_>, reply: &mut ReplyDirectory| {
            history.list(context, (ino.0, handle.0), offset, false, &mut |entry| {
                stop_if(reply.add(INodeNo(entry.ino), entry.next, file_type(entry.kind), OsStr::from_bytes(entry.name)))
            })
        };
        self.serve(request, reply, list, |reply, ()| reply.ok());
    }

    fn readdirplus(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectoryPlus) {
        let list = move |history: &mut History, context: &mut Context<'_>, reply: &mut ReplyDirectoryPlus| {
            history.list(context, (ino.0, handle.0), offset, true, &mut |entry| {
                let (Some(attr), name) = (entry.attr, OsStr::from_bytes(entry.name)) else {
                    return ControlFlow::Break(());
                };
                stop_if(reply.add(INodeNo(attr.ino), entry.next, name, &attr.ttl, &file_attr(&attr), Generation(0)))
            })
        };
        self.serve(request, reply, list, |reply, ()| reply.ok());
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        reply.ok();
        let mut own = self.parking.service.tree.lock();
        self.history.lock().release_directory(&mut own, handle.0);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        answer_statfs(&self.parking.service, reply);
    }

    fn getxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = owned(name);
        let get = move |history: &mut History, context: &mut Context<'_>, _: &mut ReplyXattr| {
            history.ask(
                context,
                ino.0,
                |tree, call, inner| tree.getxattr(call, inner, &name),
                Err(Cause::ForeignAttribute.into()),
            )
        };
        self.serve(request, reply, get, move |reply, value| answer_xattr(reply, &value, room));
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        self.serve(
            request,
            reply,
            move |history, context, _| history.ask(context, ino.0, Tree::listxattr, Ok(Vec::new())),
            move |reply, names| answer_xattr(reply, &names, room),
        );
    }
}
