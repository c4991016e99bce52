//! `check` and `convert` against what servers really load: dumps of random commands, and those dumps with small changes.
//! `RDBFS_TEST_SEEDS=FIRST..END` runs other seeds, and more of them.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::commands::Commands;
use crate::support::described::{Data, assert_same};
use crate::support::server::{Reply, Server};
use crate::support::{Dice, Release, Sandbox};
use crate::{RELEASES, seeds, without_state};

const SEEDS: std::ops::Range<u64> = 0..48;
const MUTATIONS: usize = 40;
/// Small limits, so that a few elements reach every encoding and fill several nodes.
const SMALL: [&str; 6] = [
    "stream-node-max-entries 3",
    "list-max-ziplist-size 2",
    "hash-max-ziplist-entries 2",
    "zset-max-ziplist-entries 2",
    "set-max-intset-entries 3",
    "maxmemory-policy allkeys-lfu",
];

struct Round {
    sandbox: Sandbox,
    seed: u64,
    faults: Vec<String>,
    /// How many changed dumps a server was given.
    accepted: usize,
    /// How many conversions were compared with their original.
    compared: usize,
}

/// Reads every key, also from its end, and has the server write them all again.
fn serve(server: &mut Server) -> Data {
    let data = server.data();
    for key in server.ask("KEYS *").list().iter().map(Reply::bytes) {
        server.call(&[b"XREVRANGE", &key, b"+", b"-"]);
        server.call(&[b"ZREVRANGE", &key, b"0", b"-1"]);
        server.call(&[b"LINDEX", &key, b"-1"]);
        server.call(&[b"VSIM", &key, b"VALUES", b"2", b"1", b"1"]);
    }
    server.run("SAVE");
    data
}

impl Round {
    /// The exit code, and all that was printed.
    fn rdbfs(&self, arguments: &[&str]) -> (i32, String) {
        let output = self.sandbox.rdbfs().args(arguments).output().unwrap();
        (output.status.code().unwrap_or(-1), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into())
    }

    fn fault(&mut self, file: &str, what: String) {
        let kept = std::env::temp_dir().join(format!("rdbfs-seed-{}-{}.rdb", self.seed, self.faults.len()));
        fs::copy(self.sandbox.path(file), &kept).unwrap();
        self.faults.push(format!("seed {}, kept as {}: {what}", self.seed, kept.display()));
    }

    fn served(&self, release: &Release, file: &str) -> Result<Data, String> {
        let mut server = release.try_load(Some(&self.sandbox.path(file)), &[])?;
        catch_unwind(AssertUnwindSafe(|| serve(&mut server))).map_err(|_| "it loads, and fails on a key".to_owned())
    }

    /// If `check` says that the release loads the file, it must. Returns what it then holds.
    fn hold_check_to_its_word(&mut self, release: &Release, file: &str) -> Option<Data> {
        match self.rdbfs(&["check", "--for", &release.name, file]) {
            (0, _) => match self.served(release, file) {
                Ok(data) => return Some(data),
                Err(log) => self.fault(file, format!("{} was said to load it: {}", release.name, last_lines(&log))),
            },
            (4..=6, _) => {}
            (code, said) => self.fault(file, format!("check ended with {code}: {said}")),
        }
        None
    }

    /// Returns what the release holds after the conversion, unless something was lost.
    fn convert(&mut self, release: &Release, file: &str) -> Option<Data> {
        let (code, said) = self.rdbfs(&["convert", file, "--to", &release.name, "--lossy", "--force", "-o", "out.rdb"]);
        if code != 0 || said.contains("only if") {
            // Only a changed dump can be refused, or come to need a module.
            if file == "dump.rdb" || !matches!(code, 0 | 4..=6) {
                self.fault(file, format!("convert ended with {code}: {said}"));
            }
            return None;
        }
        if let (code @ 1.., verdict) = self.rdbfs(&["check", "--for", &release.name, "out.rdb"]) {
            self.fault(file, format!("converted for {}, check ends with {code}: {verdict}", release.name));
        }
        let is_whole = !said.contains("cannot hold the type") && !said.contains("not have") && !said.contains("expiry");
        self.hold_check_to_its_word(release, "out.rdb").filter(|_| is_whole)
    }

    fn run(&mut self, releases: &[Release]) {
        let own = &releases[self.seed as usize % releases.len()];
        let mut commands = Commands::new(self.seed);
        let mut server = own.try_load(None, &["--rdbchecksum", "no"]).unwrap();
        for setting in SMALL.iter().chain(&["rdbcompression no"]).filter(|_| commands.dice.below(3) > 0) {
            server.run(&format!("CONFIG SET {setting}"));
        }
        for _ in 0..commands.dice.pick(&[15, 40, 120]) {
            server.ask(&commands.next());
        }
        server.save_to(&self.sandbox.path("dump.rdb"));
        let original = without_state(server.data());
        if self.served(own, "dump.rdb").is_ok() {
            for arguments in [&["check", "dump.rdb"][..], &["check", "--for", &own.name, "dump.rdb"]] {
                if let (1.., said) = self.rdbfs(arguments) {
                    self.fault("dump.rdb", format!("{} wrote it and loads it: {said}", own.name));
                }
            }
        }
        let other = &releases[commands.dice.below(releases.len())];
        for release in [own, other] {
            self.hold_check_to_its_word(release, "dump.rdb");
            if let Some(converted) = self.convert(release, "dump.rdb") {
                assert_same(&without_state(converted), &original, &format!("seed {}, {}", self.seed, release.name));
                self.compared += 1;
            }
        }
        let dump = fs::read(self.sandbox.path("dump.rdb")).unwrap();
        for turn in 0..MUTATIONS {
            fs::write(self.sandbox.path("changed.rdb"), mutated(&dump, &mut commands.dice)).unwrap();
            self.accepted += usize::from(self.hold_check_to_its_word(own, "changed.rdb").is_some());
            if turn % 8 == 0 {
                self.convert(other, "changed.rdb");
            }
        }
    }
}

fn last_lines(log: &str) -> String {
    log.lines()
        .filter(|line| !line.contains(" * ") && !line.contains("WARNING"))
        .take(6)
        .collect::<Vec<_>>()
        .join(" | ")
}

/// Changes one or two bytes, mostly after the aux fields, and never in the checksum of 0.
fn mutated(dump: &[u8], dice: &mut Dice) -> Vec<u8> {
    let mut bytes = dump.to_vec();
    let end = dump.len() - 8;
    let start = if dice.below(10) == 0 { 9 } else { 75.min(end - 1) };
    for _ in 0..dice.pick(&[1, 1, 1, 2]) {
        let byte = &mut bytes[start + dice.below(end - start)];
        *byte = match dice.below(5) {
            0 => byte.wrapping_add(1),
            1 => byte.wrapping_sub(1),
            2 => *byte ^ 1 << dice.below(8),
            3 => dice.pick(&[0, 1, 0x7f, 0x80, 0x81, 0xff]),
            _ => dice.below(256) as u8,
        };
    }
    bytes
}

#[test]
fn servers_load_what_check_says_they_do() {
    let releases: Vec<Release> = RELEASES.into_iter().map(Release::named).chain([Release::debian()]).collect();
    let mut faults = Vec::new();
    let mut accepted = 0;
    for seed in seeds(SEEDS) {
        let mut round = Round { sandbox: Sandbox::new(), seed, faults: Vec::new(), accepted: 0, compared: 0 };
        round.run(&releases);
        faults.extend(round.faults);
        accepted += round.accepted;
        assert!(
            round.compared > 0 || !faults.is_empty(),
            "seed {seed}: not even a conversion for its own server was whole"
        );
    }
    println!("{accepted} of {} changed dumps passed check and were served", seeds(SEEDS).count() * MUTATIONS);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(accepted > seeds(SEEDS).count(), "too few changed dumps passed for the test to mean much");
}
