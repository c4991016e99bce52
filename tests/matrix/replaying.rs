//! Logs that real servers have written of random commands, against what those servers held at several moments.
//! `RDBFS_TEST_SEEDS=FIRST..END` runs other seeds, and more of them. Some of those crash Redis 6.2 or 8.6 itself.

use std::collections::BTreeSet;

use crate::support::described::{self, Data, assert_same};
use crate::support::server::{Reply, Server};
use crate::support::{Release, Sandbox};
use crate::writes::Writes;
use crate::{RELEASES, seeds, without_state};

const MOMENTS: usize = 5;
const COMMANDS_BETWEEN: usize = 150;
/// What a server does in these cases depends on more than its log holds.
const UNDETERMINED: [&str; 5] =
    ["only some releases allow", "happen to end", "equally far", "are the same text", "reads a key that is unknown"];

#[derive(Default)]
struct Counts {
    /// Of the logged commands.
    names: BTreeSet<String>,
    compared: usize,
    unknown: usize,
    unlogged: usize,
}

struct Round {
    counts: Counts,
    release: Release,
    seed: u64,
    sandbox: Sandbox,
    server: Server,
    writes: Writes,
    db: String,
}

/// A server takes these times from its own clock when it loads a log.
pub fn without_consumer_times(mut data: Data) -> Data {
    for value in data.values_mut().filter(|value| value.kind == "stream") {
        let words: Vec<&str> = value.state.split(' ').collect();
        let is_time = |at: usize| at > 0 && ["seen-time", "active-time"].contains(&words[at - 1]);
        value.state = (0..words.len()).filter(|at| !is_time(*at)).map(|at| words[at]).collect::<Vec<_>>().join(" ");
    }
    data
}

/// A log does not hold all that a running server has of its groups.
fn without_groups(mut data: Data) -> Data {
    data.values_mut().filter(|value| value.kind == "stream").for_each(|value| value.state.clear());
    data
}

/// A distance's last digits depend on the maths library.
fn with_rounded_distances(mut data: Data) -> Data {
    for (_, value) in data.iter_mut().filter(|((_, name), _)| name.starts_with("found")) {
        for (_, score, _) in &mut value.elements {
            *score = format!("{:.8e}", score.parse::<f64>().unwrap());
        }
    }
    data
}

/// Starts a server that keeps its log in a directory of the sandbox, and loads the log that is there.
pub fn start_logging(release: &Release, sandbox: &Sandbox, dir: &str) -> Server {
    let dir = sandbox.path(dir).display().to_string();
    release.try_load(None, &["--appendonly", "yes", "--appendfsync", "no", "--dir", &dir]).unwrap()
}

impl Round {
    fn new(release: Release, seed: u64, counts: Counts) -> Self {
        let (sandbox, mut writes) = (Sandbox::new(), Writes::new(seed));
        std::fs::create_dir(sandbox.path("server")).unwrap();
        let mut server = start_logging(&release, &sandbox, "server");
        if writes.dice.below(3) == 0 {
            server.run("CONFIG SET aof-use-rdb-preamble no");
        }
        for setting in ["stream-node-max-entries 3", "zset-max-ziplist-entries 2", "aof-timestamp-enabled yes"] {
            if writes.dice.below(3) == 0 {
                server.ask(&format!("CONFIG SET {setting}"));
            }
        }
        Self { counts, release, seed, sandbox, server, writes, db: "0".into() }
    }

    fn log(&self) -> &'static str {
        if self.release.name == "redis-6.2" { "server/appendonly.aof" } else { "server/appendonlydir" }
    }

    fn send_one(&mut self) {
        let line = self.writes.next();
        self.server.ask(&line);
        if let Some(db) = line.strip_prefix("SELECT ") {
            self.db = db.into();
        }
    }

    fn send(&mut self) {
        self.server.run(&format!("SELECT {}", self.db));
        for _ in 0..COMMANDS_BETWEEN {
            let [from, to, expiry] = ["any", "any", "far"].map(|kind| self.writes.word(kind));
            match self.writes.dice.below(60) {
                0 => {
                    self.server.run("MULTI");
                    let db = self.db.clone();
                    (0..4).for_each(|_| self.send_one());
                    if let Reply::Error(_) = self.server.ask("EXEC") {
                        self.db = db;
                    }
                }
                1 => {
                    if let Reply::Bytes(payload) = self.server.ask(&format!("DUMP {from}")) {
                        let expiry = format!("{expiry}000");
                        self.server.call(&[
                            b"RESTORE",
                            to.as_bytes(),
                            expiry.as_bytes(),
                            &payload,
                            b"ABSTTL",
                            b"REPLACE",
                        ]);
                    }
                }
                2 => {
                    if let Reply::Bytes(payload) = self.server.ask("FUNCTION DUMP") {
                        self.server.ask("FUNCTION DELETE l0");
                        let policy = self.writes.dice.pick(&["APPEND", "REPLACE", "FLUSH"]);
                        self.server.call(&[b"FUNCTION", b"RESTORE", &payload, policy.as_bytes()]);
                    }
                }
                _ => self.send_one(),
            }
        }
    }

    fn rewrite(&mut self) {
        self.server.run("BGREWRITEAOF");
        // The server finishes a rewrite on a timer.
        self.server.run("CONFIG SET hz 500");
        while ["aof_rewrite_in_progress:1", "aof_rewrite_scheduled:1"]
            .iter()
            .any(|it| self.server.ask("INFO persistence").text().contains(it))
        {
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
    }

    fn logged(&self) -> Vec<String> {
        let lines = self.sandbox.sh(&format!("rdbfs log {} 2> /dev/null", self.log().trim_start_matches("--replay ")));
        lines.lines().map(|line| line.split_whitespace().nth(3).unwrap().to_uppercase()).collect()
    }

    /// What a second server holds after loading a copy of the log. A few commands change more than a server logs, so a
    /// key may differ from that of the running server, which is counted.
    fn reloaded(&mut self) -> Data {
        self.sandbox.sh("rm -rf copy; cp -r server copy");
        let loaded = start_logging(&self.release, &self.sandbox, "copy").data();
        let (running, bare) = (without_groups(self.server.data()), without_groups(loaded.clone()));
        self.counts.unlogged += running.iter().filter(|(key, value)| bare.get(*key) != Some(*value)).count();
        loaded
    }

    /// Compares what a server makes of our dump. Returns whether no key was unknown.
    fn compare(&mut self, flags: &str, expected: &Data) -> bool {
        let (log, name) = (self.log(), &self.release.name);
        let context = format!("{name}, seed {}, {flags}", self.seed);
        let said = self.sandbox.sh(&format!("rdbfs convert {flags} {log} --to {name} --lossy --force -o out.rdb 2>&1"));
        for line in
            said.lines().filter(|line| ["warning", "cannot hold", "is unknown"].iter().any(|it| line.contains(it)))
        {
            // The unknown keys follow their heading, each with its cause.
            let is_harmless = line.contains("which leaves") || line.contains("cached scripts");
            assert!(is_harmless || UNDETERMINED.iter().any(|why| line.contains(why)), "{context}: {line}");
        }
        let listed = self.sandbox.sh(&format!("rdbfs ls -l {flags} {log} 2> /dev/null || test $? = 6"));
        let unknown: BTreeSet<&str> =
            listed.lines().filter_map(|line| line.strip_prefix("unknown")?.rsplit(' ').next()).collect();
        let mut expected = expected.clone();
        expected.retain(|(db, name), _| !unknown.contains(&*format!("db{db}/{name}")));
        let ours = self.release.load(&self.sandbox.path("out.rdb")).data();
        self.counts.compared += ours.len();
        self.counts.unknown += unknown.len();
        let [ours, expected] = [ours, expected].map(without_consumer_times).map(with_rounded_distances);
        assert_same(&ours, &expected, &context);
        unknown.is_empty()
    }

    fn run(mut self) -> Counts {
        self.send();
        let data = self.reloaded();
        self.compare("", &data);
        self.send();
        self.rewrite();
        let mut moments = Vec::new();
        for _ in 0..MOMENTS {
            self.send();
            moments.push((self.logged().len() + 1, self.reloaded()));
        }
        let (_, last) = moments.pop().unwrap();
        for (next, data) in &moments {
            self.compare(&format!("--before {next}"), data);
        }
        // Redis 6.2 tells an expiry only to the second.
        if self.compare("", &last) && self.release.name != "redis-6.2" {
            self.sandbox.sh(&format!("rdbfs mount {} m; quietly rdbfs diff {0} out.rdb", self.log()));
            let mounted = with_rounded_distances(described::of_mount(&self.sandbox.path("m")));
            assert_same(
                &mounted,
                &with_rounded_distances(without_state(last)),
                &format!("seed {}, mounted", self.seed),
            );
        }
        let logged = self.logged();
        self.counts.names.extend(logged);
        self.counts
    }
}

fn replay_logs_of(name: &str) {
    let mut counts = Counts::default();
    let first = 100 * RELEASES.iter().position(|known| *known == name).unwrap() as u64;
    for seed in seeds(first..first + 11) {
        counts = Round::new(Release::named(name), seed, counts).run();
    }
    let Counts { names, compared, unknown, unlogged } = counts;
    println!(
        "{name}: {compared} keys compared, {unknown} unknown, {unlogged} unlogged, {} kinds of command",
        names.len()
    );
    assert!(names.len() >= 70 && (unknown + unlogged) * 100 < compared, "{names:?}");
}

#[test]
fn redis_6_2() {
    replay_logs_of("redis-6.2");
}

#[test]
fn redis_7_2() {
    replay_logs_of("redis-7.2");
}

#[test]
fn redis_7_4() {
    replay_logs_of("redis-7.4");
}

#[test]
fn redis_8_6() {
    replay_logs_of("redis-8.6");
}

#[test]
fn redis_8_8() {
    replay_logs_of("redis-8.8");
}

#[test]
fn valkey_9_0() {
    replay_logs_of("valkey-9.0");
}

#[test]
fn valkey_9_1() {
    replay_logs_of("valkey-9.1");
}

#[test]
fn flushed_slots_are_gone() {
    for (name, command) in [("valkey-9.1", &["cluster", "flushslot", "12182"][..]), ("redis-8.8", &["trimslots"])] {
        let program = Release::named(name).program.display().to_string();
        Sandbox::new().script("flush_slots", &[&[&*program], command].concat());
    }
}

/// So that a new release's commands do not go unnoticed.
#[test]
fn every_write_command_is_computed_or_never_logged() {
    const NEVER_LOGGED: &str = "blmove blmpop blpop brpop brpoplpush bzmpop bzpopmax bzpopmin delifeq geoadd getex \
        hgetex hincrbyfloat incrbyfloat increx lmpop migrate sflush spop xautoclaim xreadgroup zmpop";
    for name in RELEASES {
        for command in Release::named(name).start().ask("COMMAND").list().into_iter().map(Reply::list) {
            let (verb, flags) = (command[0].text(), command[2].clone().list());
            let is_write = flags.iter().any(|flag| flag.text() == "write");
            let is_covered =
                rdbfs::aof::effect::is_known(verb.as_bytes()) || NEVER_LOGGED.split(' ').any(|it| it == verb);
            assert!(!is_write || is_covered, "{name}: {verb}");
        }
    }
}
