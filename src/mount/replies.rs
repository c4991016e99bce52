//! The tree's answers in fuser's types, and a request's details in the tree's.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use fuser::{Errno, FileAttr, FileType, FopenFlags, INodeNo, ReplyStatfs, ReplyXattr, Request};

use super::service::Service;
use crate::tree::{Attr, Caller, FileKind, Opened};

const BLOCK: u64 = 4096;

pub fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::File => FileType::RegularFile,
        FileKind::Dir => FileType::Directory,
        FileKind::Symlink => FileType::Symlink,
    }
}

pub fn file_attr(attr: &Attr) -> FileAttr {
    FileAttr {
        ino: INodeNo(attr.ino),
        size: attr.size,
        // A directory counts for one block, so that `du` is about the data.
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

pub fn open_flags(opened: &Opened, writes: bool) -> FopenFlags {
    let mut flags = FopenFlags::empty();
    flags.set(FopenFlags::FOPEN_DIRECT_IO, opened.direct);
    flags.set(FopenFlags::FOPEN_KEEP_CACHE, opened.keep_cache);
    flags.set(FopenFlags::FOPEN_NOFLUSH, !writes);
    flags
}

pub fn caller(request: &Request) -> Caller {
    Caller { pid: request.pid(), uid: request.uid().unwrap_or(0), gid: request.gid().unwrap_or(0) }
}

pub fn owned(name: &OsStr) -> Vec<u8> {
    name.as_bytes().to_vec()
}

pub fn answer_xattr(reply: ReplyXattr, value: &[u8], room: u32) {
    match u32::try_from(value.len()) {
        Ok(size @ ..=65_536) if room == 0 => reply.size(size),
        Ok(size) if size <= room => reply.data(value),
        Ok(..=65_536) => reply.error(Errno::ERANGE),
        _ => reply.error(Errno::E2BIG),
    }
}

pub fn answer_statfs(service: &Service, reply: ReplyStatfs) {
    let tree = service.tree.lock();
    let (dump, edits) = (tree.store.data().snapshot.input.size().unwrap_or(0), tree.bytes_used());
    let free = if tree.read_only().is_some() { 0 } else { tree.options.max_overlay.saturating_sub(edits) / BLOCK };
    let (used, keys) = ((dump + edits).div_ceil(BLOCK), tree.key_count());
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
