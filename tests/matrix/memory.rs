//! `report`'s memory against the growth of `used_memory` in a server that loads the dump.
//! With `--nocapture`, it prints the errors that the docs give.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::Path;

use rdbfs::rdb::{Record, Writer};
use serde_json::Value;

use crate::support::server::{Reply, Server};
use crate::support::{Release, Sandbox};

const MOST_IN_TOTAL: f64 = 3.0;
const MOST_PER_PREFIX: f64 = 5.0;

fn write_dump(name: &str, path: &Path) {
    let features: &[&str] = match name {
        "redis-7.4" | "valkey-9.0" | "valkey-9.1" => &["field_expiries"],
        "redis-8.6" => &["field_expiries", "vectors", "producers"],
        "redis-8.8" => &["field_expiries", "vectors", "producers", "arrays"],
        _ => &[],
    };
    let mut command: Vec<&[u8]> = vec![b"EVAL", include_bytes!("scripts/memory.lua"), b"0"];
    command.extend(features.iter().map(|feature| feature.as_bytes()));
    let mut server = Release::named(name).start();
    assert_eq!(server.call(&command), Reply::Nil);
    server.save_to(path);
}

/// Without the buffers of clients, among which may be those that found the server still loading.
fn used_memory(server: &mut Server) -> f64 {
    server.run("CLIENT KILL TYPE normal");
    let replies = server.run("MULTI\nINFO memory\nCLIENT INFO").ask("EXEC").list();
    let field = |reply: &Reply, name: &str| -> f64 {
        reply.text().split_whitespace().find_map(|word| word.strip_prefix(name)).unwrap().parse().unwrap()
    };
    field(&replies[0], "used_memory:") - field(&replies[1], "tot-mem=")
}

#[derive(Default)]
struct Part {
    records: Vec<u8>,
    keys: u64,
    expiring: u64,
}

/// For each prefix, a dump of only its keys.
fn parts(dump: &Path) -> BTreeMap<String, Vec<u8>> {
    let (whole, input) = (std::fs::read(dump).unwrap(), crate::support::offline::open(dump));
    let (format, fields) = input.preface().unwrap();
    let mut walker = input.walker().unwrap();
    let mut parts: BTreeMap<String, Part> = BTreeMap::new();
    loop {
        match walker.advance().unwrap() {
            Record::End { .. } => break,
            Record::Key => {
                let end = walker.finish_key().unwrap() as usize;
                let prefix = String::from_utf8_lossy(&walker.key.name).split(':').next().unwrap().to_owned();
                let part = parts.entry(prefix).or_default();
                part.records.extend_from_slice(&whole[walker.key.start as usize..end]);
                part.keys += 1;
                part.expiring += u64::from(walker.key.meta.expires.is_some());
            }
            _ => {}
        }
    }
    let file = |part: Part| {
        let mut bytes = Vec::new();
        let mut out = Writer::new(&mut bytes, format, false);
        out.header().unwrap();
        fields.iter().for_each(|(name, value)| out.aux(name, value).unwrap());
        out.select_db(0).and_then(|()| out.resize_db(part.keys, part.expiring)).unwrap();
        [&bytes[..], &part.records, &[0xff], &[0; 8]].concat()
    };
    parts.into_iter().map(|(prefix, part)| (prefix, file(part))).collect()
}

/// A server with some settings, and what `report` is told of it.
struct Judge<'a> {
    sandbox: &'a Sandbox,
    release: Release,
    settings: Vec<String>,
    flags: &'a str,
}

impl<'a> Judge<'a> {
    fn new(sandbox: &'a Sandbox, name: &str, flags: &'a str) -> Self {
        Self { sandbox, release: Release::named(name), settings: Vec::new(), flags }
    }

    /// Gives the server these lines, and writes them as `redis.conf`.
    fn configure(&mut self, lines: &[&str]) {
        std::fs::write(self.sandbox.path("redis.conf"), lines.join("\n")).unwrap();
        for (name, value) in lines.iter().map(|line| line.split_once(' ').unwrap()) {
            self.settings.extend([format!("--{name}"), value.into()]);
        }
    }

    fn load(&self, dump: Option<&str>) -> Server {
        let mut settings: Vec<&str> = self.settings.iter().map(String::as_str).collect();
        // Or the result would depend on how many idle moments the server has had since loading.
        settings.extend(["--activerehashing", "no"]);
        if self.release.name != "redis-6.2" {
            // Or the first use of each command would allocate a histogram.
            settings.extend(["--latency-tracking", "no"]);
        }
        self.release.try_load(dump.map(|dump| self.sandbox.path(dump)).as_deref(), &settings).unwrap()
    }

    fn report(&self, dump: &str) -> Value {
        let arguments = format!("report --json --depth 1 {dump} {}", self.flags);
        let output = self.sandbox.rdbfs().args(arguments.split_whitespace()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// In percent.
    fn error(&self, dump: &str, empty: f64) -> f64 {
        let growth = used_memory(&mut self.load(Some(dump))) - empty;
        let report = self.report(dump);
        assert_eq!(report["caveats"], Value::Array(Vec::new()));
        100.0 * (report["memory"].as_f64().unwrap() / growth - 1.0)
    }

    /// A prefix is judged as a dump of its own, because a server cannot say how much of its tables is whose.
    fn assert_close(&self) {
        let empty = used_memory(&mut self.load(None));
        let total = self.error("dump.rdb", empty);
        let mut errors = Vec::new();
        for (mut prefix, part) in parts(&self.sandbox.path("dump.rdb")) {
            std::fs::write(self.sandbox.path("part.rdb"), part).unwrap();
            prefix.truncate(30);
            errors.push((self.error("part.rdb", empty), prefix));
        }
        errors.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
        let (name, count) = (&self.release.name, errors.len());
        let summary =
            format!("{name} {}: total {total:+.2}%, worst of {count} prefixes {:+.1?}", self.flags, &errors[..3]);
        println!("{summary}");
        assert!(total.abs() <= MOST_IN_TOTAL && errors[0].0.abs() <= MOST_PER_PREFIX, "{summary}");
    }
}

fn assert_close_to_writer(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    write_dump(name, &sandbox.path("dump.rdb"));
    Judge::new(&sandbox, name, "").assert_close();
    sandbox
}

fn assert_close_with_settings(sandbox: &Sandbox, name: &str) {
    let mut judge = Judge::new(sandbox, name, "--config redis.conf");
    judge.configure(&[
        "hash-max-ziplist-entries 8",
        "hash-max-ziplist-value 200",
        "zset-max-ziplist-entries 1000",
        "set-max-intset-entries 20",
        "list-compress-depth 1",
        "maxmemory 1gb",
        "maxmemory-policy allkeys-lru",
    ]);
    judge.assert_close();
}

/// Only the total is judged, as a part of the dump has other tables for its slots.
fn assert_close_in_cluster(sandbox: &Sandbox, name: &str, flags: &str) {
    let mut judge = Judge::new(sandbox, name, flags);
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [port, bus] = listeners.map(|listener| listener.local_addr().unwrap().port());
    judge.configure(&[
        "cluster-enabled yes",
        "bind 127.0.0.1",
        &format!("port {port}"),
        &format!("cluster-port {bus}"),
    ]);
    judge.load(Some("dump.rdb")).save_to(&sandbox.path("node.rdb"));
    let empty = used_memory(&mut judge.load(None));
    let total = judge.error("node.rdb", empty);
    println!("{name} in a cluster: total {total:+.2}%");
    assert!(total.abs() <= MOST_IN_TOTAL, "{name} in a cluster: {total:+.2}%");
}

#[test]
fn redis_6_and_what_later_servers_make_of_its_dump() {
    let sandbox = assert_close_to_writer("redis-6.2");
    assert_close_with_settings(&sandbox, "redis-6.2");
    Judge::new(&sandbox, "redis-8.8", "--for redis-8.8").assert_close();
    Judge::new(&sandbox, "valkey-9.1", "--for valkey-9.1").assert_close();
}

#[test]
fn redis_7() {
    assert_close_in_cluster(&assert_close_to_writer("redis-7.2"), "redis-7.2", "--config redis.conf");
    assert_close_in_cluster(&assert_close_to_writer("redis-7.4"), "redis-7.4", "");
}

#[test]
fn redis_8() {
    assert_close_in_cluster(&assert_close_to_writer("redis-8.6"), "redis-8.6", "");
    let sandbox = assert_close_to_writer("redis-8.8");
    assert_close_with_settings(&sandbox, "redis-8.8");
    assert_close_in_cluster(&sandbox, "redis-8.8", "");
}

#[test]
fn valkey_9() {
    assert_close_to_writer("valkey-9.0");
    let sandbox = assert_close_to_writer("valkey-9.1");
    assert_close_with_settings(&sandbox, "valkey-9.1");
    assert_close_in_cluster(&sandbox, "valkey-9.1", "");
}

#[test]
fn redis_7_4_keeps_the_tables_that_it_has_outgrown() {
    for (keys, expiry) in
        [(70_000, ", 'pxat', '4102444800000'"), (100_000, ", 'pxat', '4102444800000'"), (70_000, ""), (120_000, "")]
    {
        let sandbox = Sandbox::new();
        let script = format!("for n = 1, {keys} do redis.call('set', 'k:' .. n, n % 1000{expiry}) end");
        let mut server = Release::named("redis-7.4").start();
        server.call(&[b"EVAL", script.as_bytes(), b"0"]);
        server.save_to(&sandbox.path("dump.rdb"));
        let judge = Judge::new(&sandbox, "redis-7.4", "");
        let error = judge.error("dump.rdb", used_memory(&mut judge.load(None)));
        assert!(error.abs() < 1.0, "{keys}{expiry}: {error}%");
    }
}
