//! Saving to a disk that fails a chosen call, and that knows what a power cut would leave.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use rdbfs::index::Snapshot;
use rdbfs::output::access::FileAccess;
use rdbfs::output::disk::{Disk, DiskFile, Stamp};
use rdbfs::rdb::{Format, Layout, Meta, crc};
use rdbfs::store::save::Destination;
use rdbfs::store::{Edit, KeyBody, OverlayKey, Store};

use crate::support::offline::saved;

const DUMP: &str = "dump.rdb";

#[derive(Default)]
struct State {
    /// Per inode: the bytes, and how many of them are synced.
    inodes: Vec<(Vec<u8>, usize)>,
    names: BTreeMap<PathBuf, usize>,
    synced_names: BTreeMap<PathBuf, usize>,
    calls: Vec<&'static str>,
    fail_at: Option<usize>,
    /// The checksum of each content that the dump could have had after a power cut at any moment so far.
    after_power_cut: BTreeSet<u64>,
}

impl State {
    /// Unsynced names and bytes may or may not have reached the disk, independently.
    fn possible_dumps(&self) -> BTreeSet<u64> {
        let inodes = [&self.names, &self.synced_names].map(|names| &self.inodes[names[Path::new(DUMP)]]);
        inodes.into_iter().flat_map(|(bytes, synced)| [identity(bytes), identity(&bytes[..*synced])]).collect()
    }

    fn stamp(&self, inode: usize) -> Stamp {
        Stamp { inode: inode as u64, len: self.inodes[inode].0.len() as u64, ..Stamp::default() }
    }
}

/// The CRC of a whole dump is always 0, so the stored checksum is left out.
fn identity(bytes: &[u8]) -> u64 {
    crc::checksum(&bytes[..bytes.len().saturating_sub(8)]) ^ bytes.len() as u64
}

#[derive(Clone, Default)]
struct FakeDisk(Arc<Mutex<State>>);

impl FakeDisk {
    fn call<T>(&self, name: &'static str, effect: impl FnOnce(&mut State) -> T) -> io::Result<T> {
        let state = &mut *self.0.lock();
        state.calls.push(name);
        if state.fail_at == Some(state.calls.len()) {
            return Err(io::Error::from_raw_os_error(libc::ENOSPC));
        }
        let result = effect(state);
        state.after_power_cut.extend(state.possible_dumps());
        Ok(result)
    }
}

struct FakeFile(FakeDisk, usize);

impl Disk for FakeDisk {
    fn create_beside(&self, _: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)> {
        self.call("create", |state| {
            let (inode, name) = (state.inodes.len(), PathBuf::from(format!("temporary-{}", state.inodes.len())));
            state.inodes.push(Default::default());
            state.names.insert(name.clone(), inode);
            (name, Box::new(FakeFile(self.clone(), inode)) as _)
        })
    }

    fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>> {
        self.call("stamp", |state| state.names.get(path).map(|inode| state.stamp(*inode)))
    }

    fn access(&self, _: &Path) -> io::Result<FileAccess> {
        self.call("access", |_| FileAccess::private())
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let is_new = self.call("link", |state| state.names.insert(to.into(), state.names[from]).is_none())?;
        if is_new { Ok(()) } else { Err(io::ErrorKind::AlreadyExists.into()) }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call("rename", |state| {
            let inode = state.names.remove(from).unwrap();
            state.names.insert(to.into(), inode);
        })
    }

    fn sync_directory(&self, _: &Path) -> io::Result<()> {
        self.call("sync directory", |state| state.synced_names = state.names.clone())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call("remove", |state| _ = state.names.remove(path))
    }
}

impl Write for FakeFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.call("write", |state| state.inodes[self.1].0.extend_from_slice(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl DiskFile for FakeFile {
    fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64> {
        // Less than was asked for, as the kernel may.
        let mut bytes = vec![0; len.min(3_000_001) as usize];
        from.read_exact_at(&mut bytes, offset)?;
        self.0.call("copy", |state| state.inodes[self.1].0.extend_from_slice(&bytes)).map(|()| bytes.len() as u64)
    }

    fn start_sync(&mut self, _: u64, _: u64) -> io::Result<()> {
        self.0.call("start sync", |_| ())
    }

    fn set_access(&mut self, _: &FileAccess) -> io::Result<()> {
        self.0.call("set access", |_| ())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.call("sync", |state| state.inodes[self.1].1 = state.inodes[self.1].0.len())
    }

    fn stamp(&self) -> io::Result<Stamp> {
        self.0.call("file stamp", |state| state.stamp(self.1))
    }
}

/// Large enough for kernel copies and early syncs.
fn edited_store() -> (Vec<u8>, Store) {
    let format = Format::redis(11);
    let mut old = crate::format::written(format, |out| {
        out.header().and_then(|()| out.select_db(0))?;
        (0..9).try_for_each(|n| {
            out.key_head(&Meta::default(), Layout::String, &[b'a' + n])
                .and_then(|()| out.plain_string(&vec![n; 1 << 20]))
        })?;
        out.byte(0xff)
    });
    old.extend(crc::checksum(&old).to_le_bytes());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &old).unwrap();
    let mut store = Store::new(Snapshot::open(crate::support::offline::open(file.path())).unwrap(), 1 << 20);
    let key = OverlayKey::new(0, b"new".to_vec(), Meta::default(), KeyBody::Text(b"value".to_vec().into()));
    rdbfs::index::blocking(|| store.apply(Edit::Put(key.clone().into()))).unwrap();
    (old, store)
}

fn destination(old: &[u8], fail_at: Option<usize>) -> (FakeDisk, Destination) {
    let names = BTreeMap::from([(PathBuf::from(DUMP), 0)]);
    let state = State {
        inodes: vec![(old.to_vec(), old.len())],
        synced_names: names.clone(),
        names,
        fail_at,
        ..State::default()
    };
    let (stamp, disk) = (state.stamp(0), FakeDisk(Arc::new(Mutex::new(state))));
    let mut destination = Destination::new(Arc::new(disk.clone()), DUMP.into(), Some(stamp), FileAccess::private());
    destination.backup = Some("dump.rdb.orig".into());
    (disk, destination)
}

#[test]
fn whichever_call_fails_and_whenever_the_power_goes_the_dump_is_wholly_old_or_wholly_new() {
    let ((old, store), progress) = (edited_store(), AtomicU64::new(0));
    let new = saved(&store);
    assert_eq!(crc::checksum(&new), 0, "a dump followed by its checksum has the CRC 0");
    let (disk, mut undisturbed) = destination(&old, None);
    assert!(undisturbed.save(&store.freeze(), false, &progress).unwrap());
    let calls = disk.0.lock().calls.clone();
    assert!(["copy", "start sync", "link"].iter().all(|call| calls.contains(call)), "{calls:?}");
    for (number, call) in (1..).zip(&calls) {
        let (disk, mut destination) = destination(&old, Some(number));
        let first = destination.save(&store.freeze(), false, &progress);
        if let Err(error) = &first {
            assert_eq!(rdbfs::tree::Cause::Save(error.clone()).errno(), libc::ENOSPC, "{call}: {error}");
            assert!(
                disk.0.lock().names.keys().all(|name| name.starts_with(DUMP) || name.ends_with("dump.rdb.orig")),
                "{call} left a file"
            );
            assert!(destination.save(&store.freeze(), false, &progress).unwrap(), "the edits outlive a failed {call}");
        }
        assert!(first.is_err() || matches!(*call, "stamp" | "start sync"), "a failed {call} went unreported");
        let state = disk.0.lock();
        assert!(
            state.after_power_cut.is_subset(&[identity(&old), identity(&new)].into()),
            "a torn dump after a failed {call}"
        );
        assert_eq!(state.possible_dumps(), [identity(&new)].into(), "an acknowledged save must hold");
        assert_eq!(state.synced_names[Path::new("dump.rdb.orig")], 0);
    }
}

#[test]
fn a_save_that_failed_after_its_rename_is_not_taken_for_one_that_never_happened() {
    let ((old, mut store), progress) = (edited_store(), AtomicU64::new(0));
    let (disk, mut undisturbed) = destination(&old, None);
    undisturbed.save(&store.freeze(), false, &progress).unwrap();
    let last = disk.0.lock().calls.len();
    let (disk, mut destination) = destination(&old, Some(last));
    assert!(destination.save(&store.freeze(), false, &progress).is_err());
    store.apply(Edit::Revert(rdbfs::store::RevertScope::All)).unwrap();
    assert!(destination.save(&store.freeze(), false, &progress).unwrap());
    assert_eq!(disk.0.lock().possible_dumps(), [identity(&old)].into());
}
