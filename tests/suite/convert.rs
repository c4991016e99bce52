//! `convert`, judged by a server.

use crate::editing::CLASSIC;
use crate::script;
use crate::support::described::assert_same;
use crate::support::{Release, Sandbox};

#[track_caller]
fn gives(script: &str, commands: &str) {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run(CLASSIC).save_to(&sandbox.path("dump.rdb"));
    sandbox.sh(script);
    assert_same(&Release::debian().load(&sandbox.path("out.rdb")).data(), &server.run(commands).data(), script);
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
        "rdbfs convert dump.rdb --clear-expiries -o out.zst; zstd -dc out.zst > out.rdb",
        "PERSIST ttl\nPERSIST user:1\nPERSIST queue\nPERSIST scores",
    );
}

#[test]
fn a_clash_is_refused_unless_a_rule_is_given() {
    let other = r#"echo '{"key":"ttl","type":"list","value":["x"]} {"key":"new","type":"string","value":"n"}' | rdbfs convert - -o b.rdb"#;
    gives(
        &format!(
            "{other}; exits 6 db0/ttl rdbfs convert dump.rdb b.rdb -o out.rdb; [[ ! -e out.rdb ]]; rdbfs convert dump.rdb b.rdb --on-clash first -o out.rdb"
        ),
        "SET new n",
    );
    gives(
        &format!("{other}; rdbfs convert dump.rdb b.rdb --on-clash last -o out.rdb"),
        "SET new n\nDEL ttl\nRPUSH ttl x",
    );
    gives(
        "exits 6 db0/tags rdbfs convert dump.rdb --rename ttl=tags -o out.rdb; exits 6 --force rdbfs convert dump.rdb -o dump.rdb; cp dump.rdb out.rdb",
        "",
    );
}

#[test]
fn jq_scrubs_a_dump() {
    gives(
        r#"rdbfs export dump.rdb | jq 'if .type == "hash" then .value.mail = "hidden" else . end' | rdbfs convert - -o out.rdb"#,
        "HSET user:1 mail hidden",
    );
}

#[test]
fn jsonl_is_taken_as_people_save_it() {
    gives(
        r#"{ printf '\xef\xbb\xbf\r\n'; rdbfs export dump.rdb | jq -cS . | sed 's/$/\r\n/'; } | head -c -3 | gzip > in; rdbfs convert in -o out.rdb"#,
        "",
    );
}

script!(
    an_error_in_jsonl_names_its_line,
    r#"echo old > out.rdb; good='{"key":"k","type":"string","value":"v"}'
    try() { printf '%s\n\n%s\n' "$good" "$1" > in.jsonl; exits 5 "$2" rdbfs convert in.jsonl -o out.rdb; [[ $said == *'line 3'* ]] || die "$said"; }
    try '{"key":"a","type":"string","value":"v",}' 'not valid JSON'
    try '{"key":"a","type":"strung","value":"v"}' 'not a type'
    try '{"type":"string","value":"v"}' '"key" is missing'
    try '{"key":"a","type":"zset","value":{"m":"high"}}' 'not a score'
    try '{"key":"a","type":"hash","value":{"f":"1","f":"2"}}' 'there twice'
    try '{"key":"a","type":"string","value":{"base64":"!"}}' base64
    try $'{"key":"caf\xe9","type":"string","value":"v"}' 'not UTF-8'
    try '{"key":"a","type":"stream","value":{"entries":[{"id":"2-0","fields":{"a":1}},{"id":"1-0","fields":{"a":1}}]}}' 'out of order'
    echo "$good" | iconv -t UTF-16 > in.jsonl; exits 5 UTF-16 rdbfs convert in.jsonl -o out.rdb
    echo "[$good]" > in.jsonl; exits 5 'array of records' rdbfs convert in.jsonl -o out.rdb
    holds out.rdb 'old\n'; is "$(ls -A | grep -c tmp)" 0"#
);

script!(
    what_the_target_cannot_hold_is_listed_and_refused,
    "redis-8.8-all.rdb",
    r#"exits 6 'cannot hold the type array' rdbfs convert dump.rdb --to redis-7.2 -o out.rdb; [[ ! -e out.rdb ]]
    [[ $said == *db0/array:sparse* && $said == *db0/hash:ttl-small* && $said == *XNACK* && $said == *--lossy* ]]
    rdbfs convert dump.rdb --to redis-2.6 --lossy -o out.rdb; is "$(head -c 9 out.rdb)" REDIS0006
    quietly rdbfs diff --type string,list,set,zset dump.rdb out.rdb
    exits 6 'commands after' rdbfs convert "$CORPUS/redis-6.2-preamble.aof" -o out.rdb
    exits 6 --to rdbfs convert "$CORPUS/redis-8.8-empty.rdb" "$CORPUS/valkey-9.1-empty.rdb" -o out.rdb"#
);

#[test]
fn stripping_modules_makes_a_file_that_a_plain_server_loads() {
    let sandbox = Sandbox::with("redis-7.2-module.rdb");
    let others = sandbox.sh("rdbfs convert dump.rdb --strip-modules --to redis-7.0 -o out.rdb; rdbfs ls dump.rdb --type string,list,set,zset,hash | wc -l");
    assert_eq!(Release::debian().load(&sandbox.path("out.rdb")).ask("DBSIZE").text(), others.trim());
}

#[test]
fn salvage_keeps_every_whole_key() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run(r#"EVAL "for i = 1, 1500 do redis.call('set', 'key:' .. i, 'value ' .. i, 'pxat', 4102444800000 + i) redis.call('hset', 'hash:' .. i, 'f', i, 'g', 'text') end" 0"#);
    server.save_to(&sandbox.path("shuffled.rdb"));
    // A server saves its keys in a random order; in a fixed one, each run damages the same keys.
    sandbox.sh("rdbfs export shuffled.rdb | sort -t: -k4,4n -k3,3 | rdbfs convert - -o dump.rdb");
    let (original, mut records) = (server.data(), Vec::new());
    let input = rdbfs::snapshot::input::Input::open(&sandbox.path("dump.rdb")).unwrap();
    let note = |walker: &mut rdbfs::rdb::Walker| {
        records.push(walker.start..walker.finish_key()?);
        Ok(true)
    };
    rdbfs::batch::walk_keys(&input, &Default::default(), note).unwrap();
    for (damage, hit) in [
        ("head -c 40000 dump.rdb > bad.rdb", 40_000..u64::MAX),
        ("dd if=/dev/zero of=bad.rdb bs=1 seek=30000 count=4096 conv=notrunc", 30_000..34_096),
        (
            "seq 64 | while read -r n; do echo $n | sha256sum | cut -c1-64; done | tr a-f A-F | basenc -d --base16 | dd of=bad.rdb bs=1 seek=50000 conv=notrunc",
            50_000..52_048,
        ),
        ("{ head -c 20001 dump.rdb; tail -c +20501 dump.rdb; } > bad.rdb", 20_001..20_500),
    ] {
        let touched = records.iter().filter(|record| record.start < hit.end && hit.start < record.end).count();
        let report = sandbox.sh(&format!("cp dump.rdb bad.rdb; {damage}; exits 5 --salvage rdbfs convert bad.rdb -o out.rdb; rdbfs convert --salvage bad.rdb -o out.rdb 2>&1"));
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
    sandbox.sh("sed 's/value 77/value XX/' dump.rdb > bad.rdb; says 'a changed byte may be in any' rdbfs convert --salvage bad.rdb -o out.rdb");
}

script!(
    an_expired_field_does_not_come_back,
    r#"echo '{"key":"h","type":"hash","value":{"dead":1,"live":2},"field_expires":{"dead":5}}' | rdbfs convert - -o dump.rdb
    is "$(rdbfs get dump.rdb h | xargs) / $(rdbfs get --expired=hide dump.rdb h)" 'dead=1 live=2 / live=2'
    for how in '--to redis-6.2' --expired=hide '--drop --expired'; do rdbfs convert dump.rdb $how -o out.rdb; is "$(rdbfs get out.rdb h)" live=2; done
    rdbfs convert dump.rdb --clear-expiries -o out.rdb; is "$(rdbfs get --json out.rdb h | jq -c '[.value, .field_expires]')" '[{"dead":"1","live":"2"},null]'"#
);

script!(
    likely_mistakes_are_warned_of,
    r#"echo '{"key":"a","type":"string","value":"v","expires":1900000000} {"key":"b","type":"set","value":[]}' > in.jsonl
    says 'look like seconds' rdbfs convert in.jsonl -o out.rdb; [[ $said == *'no elements'* ]]
    says 'no key matches' rdbfs convert dump.rdb --drop --key 'cahce:*' -o out.rdb; says 'no key has a prefix' rdbfs convert dump.rdb --rename 'u*=x' -o out.rdb"#
);

script!(
    salvage_does_without_a_header,
    "redis-7.0-all.rdb",
    r#"dd if=/dev/zero of=dump.rdb bs=64 count=1 conv=notrunc; exits 4 'with --to' rdbfs convert --salvage dump.rdb -o out.rdb
    rdbfs convert --salvage dump.rdb --to redis-7.0 -o out.rdb; quietly rdbfs diff --key '?*' "$CORPUS/redis-7.0-all.rdb" out.rdb"#
);
