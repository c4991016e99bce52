//! Applying a copy of a journal to a copy of a dump, as `mount/recover.rs` does.

use std::fs;
use std::path::Path;

use rdbfs::index::blocking;
use rdbfs::store::journal::{JournalFile, Original, Touched};

use crate::support::offline::{file_of, store_of};

/// In memory where that is to be had, as journals are synced.
pub fn scratch_dir() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// Returns the dump that results, its checksum, and the journal.
fn apply(journal: &Path, dump: &[u8]) -> (Vec<u8>, u64, JournalFile) {
    let mut file = JournalFile::open(journal).unwrap();
    file.survey().unwrap();
    let mut store = store_of(dump.to_vec()).unwrap();
    let checksum = blocking(|| store.data().snapshot.ending()).unwrap().checksum;
    let unknown = Original { last_bytes: [0xff; 8], ..Original::default() };
    let since = file.checkpoint_of(checksum, &unknown).expect("the journal does not know the dump");
    assert_eq!(file.apply(&mut store, Some(since), &Touched::default()).unwrap(), [""; 0], "the recovery has problems");
    if !store.freeze().has_changes() {
        return (dump.to_vec(), checksum, file);
    }
    let (recovered, checksum) = file_of(store.data());
    (recovered, checksum, file)
}

/// Also checks that a recovery which is cut short after its save can be run again.
pub fn recover(journal: &[u8], dump: &[u8]) -> Vec<u8> {
    if journal.is_empty() {
        return dump.to_vec();
    }
    let dir = scratch_dir();
    let path = dir.path().join("copy.journal");
    fs::write(&path, journal).unwrap();
    let (recovered, checksum, file) = apply(&path, dump);
    if recovered != dump {
        file.note_recovered(checksum).unwrap();
        assert!(apply(&path, &recovered).0 == recovered, "a second recovery changed the dump");
    }
    recovered
}
