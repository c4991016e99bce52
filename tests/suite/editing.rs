//! The same edits as shell commands and as server commands, and the edits that are refused.

use crate::script;
use crate::support::{Release, Sandbox};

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
            r#"printf Ada > user:1/name; echo 99 > scores/alice; rm queue/0; sync ..
            printf ' world' >> greeting; truncate -s 8 greeting; echo 42 > counter; printf w > ttl
            rm queue/3 queue/4; printf first > queue/-1; printf between > queue/1.5; printf last > queue/100
            touch tags/blue; rm tags/red; mv tags/green tags/lime; mv user:1/mail user:1/email
            echo -inf > scores/carol; mv scores/bob scores/rob
            mkdir ../db3; mv ttl ../db3/moved; mv user:1 user:2
            mkdir h; printf 007 > h/+1
            mkdir l; echo list > l/.type; printf x > l/0
            mkdir z; echo 1e300 > z/m; echo ZSET > z/.type
            mkdir s; touch s/9876543210 s/-0; echo set > s/.type
            mkdir empty; printf '' > blank; printf '\xff\0' > '%2Ea%2Fb%00'; printf e > %"#,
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
            r#"printf new > h/f777; rm h/f19999 h/f0; printf added > h/g
            printf new > l/777; rm l/0 l/19999; printf in > l/9000.5; printf front > l/-1; printf back > l/20000
            rm s/m5; touch s/new; echo -1 > z/m4999; rm z/m17; echo 2.5 > z/new
            is "$(ls -U z | sed -n '1p;2p;14p' | xargs)" 'm4999 m0 new'
            rm x/1-0 x/15000-0; echo '{"n":"last"}' > x/30000-0
            sync .; is "$(ls l | wc -l)" 20001; mv l copy; head -c 16378 /dev/zero | tr '\0' x > copy/5"#,
            &format!(
                "HSET h f777 new g added\nHDEL h f19999 f0
                LSET l 777 new\nLINSERT l AFTER \"a rather long item 9000\" in\nLSET l 0 front\nLSET l -1 back\nLSET l 5 {big}\nRENAME l copy
                SREM s m5\nSADD s new\nZADD z -1 m4999 2.5 new\nZREM z m17\nXDEL x 1-0 15000-0\nXADD x 30000-0 n last"
            ),
        );
        // With no item of the disputed size, the list's other nodes are copied.
        release.judge(r#"EVAL "for i = 0, 19999 do redis.call('rpush', 'l', 'a rather long item ' .. i) end" 0"#, "", "printf new > l/777; rm l/0 l/19999; printf in > l/9000.5; printf front > l/-1; seq 3000 | tr -d '\\n' | head -c 9000 | tr 0-9 y > l/20000",
            &format!("LSET l 777 new\nLINSERT l AFTER \"a rather long item 9000\" in\nLSET l 0 front\nLSET l -1 {}", "y".repeat(9000)),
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
            r#"is "$(stat -c %s items/? | xargs)" '200 4096 16400'; is "$(cat .text/n | xargs)" '-1 -129 -4096 -40000 -9000000 -3000000000'
            is "$(cat z/? | xargs)" 'inf -inf 0.1234567890123 1e300'; holds .expires/far '@1600000000000000\n'
            is "$(cat a%2Fb a%252Fb %2E %2E. 'a b.c' % a%00)" 1234567; is "$(cat kk* | fold -w1 | sort | xargs)" '8 9'
            for key in items n; do printf x > $key/9; done; touch ints/x; printf x > h/x; echo 1 > z/x; printf w > far; rm gone
            for key in kk* %2E.; do printf 0 >> "$key"; done"#,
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
        sandbox.sh("rdbfs mount dump.rdb m; printf new > m/db0/marked; sed -i s/new/newer/ m/db0/marked; mv m/db0/marked m/db0/k; rdbfs unmount m");
        let mut server = Release::debian()
            .try_load(Some(&sandbox.path("dump.rdb")), &["--maxmemory-policy", policy, "--lfu-decay-time", "0"])
            .unwrap();
        assert!((least..=most).contains(&server.ask(&format!("OBJECT {question} k")).text().parse().unwrap()));
        assert_eq!((server.ask("GET k").text(), server.ask("TTL k").text() != "-1"), ("newer".into(), true));
    }
}

script!(
    bad_content_fails_at_the_call_and_leaves_the_old_value,
    r#"rdbfs mount dump.rdb m; cd m/db0
    refused 'Invalid argument' 'echo lots > scores/alice'; holds scores/alice '12.5\n'
    refused 'Invalid argument' 'echo nan > scores/new'
    refused 'Invalid argument' 'echo x > tags/red'
    refused 'Invalid argument' 'echo x > queue/first'
    refused 'Invalid argument' 'echo x > queue/03'
    refused 'Invalid argument' 'echo x > %41'
    refused 'Invalid argument' "echo x > $(printf 'k%.0s' $(seq 221))%~$(printf '0%.0s' $(seq 32))"
    refused 'Invalid argument' 'echo list > user:1/.type'
    refused 'cannot move' 'mv greeting scores/alice'
    refused 'Invalid argument' 'echo x > ../file'
    refused 'not permitted' 'mkdir user:1/nested'
    refused 'not permitted' 'ln -s greeting link'
    refused 'not empty' 'rmdir tags'
    is "$(names scores) $(fact dirty .)" '.type alice bob 0'
    says 'db0/scores/alice: "lots" is not a score' rdbfs status
    [[ $said == *'a set member is an empty file'* && $said == *'a list item is named by a number'* ]]
    says 'refused: db0/tags/red' rdbfs save; is "$(rdbfs save 2>&1)" 'nothing to save'"#
);

script!(
    a_refusal_that_a_shell_hides_fails_the_next_command_once,
    r#"rdbfs mount dump.rdb m
    printf 1e > m/db0/scores/alice; printf kept > m/db0/greeting; holds m/db0/scores/alice '12.5\n'
    exits 6 '"1e" is not a score' rdbfs unmount m; is "$(rdbfs get dump.rdb greeting)" kept
    : > m/db0/scores/bob; exits 6 'not a score' rdbfs save m; rdbfs save m
    touch m/db0/scores/filled m/db0/scores/unfilled; echo 1 > m/db0/scores/filled
    exits 6 'scores/unfilled: it was left empty' rdbfs unmount m
    rdbfs unmount m; is "$(rdbfs get dump.rdb scores | sort | xargs)" 'alice=12.5 bob=7 filled=1'"#
);

script!(
    a_save_during_a_slow_command_keeps_the_old_value,
    r#"rdbfs mount dump.rdb m; mkfifo go
    { read -r < go; printf late; } > m/db0/greeting &
    eventually '[[ ! -s m/db0/greeting ]]'; printf 1 > m/db0/other; sync m; sync m/db0/greeting
    is "$(rdbfs get dump.rdb greeting)" 'Hello, world'
    echo > go; wait; : > m/db0/counter; rdbfs unmount m
    is "$(rdbfs get dump.rdb greeting)/$(rdbfs get dump.rdb counter)" late/"#
);

script!(
    newline_modes,
    r#"rdbfs mount dump.rdb m; echo 42 > m/db0/counter; holds m/db0/counter 42; echo 7 > m/db0/fresh; holds m/db0/fresh '7\n'
    echo hi > m/db0/greeting; holds m/db0/greeting 'hi\n'
    says 'db0/greeting: the value now ends in a newline' rdbfs unmount m; [[ $said == *'db0/fresh: the new value is a number'* ]]
    rdbfs mount -o newline=raw dump.rdb m; echo 43 > m/db0/counter; holds m/db0/counter '43\n'; rdbfs unmount --discard m
    rdbfs mount -o newline=text dump.rdb m; holds m/db0/user:1/name 'Grace\n'; holds m/db0/greeting 'hi\n\n'
    is "$(ls -l m/db0/ | awk '/counter/ {print $5}')" 3
    echo Ada > m/db0/user:1/name; echo text > m/db0/new; printf '\xff\n' > m/db0/binary; holds m/db0/binary '\xff\n'; rdbfs unmount m
    holds <(rdbfs get dump.rdb user:1 name) Ada; holds <(rdbfs get dump.rdb new) text; holds <(rdbfs get dump.rdb binary) '\xff\n'"#
);

script!(
    padded_names_sort,
    r#"rdbfs mount -o pad=3 dump.rdb m; printf '!' > m/db0/queue/010; printf + > m/db0/queue/000.5
    is "$(cat m/db0/queue/*)" 'resize-image+send-emailrebuild-index!'; refused 'Invalid argument' 'echo > m/db0/queue/4'"#
);

#[test]
fn expired_keys_are_shown_hidden_and_revived() {
    let sandbox = Sandbox::new();
    sandbox.sh(r#"echo '{"key":"old","type":"string","expires":1000,"value":"v"} {"key":"older","type":"set","expires":1,"value":["v"]} {"key":"live","type":"string","value":"v"}' | rdbfs convert - -o dump.rdb
        rdbfs mount -o expired=hide dump.rdb m; is "$(names m/db0)" live; [[ ! -e m/db0/old ]]; printf x > m/db0/new; rdbfs unmount m
        rdbfs mount dump.rdb m; is "$(names m/db0)" 'live new old older'
        printf w > m/db0/old; says 'db0/old expired at 1970-01-01T00:00:01.000Z' rdbfs save m
        rm m/db0/.expires/old; echo +1h > m/db0/.expires/older; rdbfs unmount m"#);
    assert_eq!(Release::debian().load(&sandbox.path("dump.rdb")).ask("EXISTS old older live new").text(), "4");
}

script!(
    the_overlay_is_capped_and_a_cut_write_is_not_kept,
    r#"rdbfs mount -o max-overlay=1M dump.rdb m
    refused 'No space left' 'head -c 2M /dev/zero > m/db0/greeting'; holds m/db0/greeting 'Hello, world'
    refused 'No space left' 'head -c 2M /dev/zero > m/db0/new'; [[ ! -e m/db0/new ]]
    head -c 600K /dev/zero > m/db0/a; refused 'No space left' 'cp m/db0/a m/db0/b'
    rm m/db0/a; head -c 600K /dev/zero > m/db0/b; says max-overlay rdbfs status m"#
);

script!(
    changes_are_listed_and_reverted_even_after_a_save,
    r#"cp dump.rdb before.rdb; rdbfs mount dump.rdb m; cp -a m/db0 copy; cd m/db0
    printf Ada > user:1/name; rm queue/0; mv tags labels; printf x > new; rm counter; echo never > .expires/session:42
    holds ../.rdbfs/changes 'D db0/counter\nA db0/new\nD db0/queue/0\nE db0/session:42 never\nR db0/tags -> db0/labels\nM db0/user:1/name\n'
    sync .; holds ../.rdbfs/changes ''
    (cd user:1; rdbfs revert .; holds name Grace); rdbfs revert queue/0 counter tags; holds queue/0 resize-image
    is "$(names tags) $(names labels)" '.type green red .type green red'; rdbfs revert new; [[ ! -e new ]]
    exits 1 'no such path' rdbfs revert absent
    cd ../..; rm -rf m/db0; sync m; is "$(names m)$(rdbfs ls dump.rdb)" ''
    rdbfs revert m/db0; quietly diff -r copy m/db0
    rm -rf m/db0; rdbfs revert m; quietly diff -r copy m/db0; rdbfs unmount m; cmp before.rdb dump.rdb"#
);

script!(
    scratch_is_never_saved,
    r#"rdbfs mount dump.rdb m; cd m/db0
    echo s > .swap; echo b > 'greeting~'; ln -s nowhere '.#lock'; mkdir .dir; echo f > .dir/file; sync .swap; holds .dir/file 'f\n'
    is "$(readlink .#lock) $(fact dirty .) $(fact saves .)" 'nowhere 0 0'
    mv counter .counter; mv tags tags~; [[ ! -e counter ]]; printf x > touched; sync .
    is "$(rdbfs get ../../dump.rdb counter) $(rdbfs get ../../dump.rdb tags | wc -l)" '41 2'
    rm .counter; printf reused > tags; is "$(names tags~)" '.type green red'
    mv .swap data; echo list > .dir/.type; mv .dir/file .dir/0; mv .dir list; holds .text/list 'f%0A\n'
    cd ../..; says 'not saved: db0/.#lock, db0/greeting~, db0/tags~' rdbfs unmount m
    is "$(rdbfs ls dump.rdb | sort | xargs -n1 basename | xargs)" 'data events greeting list queue scores session:42 tags touched user:1'"#
);

script!(
    a_removed_name_is_a_new_key_for_another_process,
    r#"rdbfs mount dump.rdb m; cd m/db0
    exec 3< session:42; rm session:42; printf x > session:42; [[ ! -e .expires/session:42 ]]; is "$(cat <&3)" c2VjcmV0
    rm queue/.type; is "$(names queue) $(cat .type/queue)" '0 1 2 list'
    rm tags/*; is "$(names tags)" .type; sync .; exits 1 '' rdbfs get ../../dump.rdb tags; touch tags/back; rmdir events 2>/dev/null && die 'not empty'
    rm events/*; sync .; says '"entries":[]' rdbfs get --json ../../dump.rdb events; rmdir events
    mkdir ../db16; says 'databases 17' rdbfs save"#
);

script!(
    an_emptied_db_is_no_longer_selected,
    "redis-7.2-db999.rdb",
    "rdbfs mount dump.rdb m; mkdir -p m/db0; mv m/db999/* m/db0/; rdbfs unmount m; says 'will load it' rdbfs check --for redis-7.2 dump.rdb"
);

script!(
    a_refused_replacement_brings_the_old_value_back,
    r#"rdbfs mount dump.rdb m; cp -a m/db0 before; echo '{nope' > bad; cd m/db0
    for file in scores/alice .json/user:1 .dump/queue .expires/session:42; do refused 'Invalid argument' "install ../../bad $file"; done
    quietly diff -r . ../../before; [[ -e .expires/session:42 ]]"#
);

script!(
    scratch_that_stands_for_data_is_edited_like_any_file,
    r#"rdbfs mount dump.rdb m; cd m/db0
    printf abc > .notes; sed -i s/a/b/ .notes; holds .notes bbc
    mv session:42 kept~; sed -i s/c2/xx/ kept~; echo @4102444801000 > .expires/session:42; holds ../.rdbfs/changes 'E db0/session:42 2100-01-01T00:00:01.000Z\n'
    mv kept~ session:42; holds session:42 xxVjcmV0; holds .expires/session:42 '2100-01-01T00:00:01.000Z\n'
    printf 1 > user:1/age; mkdir .d .e; mv user:1/* .d/; mv -T .d user:1; is "$(names user:1)" '.type age email name'
    mv counter .e/f; mv -T .e counter; holds counter/f 41"#
);

script!(
    writers_of_one_file_do_not_lose_each_others_edits_quietly,
    r#"rdbfs mount -o max-overlay=1M dump.rdb m; cd m/db0
    exec 3>> counter; : > counter; rdbfs save; is "$(rdbfs get ../../dump.rdb counter)" ''; exec 3>&-
    other() { python3 -c 'import os, sys; fd = os.open("greeting", os.O_WRONLY | os.O_APPEND); os.write(fd, b"!"); open("../../wrote", "w"); open("../../go").read(); os.close(fd)'; }
    mkfifo ../../go; meanwhile() { rm -f ../../wrote; other & eventually '[[ -e ../../wrote ]]'; refused "$1" "$2"; : > ../../go; }
    meanwhile 'too large' 'truncate -s 3G greeting'; wait $!; holds greeting 'Hello, world!'
    meanwhile 'No space' 'head -c 2M /dev/zero >> greeting'; wait $! && die 'the close must fail'; exits 6 "another writer" rdbfs save"#
);

script!(
    a_closed_file_is_in_the_next_save_even_if_it_waits_for_an_index,
    r#"jq -nc '{key: "l", type: "list", value: [range(1000000)]}' | rdbfs convert - -o long.rdb
    rdbfs mount long.rdb m; : > m/db0/l/-1; rdbfs unmount m; is "$(rdbfs get long.rdb l 1)" 0"#
);
