//! Saves that a server judges.

use crate::support::{Release, Sandbox, script};

#[test]
fn compression_and_the_checksum_can_be_turned_off() {
    let edit = script("saving/add_compressible_keys", &[]);
    let commands = format!("SET long {}\nSET number 12345", "a".repeat(1000));
    Release::debian().judge("SET k v", "", &edit, &commands).script("saving/expect_compression", &[]);
    Release::debian()
        .judge("SET k v", "--no-compression --no-checksum", &edit, &commands)
        .script("saving/expect_no_compression_or_checksum", &[]);
}

#[test]
fn a_replica_ends_with_an_edit_to_its_primarys_dump() {
    for release in Release::all() {
        Sandbox::new().script("saving/edit_a_primarys_dump", &[release.program.to_str().unwrap()]);
    }
}
