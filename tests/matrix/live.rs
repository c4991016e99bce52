//! Copies of running servers, against each release. `scripts/test` runs the same scripts against Debian's.

use crate::support::described::assert_same;
use crate::support::{Release, Sandbox, project};
use crate::{RELEASES, all_dumps};

fn against(releases: &[&str], script: &str) {
    for name in releases {
        let (program, script) =
            (Release::named(name).program.clone(), project(&format!("tests/shell/live/{script}.sh")));
        Sandbox::new().sh_isolated(&format!("SERVER={}; source {}", program.display(), script.display()));
    }
}

#[test]
fn either_way_in_gives_all_that_a_server_has() {
    for (writer, sandbox) in all_dumps() {
        let settings = ["--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", "0"];
        let release = Release::named(&writer.name);
        let mut server = release.try_load(Some(&sandbox.path("dump.rdb")), &settings).unwrap();
        for via in ["sync", "scan"] {
            sandbox.sh(&format!("rdbfs backup --via {via} unix://{} {via}.rdb", server.socket.display()));
            let loaded = release.load(&sandbox.path(&format!("{via}.rdb"))).data();
            assert_same(&loaded, &server.data(), &format!("{} by {via}", writer.name));
        }
    }
}

#[test]
fn no_release_has_its_own_dump_touched() {
    against(&RELEASES, "a_backup_never_touches_the_servers_own_dump");
}

#[test]
fn each_release_gives_a_huge_key_in_pieces() {
    against(&RELEASES, "a_huge_key_is_read_in_pieces");
}

#[test]
fn each_release_is_scanned_beside_writers() {
    against(&RELEASES, "a_scan_beside_writers_has_every_lasting_key");
}

#[test]
fn a_cluster_of_each_family_is_one_dataset() {
    against(&["redis-6.2", "redis-8.8", "valkey-9.1"], "a_cluster_is_one_dataset");
}

#[test]
fn no_family_of_sentinel_gets_a_phantom_replica() {
    against(&["redis-6.2", "redis-8.8", "valkey-9.1"], "a_sentinel_gets_no_phantom_replica");
}

#[test]
fn a_server_of_each_family_is_killed_halfway() {
    against(&["redis-6.2", "redis-8.8", "valkey-9.1"], "a_backup_appears_whole_or_not_at_all");
}
