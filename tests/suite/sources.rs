//! One suite for every kind of `Blob`, and a kind of source that is defined here and nowhere in the program.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, RwLock};

use rdbfs::commands::{export, get};
use rdbfs::dataset::select::{ExactName, Selector};
use rdbfs::dataset::{Backup, Dataset, OpenOptions};
use rdbfs::rdb::source::ReadAt;
use rdbfs::source::blob::{Blob, Version};
use rdbfs::source::input::{Input, InputOptions};
use rdbfs::source::location::{Content, EntryKind, Location, Stat, Storage};
use rdbfs::text::names::Ident;

use crate::support::{Sandbox, project};

/// Like an object in a store, it has no inode, and only a tag shows that it was replaced.
#[derive(Default)]
struct Object {
    bytes: RwLock<Vec<u8>>,
    tag: AtomicI64,
}

impl ReadAt for Object {
    /// It gives short reads, as a network does.
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = buf.len().min(1000);
        self.bytes.read().unwrap().read_at(&mut buf[..len], offset)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        self.bytes.read().unwrap().reaches(end)
    }
}

impl Blob for Object {
    fn version(&self) -> io::Result<Version> {
        let (len, tag) = (self.bytes.read().unwrap().len() as u64, self.tag.load(Ordering::Relaxed));
        Ok(Version { len, changed: (tag, 1), ..Version::default() })
    }
}

struct Bucket(BTreeMap<PathBuf, Arc<Object>>);

impl Storage for Bucket {
    fn stat(&self, path: &Path) -> io::Result<Stat> {
        match self.0.get(path) {
            Some(object) => Ok(Stat { kind: EntryKind::File, version: object.version()? }),
            None if self.list(path, 1).is_ok() => Ok(Stat { kind: EntryKind::Directory, version: Version::default() }),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn list(&self, directory: &Path, limit: usize) -> io::Result<Vec<PathBuf>> {
        let below = self.0.keys().filter_map(|path| path.strip_prefix(directory).ok()?.iter().next());
        let mut entries: Vec<PathBuf> = below.map(|name| directory.join(name)).collect();
        entries.dedup();
        entries.truncate(limit);
        if entries.is_empty() { Err(io::ErrorKind::NotFound.into()) } else { Ok(entries) }
    }

    fn open(&self, path: &Path) -> io::Result<Content> {
        Ok(Content::Blob(self.0.get(path).ok_or(io::ErrorKind::NotFound)?.clone()))
    }
}

/// A blob, and a way to replace its bytes by others of the same length if that can happen to it.
type Made = (Arc<dyn Blob>, Option<Box<dyn Fn(&[u8])>>);

fn each_kind(bytes: &[u8]) -> Vec<(&'static str, Made)> {
    let file = tempfile::tempfile().unwrap();
    file.write_all_at(bytes, 0).unwrap();
    let writer = file.try_clone().unwrap();
    let overwrite = move |bytes: &[u8]| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        writer.write_all_at(bytes, 0).unwrap();
    };
    let object = Arc::new(Object { bytes: RwLock::new(bytes.into()), ..Object::default() });
    let same = object.clone();
    let replace = move |bytes: &[u8]| {
        same.tag.fetch_add(1, Ordering::Relaxed);
        *same.bytes.write().unwrap() = bytes.into();
    };
    let mut archive = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_ustar();
    header.set_size(bytes.len() as u64);
    archive.append_data(&mut header, "member", bytes).unwrap();
    let archive = archive.into_inner().unwrap();
    let member_of = |stored: &[u8]| {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(stored).unwrap();
        let Ok(Content::Blob(blob)) = Location::of(&file.path().join("member")).open() else { panic!() };
        (blob, None)
    };
    vec![
        ("a member", member_of(&archive)),
        ("a member of a compressed archive", member_of(&zstd::encode_all(&archive[..], 1).unwrap())),
        ("a file", (Arc::new(file), Some(Box::new(overwrite)))),
        ("memory", (Arc::new(bytes.to_vec()), None)),
        ("an object", (object, Some(Box::new(replace)))),
    ]
}

fn noise(len: u64) -> Vec<u8> {
    (0..len / 8).flat_map(|n| rdbfs::rdb::crc::checksum(&n.to_le_bytes()).to_le_bytes()).collect()
}

fn exported(dataset: &Dataset) -> String {
    let mut out = Vec::new();
    let (_, gaps) = export::run(dataset, &Selector::default(), export::ExportTarget::Jsonl, &mut out)
        .unwrap()
        .into_value_and_gaps();
    assert!(gaps.found.is_empty(), "{gaps:?}");
    String::from_utf8(out).unwrap()
}

#[test]
fn every_blob_gives_its_bytes_at_any_offset() {
    let bytes = noise(300_000);
    for (kind, (blob, _)) in each_kind(&bytes) {
        assert_eq!(blob.version().unwrap().len, 300_000, "{kind}");
        assert_eq!(blob.version().unwrap(), blob.version().unwrap(), "{kind}");
        for range in [0..0, 0..1, 65_535..131_073, 299_990..300_000] {
            let mut read = vec![0; range.len()];
            blob.read_exact_at(&mut read, range.start as u64).unwrap();
            assert!(read == bytes[range], "{kind}");
        }
        assert_eq!([300_000, 1 << 40].map(|offset| blob.read_at(&mut [0], offset).unwrap()), [0, 0], "{kind}");
        assert!(blob.read_exact_at(&mut [0; 2], 299_999).is_err(), "{kind}");
        assert_eq!([300_000, 300_001].map(|end| blob.reaches(end).unwrap()), [true, false], "{kind}");
    }
}

#[test]
fn every_blob_holds_a_dump_in_every_compression() {
    let dump = std::fs::read(project("tests/corpus/redis-8.8-all.rdb")).unwrap();
    let expected = exported(&Dataset::of_dump(crate::support::offline::input_of(dump.clone())));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&dump).unwrap();
    for stored in [gzip.finish().unwrap(), zstd::encode_all(&dump[..], 1).unwrap(), dump] {
        for (kind, (blob, _)) in each_kind(&stored) {
            assert!(exported(&Dataset::of_dump(Input::of_blob(blob, false).unwrap())) == expected, "{kind}");
        }
    }
}

#[test]
fn no_blob_mixes_old_and_new_bytes() {
    let old = noise(300_000);
    let new: Vec<u8> = old.iter().map(|byte| !byte).collect();
    for (kind, (blob, replace)) in each_kind(&old) {
        let Some(replace) = replace else { continue };
        let (source, mut read) = (Input::of_blob(blob, false).unwrap().source, [0; 100]);
        source.read_up_to(&mut read, 0).unwrap();
        replace(&old);
        source.read_up_to(&mut read, 100_000).unwrap();
        assert_eq!(read, old[100_000..100_100], "{kind}");
        replace(&new);
        assert!(source.read_up_to(&mut read, 200_000).is_err(), "{kind}");
    }
}

#[test]
fn a_new_storage_gets_dumps_shards_logs_and_indexes_for_nothing() {
    let sandbox = Sandbox::new();
    sandbox.script("batch/store_every_kind_of_dataset", &[]);
    let (top, mut objects) = (sandbox.path("stored"), BTreeMap::new());
    for line in std::fs::read_to_string(sandbox.path("files")).unwrap().lines() {
        let bytes = RwLock::new(std::fs::read(top.join(line)).unwrap());
        objects.insert(Path::new("test://bucket").join(line), Arc::new(Object { bytes, ..Object::default() }));
    }
    let bucket = Location::new(Arc::new(Bucket(objects)), Path::new("test://bucket"));
    let options = OpenOptions {
        opening: InputOptions { uses_indexes: true, ..InputOptions::default() },
        ..OpenOptions::default()
    };
    let open = |location: &Location| Backup::find(location, &options).unwrap().load(&options, &mut |_| {}).unwrap();
    for name in ["dump.rdb", "shards", "aof"] {
        let dataset = open(&bucket.join(name));
        assert_eq!(exported(&dataset), exported(&open(&Location::of(&top.join(name)))), "{name}");
        let one_key = vec![ExactName { db: None, ident: Ident::of_bytes(b"greeting") }];
        let (selector, mut value) = (Selector { one_key, ..Selector::default() }, Vec::new());
        let _complete = get::get(&dataset, &selector, None, (get::GetFormat::Plain, &[]), &mut value).unwrap();
        assert_eq!(value, b"Hello, world", "{name}");
        assert!(dataset.find(&selector).unwrap().0.unwrap().index.is_some(), "{name}");
    }
}
