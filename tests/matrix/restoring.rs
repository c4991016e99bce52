//! `restore` and `convert --split`, against each release.

use crate::support::described::assert_same;
use crate::support::{Release, Sandbox};
use crate::{RELEASES, all_dumps};

#[test]
fn a_dry_run_lists_a_hash_whose_fields_have_all_expired() {
    let (sandbox, mut server) = (Sandbox::new(), Release::named("redis-7.4").start());
    let record = r#"{"key":"h","type":"hash","value":{"f":"v"},"field_expires":{"f":1000}}"#;
    std::fs::write(sandbox.path("keys.jsonl"), record).unwrap();
    let restore = format!("rdbfs restore --replace keys.jsonl unix://{}", server.socket.display());
    assert_eq!(sandbox.sh(&format!("exiting 1 {restore} --dry-run 2> /dev/null")), "expired db0/h\n");
    server.run("SET h alive");
    sandbox.sh(&format!("exits 1 '0 restored, 0 kept, 1 expired' {restore}"));
    assert_eq!(server.ask("GET h").text(), "alive");
}

#[test]
fn a_cluster_of_redis_starts_on_a_split_and_takes_a_restore() {
    Sandbox::new().script("cluster", &[Release::named("redis-8.8").program.to_str().unwrap()]);
}

#[test]
fn so_does_a_cluster_of_valkey() {
    Sandbox::new().script("cluster", &[Release::named("valkey-9.1").program.to_str().unwrap()]);
}

#[test]
fn a_restored_server_has_what_one_that_loaded_the_dump_has() {
    for (writer, sandbox) in all_dumps() {
        let others = RELEASES.into_iter().filter(|_| ["redis-8.8", "valkey-9.1"].contains(&&*writer.name));
        for name in others.chain([&*writer.name]) {
            let release = Release::named(name);
            let mut restored = release.start();
            sandbox.sh(&format!("rdbfs restore --lossy --functions dump.rdb unix://{}", restored.socket.display()));
            sandbox.sh(&format!("rdbfs convert --lossy --to {name} dump.rdb --force -o converted.rdb"));
            let loaded =
                release.load(&sandbox.path(if name == writer.name { "dump.rdb" } else { "converted.rdb" })).data();
            assert_same(&restored.data(), &loaded, &format!("{} into {name}", writer.name));
        }
    }
}

#[test]
fn pieces_carry_all_that_one_command_would() {
    let each = |call: &str| format!("EVAL \"for n = 1, 30000 do local v = redis.sha1hex(n) redis.call({call}) end\" 0");
    let hash = each("'hset', 'hash', v, n) redis.call('hpexpireat', 'hash', '41024448' .. 10000 + n, 'fields', 1, v");
    let stream = each("'xadd', 'stream', n .. '-1', 'f', v")
        + "\nXGROUP CREATE stream g 0\nXREADGROUP GROUP g c COUNT 5 STREAMS stream >\nXDEL stream 2-1";
    let of_redis = each("'arinsert', 'array', v") + "\nXNACK stream g FAIL IDS 1 1-1\nXADD stream IDMP p i * f v";
    for (name, own) in [("redis-8.8", &*of_redis), ("valkey-9.1", "")] {
        let (sandbox, release) = (Sandbox::new(), Release::named(name));
        let mut server = release.start();
        server.run(&hash).run(&stream).run(own).save_to(&sandbox.path("dump.rdb"));
        let mut restored = release.try_load(None, &["--proto-max-bulk-len", "1mb"]).unwrap();
        sandbox.sh(&format!("rdbfs restore dump.rdb unix://{}", restored.socket.display()));
        assert!(restored.ask("INFO commandstats").text().contains("cmdstat_xadd"));
        assert_same(&restored.data(), &server.data(), name);
    }
}
