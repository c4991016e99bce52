use std::fs::File;
use std::io::Write;
use std::time::{Duration, SystemTime};

use super::*;
use crate::rdb::crc::checksum;
use crate::rdb::deferred::without_waiting;

const MIB: u64 = 1 << 20;

/// Returns a guarded file, a second handle through which a test can change it, and its bytes.
fn guarded(len: u64) -> (Arc<GuardedFile>, File, Vec<u8>) {
    let bytes: Vec<u8> = (0..len).map(|n| (n % 251) as u8).collect();
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&bytes).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    (GuardedFile::new(Arc::new(file.try_clone().unwrap()), false).unwrap(), file, bytes)
}

fn touch(file: &File) {
    file.set_modified(file.metadata().unwrap().modified().unwrap() + Duration::from_secs(1)).unwrap();
}

fn overwrite(file: &File, offset: u64) {
    std::os::unix::fs::FileExt::write_all_at(file, &[255], offset).unwrap();
}

fn byte(guarded: &GuardedFile, offset: u64) -> io::Result<u8> {
    let mut byte = [0];
    assert_eq!(guarded.read_at(&mut byte, offset)?, 1);
    Ok(byte[0])
}

fn deferred_work(guarded: &GuardedFile, offset: u64) -> Deferred {
    let error = without_waiting(|| byte(guarded, offset)).unwrap_err();
    Deferred::behind(&error.into()).unwrap()
}

#[test]
fn a_change_to_a_byte_read_ahead_of_the_scan_is_noticed() {
    let (guarded, file, _) = guarded(3 * MIB);
    byte(&guarded, 2 * MIB + 5).unwrap();
    overwrite(&file, 2 * MIB + 5);
    assert!(byte(&guarded, 0).unwrap_err().to_string().contains("overwritten"));
}

#[test]
fn the_checksum_of_any_prefix_is_right_after_reads_in_any_order() {
    let (guarded, _, bytes) = guarded(3 * MIB);
    byte(&guarded, MIB + 77).unwrap();
    guarded.read_at(&mut [0; 500], MIB).unwrap();
    for len in [0, 1, MIB - 1, MIB, 2 * MIB + 1, 3 * MIB] {
        assert_eq!(guarded.checksum_of(len).unwrap(), checksum(&bytes[..len as usize]), "{len}");
    }
}

#[test]
fn a_comparison_is_deferred_even_while_another_thread_makes_one() {
    let (guarded, file, bytes) = guarded(100);
    touch(&file);
    let elsewhere = guarded.comparing.lock();
    let work = deferred_work(&guarded, 7);
    assert!(without_waiting(|| guarded.reaches(100)).unwrap());
    drop(elsewhere);
    without_waiting(|| work.run());
    assert_eq!(without_waiting(|| byte(&guarded, 7)).unwrap(), bytes[7]);
}

#[test]
fn a_deferred_comparison_that_fails_makes_the_read_fail() {
    let (guarded, file, _) = guarded(100);
    overwrite(&file, 50);
    deferred_work(&guarded, 7).run();
    assert!(without_waiting(|| byte(&guarded, 7)).unwrap_err().to_string().contains("overwritten"));
}

#[test]
fn only_a_read_far_ahead_is_deferred() {
    let (guarded, _, bytes) = guarded(7 * MIB);
    without_waiting(|| byte(&guarded, MIB)).unwrap();
    deferred_work(&guarded, 6 * MIB).run();
    assert_eq!(without_waiting(|| byte(&guarded, 6 * MIB)).unwrap(), bytes[6 << 20]);
}

#[test]
fn losing_its_name_costs_no_comparison() {
    let named = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&named, "x").unwrap();
    let guarded = GuardedFile::new(Arc::new(named.reopen().unwrap()), false).unwrap();
    drop(named);
    assert_eq!(without_waiting(|| byte(&guarded, 0)).unwrap(), b'x');
}
