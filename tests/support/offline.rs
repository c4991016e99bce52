//! The filesystem without a mount, by paths.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;

use rdbfs::snapshot::Snapshot;
use rdbfs::snapshot::input::{Compression, Input};
use rdbfs::store::Store;
use rdbfs::store::save::sink::Sink;
use rdbfs::store::save::{self, rewrite};
use rdbfs::tree::{self, Access, Attr, Call, Caller, Close, FileKind, Ino, ROOT, Tree, blocking};

pub type Outcome<T> = Result<T, i32>;

pub struct Offline {
    pub tree: Tree,
    /// Each call comes from another process, as a shell's commands do.
    pid: u32,
}

/// What a sink is given, as bytes.
pub fn collect(write: impl FnOnce(&mut Sink<'_>)) -> Vec<u8> {
    let (file, progress, mut bytes) = (tempfile::NamedTempFile::new().unwrap(), AtomicU64::new(0), Vec::new());
    let mut handle = file.reopen().unwrap();
    let mut sink = Sink::new(&mut handle, Compression::None, &progress).unwrap();
    write(&mut sink);
    sink.finish().unwrap();
    file.as_file().read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn saved(store: &Store) -> Vec<u8> {
    collect(|sink| _ = rewrite::write(sink, store.data(), save::Options::default()).unwrap())
}

impl Offline {
    pub fn open(dump: Vec<u8>) -> rdbfs::rdb::Result<Self> {
        Self::with_options(dump, tree::Options::default())
    }

    pub fn with_options(dump: Vec<u8>, options: tree::Options) -> rdbfs::rdb::Result<Self> {
        let store = Store::new(Snapshot::open(Input::memory(dump))?, 1 << 20);
        Ok(Self { tree: Tree::new(store, options), pid: u32::MAX / 2 })
    }

    fn run<T>(&mut self, mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>) -> Outcome<T> {
        self.pid += 1;
        let call = Call::by(Caller { pid: self.pid, ..Caller::default() });
        blocking(|| self.tree.attempt(|tree| operation(tree, &call))).map_err(|refusal| refusal.cause.errno())
    }

    pub fn stat(&mut self, path: &str) -> Outcome<Attr> {
        let root = self.run(|tree, call| tree.getattr(call, ROOT))?;
        path.split('/').filter(|name| !name.is_empty()).try_fold(root, |dir, name| match dir.kind {
            FileKind::Dir => self.run(|tree, call| tree.lookup(call, dir.ino, name.as_bytes())),
            _ => Err(libc::ENOTDIR),
        })
    }

    fn place<'p>(&mut self, path: &'p str) -> Outcome<(Ino, &'p [u8])> {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        let dir = self.stat(dir)?;
        if dir.kind == FileKind::Dir { Ok((dir.ino, name.as_bytes())) } else { Err(libc::ENOTDIR) }
    }

    /// Lists three entries at a time, so that offsets are exercised.
    pub fn list(&mut self, dir: Ino) -> Outcome<Vec<(String, Ino, FileKind)>> {
        let (handle, mut entries, mut offset) = (self.run(|tree, _| tree.opendir(dir))?, Vec::new(), 0);
        loop {
            let before = entries.len();
            self.run(|tree, call| {
                tree.list(call, (dir, handle), offset, false, &mut |entry| {
                    let has_room = entries.len() < before + 3.max(before / 4);
                    if has_room {
                        entries.push((String::from_utf8(entry.name.to_vec()).unwrap(), entry.ino, entry.kind));
                        offset = entry.next;
                    }
                    if has_room { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                })
            })?;
            if entries.len() == before {
                self.tree.releasedir(handle);
                return Ok(entries.split_off(2));
            }
        }
    }

    pub fn read_ino(&mut self, ino: Ino) -> Outcome<Vec<u8>> {
        let content = self.run(|tree, call| tree.read(call, ino, 0, 0, u32::MAX))?.to_vec();
        assert_eq!(self.run(|tree, call| tree.getattr(call, ino))?.size, content.len() as u64);
        Ok(content)
    }

    pub fn read(&mut self, path: &str) -> Outcome<Vec<u8>> {
        self.stat(path).and_then(|file| self.read_ino(file.ino))
    }

    /// Every path in the order of the listings, with a file's content.
    pub fn walk(&mut self, dir: Ino, prefix: &str, found: &mut Vec<(String, Option<Vec<u8>>)>) -> Outcome<()> {
        for (name, ino, kind) in self.list(dir)? {
            let path = format!("{prefix}{name}");
            if kind == FileKind::Dir {
                found.push((path.clone(), None));
                self.walk(ino, &format!("{path}/"), found)?;
            } else {
                found.push((path, Some(self.read_ino(ino)?)));
            }
        }
        Ok(())
    }

    pub fn everything(&mut self) -> Outcome<BTreeMap<String, Option<Vec<u8>>>> {
        let mut found = Vec::new();
        self.walk(ROOT, "", &mut found).map(|()| found.into_iter().collect())
    }

    /// As `>` or `>>` do.
    pub fn write(&mut self, path: &str, content: &[u8], appends: bool) -> Outcome<()> {
        let (dir, name) = self.place(path)?;
        let (ino, opened) = match self.stat(path) {
            Ok(Attr { kind: FileKind::Dir, .. }) => return Err(libc::EISDIR),
            Ok(Attr { ino, .. }) => (
                ino,
                self.run(|tree, call| tree.open(call, ino, if appends { Access::Write } else { Access::Truncate }))?,
            ),
            Err(_) => self
                .run(|tree, call| tree.create(call, dir, name, 0o644, false))
                .map(|(attr, opened)| (attr.ino, opened))?,
        };
        let written = if content.is_empty() {
            Ok(())
        } else {
            self.run(|tree, call| tree.write(call, ino, opened.handle, None, content))
        };
        let closed = self.run(|tree, call| tree.flush(call, ino, opened.handle, Close::MayBeFollowed));
        self.run(|tree, call| tree.release(call, ino, opened.handle))?;
        written.and(closed)
    }

    pub fn mkdir(&mut self, path: &str) -> Outcome<()> {
        let (dir, name) = self.place(path)?;
        self.run(|tree, call| tree.mkdir(call, dir, name, 0o755)).map(drop)
    }

    /// As `rm -r` does.
    pub fn remove(&mut self, path: &str) -> Outcome<()> {
        let ((dir, name), found) = (self.place(path)?, self.stat(path)?);
        if found.kind != FileKind::Dir {
            return self.run(|tree, call| tree.unlink(call, dir, name));
        }
        self.list(found.ino)?.iter().try_for_each(|entry| self.remove(&format!("{path}/{}", entry.0)))?;
        self.run(|tree, call| tree.rmdir(call, dir, name))
    }

    pub fn rename(&mut self, from: &str, to: &str) -> Outcome<()> {
        let (from, to) = (self.place(from)?, self.place(to)?);
        self.run(|tree, call| tree.rename(call, from, to, true))
    }

    pub fn revert(&mut self, path: &str) -> Outcome<u64> {
        let parts: Vec<Vec<u8>> = path.split('/').filter(|name| !name.is_empty()).map(Into::into).collect();
        self.run(|tree, call| tree.revert(call, &parts))
    }
}
