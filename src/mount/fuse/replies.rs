//! Conversions between the tree's types and fuser's.

use std::ffi::OsStr;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;

use fuser::{Errno, FileAttr, FileType, FopenFlags, INodeNo, ReplyStatfs, ReplyXattr};

use crate::mount::service::Service;
use crate::tree::{Attr, Cause, FileKind, OpenMode, OpenReply};

const BLOCK: u64 = 4096;
const LONGEST_XATTR: usize = 65_536;

/// Any of fuser's reply types, all of which can report an error.
pub(crate) trait Reply: Send + 'static {
    fn fail(self, errno: Errno);
}

macro_rules! replies {
    ($($name:ident),*) => {
        $(impl Reply for fuser::$name {
            fn fail(self, errno: Errno) {
                self.error(errno);
            }
        })*
    };
}

replies!(ReplyEmpty, ReplyEntry, ReplyAttr, ReplyData, ReplyOpen, ReplyWrite, ReplyCreate, ReplyXattr);
replies!(ReplyDirectory, ReplyDirectoryPlus);

pub(crate) fn errno_of(cause: &Cause) -> Errno {
    Errno::from_i32(cause.errno())
}

pub(crate) fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::File => FileType::RegularFile,
        FileKind::Dir => FileType::Directory,
        FileKind::Symlink => FileType::Symlink,
    }
}

pub(crate) fn file_attr(attr: &Attr) -> FileAttr {
    FileAttr {
        ino: INodeNo(attr.ino),
        size: attr.size,
        // A directory counts as one block, so that `du` reports the size of the data.
        blocks: if attr.kind == FileKind::Dir { 1 } else { attr.size.div_ceil(512) },
        atime: attr.accessed,
        mtime: attr.modified,
        ctime: attr.changed,
        crtime: attr.modified,
        kind: file_type(attr.kind),
        perm: attr.mode as u16,
        nlink: attr.links,
        uid: attr.uid,
        gid: attr.gid,
        rdev: 0,
        blksize: BLOCK as u32,
        flags: 0,
    }
}

pub(crate) fn open_flags(opened: &OpenReply, access: OpenMode) -> FopenFlags {
    let mut flags = FopenFlags::empty();
    flags.set(FopenFlags::FOPEN_DIRECT_IO, opened.direct);
    flags.set(FopenFlags::FOPEN_KEEP_CACHE, opened.keep_cache);
    flags.set(FopenFlags::FOPEN_NOFLUSH, access == OpenMode::Read);
    flags
}

pub(crate) fn stop_if(is_full: bool) -> ControlFlow<()> {
    if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

pub(crate) fn owned(name: &OsStr) -> Vec<u8> {
    name.as_bytes().to_vec()
}

pub(crate) fn answer_xattr(reply: ReplyXattr, value: &[u8], room: u32) {
    if value.len() > LONGEST_XATTR {
        reply.error(errno_of(&Cause::LongAttribute));
    } else if room == 0 {
        reply.size(value.len() as u32);
    } else if value.len() > room as usize {
        reply.error(errno_of(&Cause::SmallBuffer));
    } else {
        reply.data(value);
    }
}

pub(crate) fn answer_statfs(service: &Service, reply: ReplyStatfs) {
    let mut tree = service.tree.lock();
    tree.tidy();
    let dump = tree.data().base.dataset.size().unwrap_or(0);
    let edits = tree.bytes_used();
    let free = if tree.read_only().is_some() { 0 } else { tree.options().max_overlay.saturating_sub(edits) / BLOCK };
    let used = (dump + edits).div_ceil(BLOCK);
    let keys = tree.key_count();
    drop(tree);
    reply.statfs(
        used + free,
        free,
        free,
        keys + free,
        free,
        BLOCK as u32,
        crate::text::names::NAME_MAX as u32,
        BLOCK as u32,
    );
}
