//! `convert`, judged by a server.

use crate::editing::CLASSIC;
use crate::support::described::assert_same;
use crate::support::{Release, Sandbox, script};

/// The shell command makes `out.rdb` from `dump.rdb`; a server makes the same data with `commands`.
#[track_caller]
fn gives(conversion: &str, commands: &str) {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run(CLASSIC).save_to(&sandbox.path("dump.rdb"));
    sandbox.sh(conversion);
    assert_same(&Release::debian().load(&sandbox.path("out.rdb")).data(), &server.run(commands).data(), conversion);
}

#[test]
fn keys_are_kept_dropped_renamed_and_moved() {
    gives("rdbfs convert dump.rdb --type hash,zset -o out.rdb", "DEL greeting counter ttl queue tags");
    gives("rdbfs convert dump.rdb --drop --key 't*' -o - > out.rdb", "DEL ttl tags");
    gives(
        "rdbfs convert dump.rdb --rename user:=u/ --rename g= --move-db 0=2 -o out.rdb",
        "RENAME user:1 u/1\nRENAME greeting reeting\nSWAPDB 0 2",
    );
    gives(
        &script("convert/clear_expiries_into_zstd", &[]),
        "PERSIST ttl\nPERSIST user:1\nPERSIST queue\nPERSIST scores",
    );
}

#[test]
fn a_clash_is_refused_unless_a_rule_is_given() {
    gives(&script("convert/merge_with_a_clash", &["first"]), "SET new n");
    gives(&script("convert/merge_with_a_clash", &["last"]), "SET new n\nDEL ttl\nRPUSH ttl x");
    gives(&script("convert/refusals_leave_the_input_alone", &[]), "");
}

#[test]
fn jq_scrubs_a_dump() {
    gives(&script("convert/scrub_with_jq", &[]), "HSET user:1 mail hidden");
}

#[test]
fn jsonl_is_taken_as_people_save_it() {
    gives(&script("convert/untidy_jsonl", &[]), "");
}

#[test]
fn stripping_modules_makes_a_file_that_a_plain_server_loads() {
    let sandbox = Sandbox::with("redis-7.2-module.rdb");
    let others = sandbox.script("convert/strip_modules", &[]);
    assert_eq!(Release::debian().load(&sandbox.path("out.rdb")).ask("DBSIZE").text(), others.trim());
}

#[test]
fn salvage_keeps_every_whole_key() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run(r#"EVAL "for i = 1, 1500 do redis.call('set', 'key:' .. i, 'value ' .. i, 'pxat', 4102444800000 + i) redis.call('hset', 'hash:' .. i, 'f', i, 'g', 'text') end" 0"#);
    server.save_to(&sandbox.path("shuffled.rdb"));
    sandbox.script("convert/sort_keys", &[]);
    let (original, mut records) = (server.data(), Vec::new());
    let input = crate::support::offline::open(&sandbox.path("dump.rdb"));
    let note = |walker: &mut rdbfs::rdb::Walker| {
        records.push(walker.start..walker.finish_key()?);
        Ok(())
    };
    crate::support::offline::each_key(&input, note);
    for (damage, hit) in
        [("cut", 40_000..u64::MAX), ("zeros", 30_000..34_096), ("noise", 50_000..52_048), ("gap", 20_001..20_500)]
    {
        let touched = records.iter().filter(|record| record.start < hit.end && hit.start < record.end).count();
        let report = sandbox.script("convert/damage_and_salvage", &[damage]);
        let salvaged = Release::debian().load(&sandbox.path("out.rdb")).data();
        let (right, wrong): (Vec<_>, Vec<_>) =
            salvaged.iter().partition(|(key, value)| original.get(key) == Some(value));
        assert!(
            original.len() - right.len() <= touched,
            "{damage} touched {touched} keys; kept {}\n{report}",
            right.len()
        );
        assert!(
            report.contains("lost: ") && wrong.len() <= report.matches("guess: db").count(),
            "{damage}: {wrong:?}\n{report}"
        );
    }
    sandbox.script("convert/salvage_a_changed_byte", &[]);
}
