//! Every form of every write command, as [`crate::grammar`] generates them. A server runs them, and rdbfs must replay its
//! log to what a second server loads from that log. `RDBFS_TEST_SEEDS=FIRST..END` runs other seeds.

use std::collections::BTreeSet;

use crate::grammar::{Case, Generator, Oddity, Syntax, create_templates};
use crate::replaying::{start_logging, without_consumer_times};
use crate::support::described::Data;
use crate::support::server::{Reply, Server};
use crate::support::{Dice, Release, Sandbox};
use crate::{RELEASES, seeds};

/// A command gets this many cases for each of its arguments and branches.
const CASES_PER_ARGUMENT: usize = 5;
const ODDITIES: [Oddity; 6] =
    [Oddity::None, Oddity::Values, Oddity::Values, Oddity::Values, Oddity::Options, Oddity::Keywords];

/// Commands that are run in addition to the random ones, because they once went wrong or are too rare for chance.
const FIXED: &str = r##"COPY string0 fixed:0
DELEX fixed:0
COPY hash1 fixed:1
HEXPIRE fixed:1 4102444800 XX GT FIELDS 1 a
COPY sorted-set0 fixed:2
ZREMRANGEBYSCORE fixed:2 "" 1
COPY sorted-set0 fixed:3
ZREMRANGEBYSCORE fixed:3 ( 1
SORT list1 ALPHA GET "#\x00" STORE fixed:4
SORT list0 BY "w\x00*" STORE fixed:5
SORT list0 GET "w*\x00->a" GET "h*->\x00" GET "h*->a\x00" STORE fixed:6
COPY list0 fixed:7
LSET fixed:7 4294967297 x
MSETEX 1 fixed:8 x EX 4102444800 EX 2000000000
HSETEX fixed:9 EX 4102444800 EX 2000000000 FIELDS 1 a x
DECRBY fixed:10 -9223372036854775808
COPY geo0 fixed:11
GEORADIUSBYMEMBER missing a x km STORE fixed:11
FUNCTION LOAD REPLACE REPLACE "#!lua name=fixed\nredis.register_function('g', function() return 1 end)"
XADD counter 1-1 a 1
XGROUP CREATE counter g 0 ENTRIESREAD 5"##;

/// A server logs these commands in a form that it refuses when it loads the log.
const REFUSED_ON_LOAD: [&str; 2] = ["two kinds of expiry option", "its expiry is negative"];

/// Whether the log may leave the result of a case open. `docs/aof.md` lists these.
fn may_be_unknown(case: &Case, names_release: bool) -> bool {
    let is_limit = |word: &[u8]| word.to_ascii_uppercase().starts_with(b"LIMIT");
    let has_negative_offset = case.words.windows(2).any(|pair| is_limit(&pair[0]) && pair[1].starts_with(b"-"));
    // Valkey accepts later times than the Redis format can hold.
    let has_late_field_expiry = case.has("FIELDS") && case.words.iter().any(|word| word.len() >= 14);
    (case.has("SORT") && case.has("BY") && case.has("ALPHA"))
        || (case.has("MAXLEN") && case.has("ACKED"))
        || (case.has("ZRANGESTORE") && has_negative_offset)
        || (case.has("ZRANGESTORE") && case.has("BYLEX") && !case.uses_template("names"))
        || (case.slices()[0].starts_with(b"geo")
            && (case.uses_template("sorted-set0") || case.uses_template("sorted-set1")))
        || (!names_release && (case.has("ENTRIESREAD") || case.has("ENTRIESADDED") || has_late_field_expiry))
}

/// Redis 6.2 has no `COMMAND DOCS`, so it gets the commands of Redis 7.2.
fn syntaxes_of(release: &Release) -> Vec<Syntax> {
    let documented = if release.name == "redis-6.2" { &Release::named("redis-7.2") } else { release };
    let mut syntaxes = Syntax::of_writes(&mut documented.start());
    syntaxes.retain(Syntax::can_be_sent);
    syntaxes
}

/// Sends the cases of one command, and more of them until the server has accepted each of its tokens.
fn send_cases(server: &mut Server, syntax: &Syntax, dice: &mut Dice, cases: &mut Vec<Case>) -> BTreeSet<String> {
    let payloads = create_templates(server);
    let (mut missed, usual_count) = (syntax.tokens(), syntax.size() * CASES_PER_ARGUMENT);
    missed.insert(syntax.name.rsplit(' ').next().unwrap().into());
    for count in 0..usual_count * 10 {
        if count >= usual_count && missed.is_empty() {
            break;
        }
        let oddity = if count < usual_count { dice.pick(&ODDITIES) } else { Oddity::None };
        let case = Generator::case(dice, syntax, &payloads, oddity, cases.len());
        if !matches!(case.send(server), Reply::Error(_)) {
            missed.retain(|token| !case.has(token));
        }
        cases.push(case);
    }
    missed
}

/// The last digits of a stored distance depend on the maths library.
fn comparable(data: Data, cases: &[Case]) -> Data {
    let mut data = without_consumer_times(data);
    for ((_, key), value) in &mut data {
        if value.kind == "zset" && case_of(key, cases).is_some_and(|case| case.has("STOREDIST")) {
            for (_, score, _) in &mut value.elements {
                *score = format!("{:.8e}", score.parse::<f64>().unwrap());
            }
        }
    }
    data
}

/// Redis 6.2 reports only the time left, and logs a `RESTORE` with a relative TTL, which counts from each load.
fn adopt_close_expiries(ours: &mut Data, expected: &Data) {
    for (key, value) in ours {
        if let (Some(our), Some(their)) = (&mut value.expires, expected.get(key).and_then(|value| value.expires))
            && our.abs_diff(their) < 600_000
        {
            *our = their;
        }
    }
}

fn case_of<'a>(key: &str, cases: &'a [Case]) -> Option<&'a Case> {
    cases.get(key.split_once(':')?.0.parse::<usize>().ok()?)
}

/// Replays a log, and returns a line for each key that is wrong or needlessly unknown.
fn faults(release: &Release, sandbox: &Sandbox, log: &str, cases: &[Case], expected: &Data) -> Vec<String> {
    let (name, names_release) = (&release.name, log.starts_with("server"));
    let said = sandbox.sh(&format!("rdbfs convert {log} --to {name} --lossy --force -o out.rdb 2>&1"));
    let is_fault = |line: &&str| {
        line.contains("may be wrong")
            || (line.contains("passed over") && !REFUSED_ON_LOAD.iter().any(|why| line.contains(why)))
    };
    let mut faults: Vec<String> = said.lines().filter(is_fault).map(String::from).collect();
    let listed = sandbox.sh(&format!("rdbfs ls -l {log} 2> /dev/null || test $? = 6"));
    let unknown: BTreeSet<&str> =
        listed.lines().filter_map(|line| line.strip_prefix("unknown")?.rsplit('/').next()).collect();
    let mut ours = comparable(release.load(&sandbox.path("out.rdb")).data(), cases);
    if name == "redis-6.2" {
        adopt_close_expiries(&mut ours, expected);
    }
    for key in ours.keys().chain(expected.keys()).collect::<BTreeSet<_>>() {
        if ours.get(key) != expected.get(key) && !unknown.contains(&*key.1) {
            let case = case_of(&key.1, cases).map(Case::to_string).unwrap_or_default();
            faults.push(format!("{key:?} is wrong after {case}\n  {:?}\n  {:?}", ours.get(key), expected.get(key)));
        }
    }
    for key in &unknown {
        match case_of(key, cases) {
            Some(case) if may_be_unknown(case, names_release) => {}
            None if *key == "counter" && !names_release => {}
            case => faults.push(format!("{key} is unknown after {}", case.map(Case::to_string).unwrap_or_default())),
        }
    }
    println!("{name}, {log}: {} cases, {} keys compared, {} unknown", cases.len(), ours.len(), unknown.len());
    faults
}

fn replay_every_form(release: &Release, seed: u64) {
    let (sandbox, mut dice, mut cases) = (Sandbox::new(), Dice(seed), Vec::new());
    std::fs::create_dir(sandbox.path("server")).unwrap();
    let mut server = start_logging(release, &sandbox, "server");
    let mut syntaxes = syntaxes_of(release);
    syntaxes.retain(|syntax| {
        server.ask(&format!("COMMAND INFO {}", syntax.name.split(' ').next().unwrap())).list() != [Reply::Nil]
    });
    // Flushes and swaps come first, as they would hide the results of the other commands.
    syntaxes.sort_by_key(|syntax| !syntax.changes_whole_dbs());
    for syntax in &syntaxes {
        let missed = send_cases(&mut server, syntax, &mut dice, &mut cases);
        assert!(missed.is_empty() || release.name == "redis-6.2", "{} was never accepted with {missed:?}", syntax.name);
    }
    FIXED.lines().for_each(|line| drop(server.ask(line)));
    // A running server would go on logging the deletions of expired keys.
    drop(server);
    sandbox.sh("cp -r server copy");
    let expected = comparable(start_logging(release, &sandbox, "copy").data(), &cases);
    let mut found = Vec::new();
    if release.name == "redis-6.2" {
        found.extend(faults(release, &sandbox, "copy/appendonly.aof", &cases, &expected));
    } else {
        found.extend(faults(release, &sandbox, "server/appendonlydir", &cases, &expected));
        // This is the same log as `aof-use-rdb-preamble no` writes it, which does not name the server's release.
        sandbox.sh("cd copy/appendonlydir; rm *.base.rdb; touch appendonly.aof.1.base.aof; sed -i s/base.rdb/base.aof/ *.manifest");
        found.extend(faults(release, &sandbox, "copy/appendonlydir", &cases, &expected));
    }
    assert!(found.is_empty(), "{}, seed {seed}:\n{}", release.name, found.join("\n"));
}

fn replay_with(name: &str) {
    let first = 100 * RELEASES.iter().position(|known| *known == name).unwrap() as u64;
    for seed in seeds(first..first + 1) {
        replay_every_form(&Release::named(name), seed);
    }
}

#[test]
fn redis_6_2() {
    replay_with("redis-6.2");
}

#[test]
fn redis_7_2() {
    replay_with("redis-7.2");
}

#[test]
fn redis_7_4() {
    replay_with("redis-7.4");
}

#[test]
fn redis_8_6() {
    replay_with("redis-8.6");
}

#[test]
fn redis_8_8() {
    replay_with("redis-8.8");
}

#[test]
fn valkey_9_0() {
    replay_with("valkey-9.0");
}

#[test]
fn valkey_9_1() {
    replay_with("valkey-9.1");
}
