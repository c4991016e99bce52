//! Every corpus file and every conversion, against each server release.
//! `RDBFS_TEST_SERVERS` names what `scripts/install-servers` made; `RDBFS_TEST_CORPUS` may name a wider corpus.

mod commands;
mod differential;
mod first_releases;
mod forms;
mod grammar;
mod libraries;
mod live;
mod memory;
mod replaying;
mod restoring;
mod storage;
#[path = "../support/mod.rs"]
mod support;
mod writes;

use std::ops::Range;
use std::path::{Path, PathBuf};

use rdbfs::rdb::Record;
use rdbfs::rdb::server::Server as Target;
use support::described::{self, Data, assert_same};
use support::server::Reply;
use support::{Release, Sandbox, dumps_in, project, script};

const RELEASES: [&str; 7] =
    ["redis-8.8", "valkey-9.1", "redis-8.6", "redis-7.4", "redis-7.2", "redis-6.2", "valkey-9.0"];

/// The files of the wider corpus that really are broken, each with the fault that `check` must name.
/// It calls them damaged for every server, even one that would load them.
const BROKEN: [(&str, &str); 2] = [
    // Only Redis 8.8 compares a stream's stated length with its entries.
    ("hdt3213-rdb/stream_listpacks_1.rdb", "the stream states 120 entries and holds 118"),
    // The count byte of a zipmap goes up to 254, and every server refuses more.
    ("hdt3213-rdb/zipmap_big_len.rdb", "a zipmap has the count 255"),
];

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("RDBFS_TEST_SEEDS") else { return usual };
    let (first, end) = range.split_once("..").expect("RDBFS_TEST_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn corpus() -> Vec<PathBuf> {
    dumps_in(&std::env::var_os("RDBFS_TEST_CORPUS").map_or(project("tests/corpus"), PathBuf::from))
}

/// Each release with the dump of every type that it wrote.
fn all_dumps() -> impl Iterator<Item = (Release, Sandbox)> {
    RELEASES[..6].iter().map(|name| (Release::named(name), Sandbox::with(format!("{name}-all.rdb"))))
}

fn without_state(mut data: Data) -> Data {
    data.retain(|key, _| key.0 >= 0);
    data.values_mut().for_each(|value| value.state.clear());
    data
}

#[test]
fn every_file_that_a_server_loads_reads_the_same_and_survives_an_edit() {
    let mut unloadable = 0;
    for dump in corpus() {
        let (sandbox, name, settings) = (Sandbox::with(&dump), dump.display().to_string(), ["--databases", "1000"]);
        let loaded = RELEASES
            .iter()
            .map(|name| Release::named(name))
            .find_map(|release| Some((release.try_load(Some(&dump), &settings).ok()?, release)));
        let Some((mut server, release)) = loaded else {
            unloadable += 1;
            sandbox.script("edit_what_no_server_loads", &[]);
            continue;
        };
        // The server has loaded it as a dump, and so without the commands that follow.
        if name.ends_with(".aof") {
            sandbox.sh("rdbfs convert --no-replay dump.rdb -o base.rdb && mv base.rdb dump.rdb");
        }
        sandbox.sh("rdbfs mount -o expired=hide dump.rdb m");
        assert_same(&described::of_mount(&sandbox.path("m")), &without_state(server.data()), &name);
        sandbox.script("add_to_every_collection", &[]);
        for key in server.ask("KEYS *").list().iter().map(Reply::bytes) {
            match &*server.call(&[b"TYPE", &key]).text() {
                "hash" => server.call(&[b"HSET", &key, b"added", b"x"]),
                "set" => server.call(&[b"SADD", &key, b"added"]),
                "list" => server.call(&[b"RPUSH", &key, b"x"]),
                "zset" => server.call(&[b"ZADD", &key, b"0.5", b"added"]),
                _ => Reply::Nil,
            };
        }
        let mut edited =
            release.try_load(Some(&sandbox.path("dump.rdb")), &settings).unwrap_or_else(|log| panic!("{name}: {log}"));
        assert_same(&edited.data(), &server.run("SET added x").data(), &format!("{name}, edited"));
    }
    assert!(unloadable < corpus().len() / 8, "{unloadable} files loaded in no server");
}

#[test]
fn check_predicts_which_servers_load_a_file() {
    let sandbox = Sandbox::new();
    for dump in corpus() {
        let fault = BROKEN.iter().find(|(file, _)| dump.ends_with(file)).map(|(_, fault)| *fault);
        for name in ["redis-6.2", "redis-7.4", "redis-8.8", "valkey-9.1"] {
            let code = sandbox.script("check_for", &[name, dump.to_str().unwrap()]);
            let loads = Release::named(name).try_load(Some(&dump), &[]).is_ok();
            let verdict = std::fs::read_to_string(sandbox.path("verdict")).unwrap();
            let is_right = match (code.trim(), fault) {
                ("5", Some(fault)) => verdict.contains(fault),
                ("0", None) => loads,
                ("4" | "6", None) => !loads,
                _ => false,
            };
            assert!(is_right, "{name} and {}: exit code {code}loads: {loads}\n{verdict}", dump.display());
        }
    }
}

#[test]
fn every_key_passes_through_json_dump_jsonl_and_cp() {
    for (release, sandbox) in all_dumps() {
        let original = release.load(&sandbox.path("dump.rdb")).data();
        for copy in ["json", "dump", "cp"] {
            sandbox.script("copy_every_key", &[copy]);
            assert_same(
                &release.load(&sandbox.path("copy.rdb")).data(),
                &original,
                &format!("{}: {copy}", release.name),
            );
        }
        sandbox.script("copy_through_jsonl", &[]);
        assert_same(&release.load(&sandbox.path("copy.rdb")).data(), &original, &format!("{}: JSONL", release.name));
    }
}

#[test]
fn payloads_pass_between_a_mount_and_a_server() {
    for (release, sandbox) in all_dumps() {
        let (mut loaded, mut restored) = (release.load(&sandbox.path("dump.rdb")), release.start());
        sandbox.script("mount_beside_an_empty_copy", &[]);
        for key in loaded.ask("KEYS *").list().iter().map(Reply::bytes) {
            let [ours, theirs] = ["m", "n"]
                .map(|mount| sandbox.path(&format!("{mount}/db0/.dump/{}", rdbfs::text::names::file_name(&key))));
            assert_eq!(restored.call(&[b"RESTORE", &key, b"0", &std::fs::read(ours).unwrap()]).text(), "OK");
            std::fs::write(theirs, loaded.call(&[b"DUMP", &key]).bytes()).unwrap();
        }
        sandbox.script("pipe_a_payload_through_redis_cli", &[restored.socket.to_str().unwrap()]);
        let mut expected = loaded.data();
        expected.retain(|key, _| key.0 == 0);
        expected.values_mut().for_each(|value| value.expires = None);
        assert_same(&restored.data(), &expected, &release.name);
        let mut accepted = release.load(&sandbox.path("copy.rdb")).data();
        accepted.retain(|key, _| key.0 == 0);
        assert_same(&accepted, &expected, &release.name);
    }
}

#[test]
fn field_expiries_are_read_set_and_kept_in_both_dialects() {
    let setup = r#"HSET small a 1 b 2 c 3
        HSET plain a 1
        EVAL "for i = 1, 5000 do redis.call('hset', 'long', 'f' .. i, i) redis.call('hset', 'lowered', 'f' .. i, i) end" 0
        HPEXPIREAT small 4102444800000 FIELDS 2 a b
        HPEXPIREAT long 4102444800000 FIELDS 2 f1 f2
        HPEXPIREAT lowered 4102444800000 FIELDS 1 f1"#;
    let edit = script("edit_field_expiries", &[]);
    let commands = "HSET small a one\nHPEXPIREAT small 4102444800000 FIELDS 1 a\nHPERSIST small FIELDS 1 b\nHPEXPIREAT small 4000000000000 FIELDS 1 c
        HPEXPIREAT plain 4000000000001 FIELDS 1 a\nHDEL long f2\nHSET long f1 new moved 2\nHPEXPIREAT long 4102444800000 FIELDS 2 f1 moved
        HPEXPIREAT long 4200000000000 FIELDS 1 f3\nHPEXPIREAT lowered 4000000000000 FIELDS 1 f9";
    for name in ["redis-7.4", "redis-8.8", "valkey-9.1"] {
        Release::named(name).judge(setup, "", &edit, commands);
    }
}

#[test]
fn arrays_are_read_and_edited() {
    let setup = "ARINSERT a x 1 2.5\nARSET a 1000000 far\nEVAL \"for i = 0, 4999 do redis.call('arset', 'long', i * 2, 'v' .. i) end\" 0";
    let edit = script("edit_arrays", &[]);
    let commands =
        "ARSET a 0 y\nARDEL a 1\nARSET a 18446744073709551614 top\nARSET long 7 odd\nARDEL long 0\nARSET new 5 v";
    Release::named("redis-8.8").judge(setup, "", &edit, commands);
}

#[test]
fn streams_of_every_layout_are_edited() {
    for (release, sandbox) in all_dumps() {
        let mut server = release.load(&sandbox.path("dump.rdb"));
        sandbox.script("edit_every_stream", &[]);
        for key in server.ask("KEYS stream:*").list().iter().map(Reply::text).filter(|key| !key.ends_with("max-id")) {
            server.run(&format!("XADD {key} 99999999999999-0 k v"));
        }
        let first = server.ask("XRANGE stream:groups - + COUNT 1").list().remove(0).list()[0].text();
        assert_same(
            &release.load(&sandbox.path("dump.rdb")).data(),
            &server.run(&format!("XDEL stream:groups {first}")).data(),
            &release.name,
        );
    }
}

fn assert_no_type_is_newer_than_the_header(dump: &Path, target: &str) {
    let input = crate::support::offline::open(dump);
    let (mut walker, version) = (input.walker().unwrap(), target.parse::<Target>().unwrap().format.version);
    assert_eq!(walker.format.version, version);
    let newest = [(6, 13), (7, 14), (8, 14), (9, 15), (10, 19), (11, 21), (12, 25), (13, 26), (14, 28), (80, 22)];
    let newest = newest.iter().find(|row| row.0 == version).unwrap().1;
    loop {
        match walker.advance().unwrap() {
            Record::Key => assert!(
                walker.key.layout.byte() <= newest && (version >= 8 || !matches!(walker.key.layout.byte(), 5..=7)),
                "{target}"
            ),
            Record::Function { .. } => assert!(version >= 10),
            Record::Aux { .. } | Record::ResizeDb { .. } => assert!(version >= 7),
            Record::End { .. } => return,
            _ => {}
        }
    }
}

#[test]
fn every_dump_converts_for_every_server() {
    for (source, sandbox) in all_dumps() {
        let original = without_state(source.load(&sandbox.path("dump.rdb")).data());
        // No release before 6.2 is packaged, so the oldest server here judges those formats.
        let old = ["redis-2.6", "redis-3.2", "redis-4.0"].map(|target| (target, "redis-6.2"));
        for (target, judge) in RELEASES
            .map(|name| (name, name))
            .into_iter()
            .chain([("valkey-8.0", "valkey-9.0"), ("redis-7.0", "redis-7.2")])
            .chain(old)
        {
            let keeps_modules = target.starts_with("redis-8");
            let arguments: &[&str] = if keeps_modules { &[target] } else { &[target, "--strip-modules"] };
            let losses = sandbox.script("convert_with_losses", arguments);
            assert_no_type_is_newer_than_the_header(&sandbox.path("out.rdb"), target);
            let (mut converted, mut expected) =
                (without_state(Release::named(judge).load(&sandbox.path("out.rdb")).data()), original.clone());
            // Whatever differs must have been listed as lost.
            let is_listed = |key: &(i64, String)| losses.contains(&format!("db{}/{}\n", key.0, key.1));
            expected.retain(|key, value| {
                (value.kind != "module" || keeps_modules) && (!is_listed(key) || converted.contains_key(key))
            });
            for (key, value) in expected.iter_mut().chain(&mut converted) {
                value.elements.iter_mut().filter(|_| is_listed(key)).for_each(|element| element.2 = None);
                value.expires = value
                    .expires
                    .map(|ms| if [judge, &source.name].contains(&"redis-6.2") { described::to_second(ms) } else { ms });
            }
            assert_same(&converted, &expected, &format!("{} to {target}", source.name));
        }
    }
}

#[test]
fn a_conversion_keeps_groups_and_changes_the_back_length_form() {
    let (sandbox, mut server) = (Sandbox::new(), Release::named("redis-7.4").start());
    let big = "x".repeat(16_378);
    server.run(&format!("XADD s 1-5 a {big}\nXADD s 2-0 a 2\nXADD s 3-0 a 3\nXGROUP CREATE s g 0\nXREADGROUP GROUP g c COUNT 2 STREAMS s >\nRPUSH l {big} a\nHSET h f v\nHPEXPIREAT h 4102444800000 FIELDS 1 f"));
    server.save_to(&sandbox.path("dump.rdb"));
    for target in ["valkey-9.1", "valkey-9.0", "redis-8.8"] {
        sandbox.script("convert_there_and_back", &[target]);
        let mut converted = Release::named(target).load(&sandbox.path("out.rdb"));
        assert_eq!(converted.ask("XINFO GROUPS s"), server.ask("XINFO GROUPS s"));
        assert_same(&without_state(converted.data()), &without_state(server.data()), target);
        assert_same(&Release::named("redis-7.4").load(&sandbox.path("back.rdb")).data(), &server.data(), target);
    }
}

#[test]
fn a_vector_set_is_the_same_after_a_server_has_loaded_and_saved_it() {
    let (sandbox, release) = (Sandbox::new(), Release::named("redis-8.8"));
    let mut server = release.start();
    for (key, options) in [("q8", "Q8"), ("plain", "NOQUANT M 4"), ("binary", "BIN")] {
        for n in 0..60 {
            server.run(&format!("VADD {key} VALUES 3 {n} {} 1 e{n} {options}", n * n % 17));
        }
    }
    server
        .run("VADD reduced REDUCE 2 VALUES 3 1 2 3 a\nVSETATTR q8 e1 {}\nVREM q8 e2")
        .save_to(&sandbox.path("dump.rdb"));
    for (key, element) in [("q8", "e7"), ("plain", "e7"), ("binary", "e7"), ("reduced", "a")] {
        let shown = sandbox.sh(&format!(
            "rdbfs get --decode dump.rdb {key} | jq '.elements[] | select(.name == \"{element}\") | .vector[]'"
        ));
        let expected = server.ask(&format!("VEMB {key} {element}")).list();
        assert_eq!(shown.lines().count(), expected.len());
        for (ours, theirs) in shown.lines().zip(expected) {
            let error = ours.parse::<f64>().unwrap() - theirs.text().parse::<f64>().unwrap();
            assert!(error.abs() < 1e-4, "{key}: {ours}, not {}", theirs.text());
        }
    }
    let mut again = release.load(&sandbox.path("dump.rdb"));
    again.save_to(&sandbox.path("again.rdb"));
    sandbox.sh("quietly rdbfs diff dump.rdb again.rdb");
    sandbox.sh("says 'will load it' rdbfs check --for redis-8.8 again.rdb");
    again
        .run("VSETATTR q8 e1 []\nVADD plain VALUES 3 9 9 9 e1 NOQUANT M 4\nVREM binary e1")
        .save_to(&sandbox.path("again.rdb"));
    assert_eq!(
        sandbox.sh("exiting 1 rdbfs diff dump.rdb again.rdb | sort | xargs"),
        "~ db0/binary ~ db0/plain ~ db0/q8\n"
    );
}

#[test]
fn a_node_of_deleted_entries_is_named_and_mended() {
    let (sandbox, release) = (Sandbox::new(), Release::named("redis-8.8"));
    let commands = "XADD k 1-0 f v\nXADD k 2-0 f v\nXDEL k 2-0\nXTRIM k MINID = 2-0";
    let mut server = release.start();
    server.run(commands).save_to(&sandbox.path("dump.rdb"));
    assert!(release.try_load(Some(&sandbox.path("dump.rdb")), &[]).is_err());
    Release::named("redis-7.4").start().run(commands).save_to(&sandbox.path("older.rdb"));
    sandbox.script("mend_an_empty_node", &[]);
    for mended in ["mended.rdb", "upgraded.rdb"] {
        let mut loaded = release.load(&sandbox.path(mended));
        assert_eq!(loaded.ask("XLEN k"), Reply::Integer(0));
        assert!(matches!(loaded.ask("XADD k 2-0 f v"), Reply::Error(_)), "the last ID is kept");
    }
}

/// These are other projects' files, which are not ours to keep; without them there is only `producers.rs`.
#[test]
#[ignore = "needs RDBFS_TEST_MODULE_FILES"]
fn files_that_real_modules_wrote_are_read_edited_and_renamed() {
    let files = std::env::var("RDBFS_TEST_MODULE_FILES").expect("RDBFS_TEST_MODULE_FILES must name the directory");
    Sandbox::new().script("real_json_files", &[&format!("{files}/valkey-json")]);
    Sandbox::new().script("real_time_series", &[&format!("{files}/redistimeseries")]);
    Sandbox::new().script("real_cuckoo_filters", &[&format!("{files}/redisbloom/cuckoo.aof")]);
}

#[test]
fn a_dump_on_another_fuse_filesystem_is_read_and_edited() {
    for cache_mode in ["off", "writes", "full"] {
        Sandbox::new().script("edit_on_rclone", &[cache_mode]);
    }
}
