//! The same edits as shell commands and as server commands.

use crate::support::{Release, Sandbox, script};

pub const CLASSIC: &str = "SET greeting hello
    SET counter 41
    SET ttl v
    HSET user:1 name Grace mail g@example.com
    RPUSH queue a b c d e
    SADD tags red green
    ZADD scores 12.5 alice 7 bob
    PEXPIREAT ttl 4102444800000
    PEXPIREAT user:1 4102444801000
    PEXPIREAT queue 4102444802000
    PEXPIREAT scores 4102444803000";

#[test]
fn shell_edits_and_server_commands_leave_equal_data() {
    for release in Release::all() {
        release.judge(
            CLASSIC,
            "",
            &script("editing/every_kind_of_edit", &[]),
            r#"HSET user:1 name Ada
            ZADD scores 99 alice -inf carol 7 rob
            ZREM scores bob
            SET greeting "hello wo"
            INCR counter
            SET ttl w KEEPTTL
            LTRIM queue 1 2
            LINSERT queue BEFORE c between
            LPUSH queue first
            RPUSH queue last
            DEL tags
            SADD tags blue lime
            HDEL user:1 mail
            HSET user:1 email g@example.com
            RENAME user:1 user:2
            RENAME ttl moved
            MOVE moved 3
            HSET h +1 007
            RPUSH l x
            ZADD z 1e300 m
            SADD s 9876543210 -0
            SET blank ""
            SET ".a/b\x00" "\xff\x00"
            SET "" e"#,
        );
    }
}

#[test]
fn long_collections_are_edited_in_place() {
    let setup = r#"EVAL "for i = 0, 19999 do redis.call('hset', 'h', 'f' .. i, i) redis.call('rpush', 'l', 'a rather long item ' .. i) redis.call('sadd', 's', 'm' .. i) redis.call('zadd', 'z', i % 5000, 'm' .. i) redis.call('xadd', 'x', (i + 1) .. '-0', 'n', i) end" 0"#;
    let big = "x".repeat(16_378);
    for release in Release::all() {
        release.judge(
            setup,
            "",
            &script("editing/long_collections", &[]),
            &format!(
                "HSET h f777 new g added\nHDEL h f19999 f0
                LSET l 777 new\nLINSERT l AFTER \"a rather long item 9000\" in\nLSET l 0 front\nLSET l -1 back\nLSET l 5 {big}\nRENAME l copy
                SREM s m5\nSADD s new\nZADD z -1 m4999 2.5 new\nZREM z m17\nXDEL x 1-0 15000-0\nXADD x 30000-0 n last"
            ),
        );
        // With no item of the disputed size, the list's other nodes are copied.
        release.judge(
            r#"EVAL "for i = 0, 19999 do redis.call('rpush', 'l', 'a rather long item ' .. i) end" 0"#,
            "",
            &script("editing/long_list", &[]),
            &format!(
                "LSET l 777 new\nLINSERT l AFTER \"a rather long item 9000\" in\nLSET l 0 front\nLSET l -1 {}",
                "y".repeat(9000)
            ),
        );
    }
}

#[test]
fn values_that_other_tools_got_wrong_survive_a_re_encoding() {
    let (long, [a, b, c]) = ("k".repeat(299), [200, 4096, 16_400].map(|len| "i".repeat(len)));
    let setup = format!(
        r#"RPUSH items {a} {b} {c}
        RPUSH n -1 -129 -4096 -40000 -9000000 -3000000000
        SADD ints -1 -129 -40000 -3000000000
        HSET h 007 +1 -0 9876543210 café "\x00\x1f\"" "\xff\xfe" v
        ZADD z inf a -inf b 0.1234567890123 c 1e300 d
        SET far v
        PEXPIREAT far 1600000000000000
        SET gone v PX 99999999
        MSET a/b 1 a%2Fb 2 . 3 .. 4 "a b.c" 5 "" 6 "a\x00" 7 {long}a 8 {long}b 9"#
    );
    for release in Release::all() {
        release.judge(
            &setup,
            "",
            &script("editing/awkward_values", &[]),
            &format!("RPUSH items x\nRPUSH n x\nSADD ints x\nHSET h x x\nZADD z 1 x\nSET far w KEEPTTL\nDEL gone\nMSET {long}a 80 {long}b 90 .. 40"),
        );
    }
}

#[test]
fn an_edit_keeps_eviction_data() {
    for (dump, policy, question, least, most) in
        [("lfu", "allkeys-lfu", "FREQ", 200, 200), ("lru", "allkeys-lru", "IDLETIME", 100_000, 100_100)]
    {
        let sandbox = Sandbox::with(format!("redis-7.0-{dump}.rdb"));
        sandbox.script("editing/rewrite_and_rename_marked", &[]);
        let mut server = Release::debian()
            .try_load(Some(&sandbox.path("dump.rdb")), &["--maxmemory-policy", policy, "--lfu-decay-time", "0"])
            .unwrap();
        assert!((least..=most).contains(&server.ask(&format!("OBJECT {question} k")).text().parse().unwrap()));
        assert_eq!((server.ask("GET k").text(), server.ask("TTL k").text() != "-1"), ("newer".into(), true));
    }
}

#[test]
fn expired_keys_are_shown_hidden_and_revived() {
    let sandbox = Sandbox::new();
    sandbox.script("editing/expired_keys", &[]);
    assert_eq!(Release::debian().load(&sandbox.path("dump.rdb")).ask("EXISTS old older live new").text(), "4");
}
