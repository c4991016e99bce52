//! The filesystem without a mount, by paths.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;

use rdbfs::index::Snapshot;
use rdbfs::output::sink::Sink;
use rdbfs::source::compression::Compression;
use rdbfs::source::input::Input;
use rdbfs::store::save::{self, rewrite};
use rdbfs::store::{State, Store};
use rdbfs::tree::{self, Attr, Call, Caller, FileKind, Ino, OpenMode, ROOT, Tree, blocking};

/// The error is an errno.
pub type Outcome<T> = Result<T, i32>;

pub struct Offline {
    pub tree: Tree,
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

/// The file that a save writes, and its checksum.
pub fn file_of(data: &State) -> (Vec<u8>, u64) {
    let mut checksum = 0;
    let bytes = collect(|sink| checksum = rewrite::write(sink, data, save::SaveOptions::default()).unwrap());
    (bytes, checksum)
}

pub fn saved(store: &Store) -> Vec<u8> {
    file_of(store.data()).0
}

/// Of a dump that commands follow, only the dump is read.
pub fn input_of(dump: Vec<u8>) -> Input {
    let mut input = Input::of(rdbfs::rdb::Source::memory(dump));
    input.following_commands = rdbfs::source::input::FollowingCommands::Ignored;
    input
}

pub fn open(path: &std::path::Path) -> Input {
    Input::open(&rdbfs::source::location::Location::of(path), Default::default()).unwrap()
}

pub fn each_key(input: &Input, mut visit: impl FnMut(&mut rdbfs::rdb::Walker) -> rdbfs::rdb::Result<()>) {
    let mut walker = input.walker().unwrap();
    loop {
        match walker.advance().unwrap() {
            rdbfs::rdb::Record::Key => visit(&mut walker).unwrap(),
            rdbfs::rdb::Record::End { .. } => return,
            _ => {}
        }
    }
}

pub fn store_of(dump: Vec<u8>) -> rdbfs::rdb::Result<Store> {
    Ok(Store::new(Snapshot::open(input_of(dump))?, 1 << 20))
}

impl Offline {
    pub fn open(dump: Vec<u8>) -> rdbfs::rdb::Result<Self> {
        Ok(Self { tree: Tree::new(store_of(dump)?, tree::TreeOptions::default()) })
    }

    /// Makes a call for this process.
    pub fn call<T>(&mut self, operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>) -> Outcome<T> {
        self.call_by(std::process::id(), operation)
    }

    pub fn call_by<T>(
        &mut self,
        pid: u32,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>,
    ) -> Outcome<T> {
        let call = Call::by(Caller { pid, ..Caller::default() });
        blocking(|| self.tree.attempt(|tree| operation(tree, &call))).map_err(|refusal| refusal.cause.errno())
    }

    pub fn stat(&mut self, path: &str) -> Outcome<Attr> {
        let mut found = self.call(|tree, call| tree.getattr(call, ROOT))?;
        for name in path.split('/').filter(|name| !name.is_empty()) {
            if found.kind != FileKind::Dir {
                return Err(libc::ENOTDIR);
            }
            found = self.call(|tree, call| tree.lookup(call, found.ino, name.as_bytes()))?;
        }
        Ok(found)
    }

    /// A path's directory and name.
    pub fn place<'p>(&mut self, path: &'p str) -> Outcome<(Ino, &'p [u8])> {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        let dir = self.stat(dir)?;
        if dir.kind == FileKind::Dir { Ok((dir.ino, name.as_bytes())) } else { Err(libc::ENOTDIR) }
    }

    /// Lists three entries at a time, so that offsets are exercised.
    pub fn list(&mut self, dir: Ino) -> Outcome<Vec<(String, Ino, FileKind)>> {
        let (handle, mut entries, mut offset) = (self.call(|tree, _| tree.opendir(dir))?, Vec::new(), 0);
        loop {
            let before = entries.len();
            self.call(|tree, call| {
                tree.list(call, (dir, handle), offset, false, &mut |entry| {
                    if entries.len() >= before + 3.max(before / 4) {
                        return ControlFlow::Break(());
                    }
                    entries.push((String::from_utf8(entry.name.to_vec()).unwrap(), entry.ino, entry.kind));
                    offset = entry.next;
                    ControlFlow::Continue(())
                })
            })?;
            if entries.len() == before {
                self.tree.releasedir(handle);
                return Ok(entries.split_off(2));
            }
        }
    }

    pub fn read(&mut self, ino: Ino) -> Outcome<Vec<u8>> {
        let handle = self.call(|tree, call| tree.open(call, ino, OpenMode::Read))?.handle;
        let content = self.call(|tree, call| tree.read(call, ino, handle, 0, u32::MAX));
        self.call(|tree, call| tree.release(call, ino, handle))?;
        let content = content?.to_vec();
        assert_eq!(self.call(|tree, call| tree.getattr(call, ino))?.size, content.len() as u64);
        Ok(content)
    }

    fn walk(&mut self, dir: Ino, prefix: &str, found: &mut BTreeMap<String, Option<Vec<u8>>>) -> Outcome<()> {
        for (name, ino, kind) in self.list(dir)? {
            let path = format!("{prefix}{name}");
            if kind == FileKind::Dir {
                found.insert(path.clone(), None);
                self.walk(ino, &format!("{path}/"), found)?;
            } else {
                found.insert(path, Some(self.read(ino)?));
            }
        }
        Ok(())
    }

    /// Every path, with a file's content.
    pub fn everything(&mut self) -> Outcome<BTreeMap<String, Option<Vec<u8>>>> {
        let mut found = BTreeMap::new();
        self.walk(ROOT, "", &mut found)?;
        Ok(found)
    }
}
