//! Mounting, reading, and what happens when either cannot be done.

use crate::script;
use crate::support::{Release, Sandbox};

script!(
    the_tree_shows_each_type,
    r#"rdbfs dump.rdb m
    is "$(names m)" db0
    is "$(names m/db0)" 'counter events greeting queue scores session:42 tags user:1'
    holds m/db0/greeting 'Hello, world'
    holds m/db0/user:1/name Grace
    holds m/db0/queue/2 rebuild-index
    holds m/db0/tags/red ''
    holds m/db0/scores/alice '12.5\n'
    holds m/db0/events/1700000000000-0 '{"kind":"login","user":"1"}\n'
    is "$(ls -U m/db0/scores | xargs)" 'bob alice'
    is "$(cat m/db0/{user:1,queue,tags,scores,events}/.type | xargs)" 'hash list set zset stream'
    is "$(stat -c '%s %a %Y' m/db0/greeting)" "12 $(stat -c '%a %Y' dump.rdb)"
    is "$(fact indexed) $(fact dirty) $(fact saving)" '1 0 false'
    [[ $(du -s m | cut -f1) -gt 0 && $(df --output=avail m | tail -1) -gt 0 ]]
    refused 'No such file' 'cat m/db0/absent'
    rdbfs unmount m
    [[ ! -e m ]]"#
);

script!(
    a_clean_mount_never_rewrites_the_file,
    r#"before=$(stat -c '%i %y' dump.rdb)
    rdbfs mount dump.rdb m
    grep -rq Grace m; chmod 600 m/db0/counter; touch m/db0/greeting
    printf 'Hello, world' > m/db0/greeting; echo 12.50 > m/db0/scores/alice
    is "$(fact dirty) $(stat -c %a m/db0/counter)" '0 600'
    printf x > m/db0/passing; rm m/db0/passing; mkdir m/db0/empty
    sync m; says 'nothing to save' rdbfs save m; rdbfs unmount m
    is "$(stat -c '%i %y' dump.rdb)" "$before""#
);

script!(
    unchanged_records_are_copied,
    "redis-8.8-all.rdb",
    r#"cp dump.rdb before.rdb; rdbfs mount dump.rdb m
    printf 7 > m/db0/int:1; rdbfs unmount m
    # One byte of the value, and the checksum.
    [[ $(cmp -l before.rdb dump.rdb | wc -l) -le 9 ]]
    exits 1 '~ db0/int:1' rdbfs diff before.rdb dump.rdb"#
);

script!(
    a_read_only_mount_never_writes,
    r#"rdbfs mount -o ro dump.rdb m; rdbfs mount -o ro dump.rdb n
    refused 'Read-only file system' 'echo x > m/db0/greeting'
    holds m/db0/greeting 'Hello, world'; quietly diff -r m n
    says 'read-only' cat m/.rdbfs/status
    sync m; rdbfs unmount m; cmp dump.rdb "$PROJECT/docs/sample.rdb""#
);

script!(
    files_stored_ahead_of_a_reader_are_the_right_ones,
    r#"{ for n in $(seq 3000); do echo "{\"key\":\"k$n\",\"type\":\"string\",\"value\":\"v$n.\"}"; done
      jq -nc '{key: "h", type: "hash", value: ([range(3000) | {key: "f\(.)", value: "v\(.)."}] | from_entries)}'; } | rdbfs convert - -o many.rdb
    rdbfs mount -o ro many.rdb m
    is "$(grep -r '^v' m | grep -cE '/[kf]([0-9]+):v\1\.$')" 6000
    is "$(tar c m | tar t | wc -l)" 6004"#
);

script!(
    the_foreground_logs_to_standard_error,
    r#"RUST_LOG=rdbfs=info rdbfs mount -f dump.rdb m 2>log & pid=$!
    eventually '[[ -e m/db0 ]]'
    is "$(fact pid)" $pid
    printf new > m/db0/greeting; kill -INT $pid; wait $pid
    grep -q 'INFO.*saved' log; is "$(rdbfs get dump.rdb greeting)" new; ! mountpoint -q m || die 'still mounted'"#
);

script!(
    bad_input_gets_one_sentence_and_its_exit_code,
    r#"try() { exits "$1" "$2" rdbfs mount "$3" m; is "$(wc -l <<<"$said")" 1; [[ $said == *'; '* && ! -e m ]] || die "no advice: $said"; }
    try 3 'No such file' missing.rdb
    : > empty.rdb; try 4 empty empty.rdb
    echo 'just some text' > text.rdb; try 4 'not an RDB file' text.rdb
    printf 'REDIS0015\xff' > new.rdb; try 4 'REDIS0015, is too new' new.rdb
    printf 'VALKEY081\xff' > new.rdb; try 4 'too new' new.rdb
    at=$(grep -abo 'Hello' dump.rdb | cut -d: -f1)
    head -c $((at + 3)) dump.rdb > cut.rdb; try 5 "byte $at, key \"greeting\": the data is truncated" cut.rdb
    sed s/Hello/Jello/ dump.rdb > sum.rdb; try 5 'wrong checksum' sum.rdb
    exits 2 'not an option' rdbfs mount -o nonsense dump.rdb m
    exits 2 'raw or text' rdbfs mount -o newline=maybe dump.rdb m
    exits 2 'would hide' rdbfs mount dump.rdb .
    exits 2 'not in an rdbfs mount' rdbfs status /"#
);

script!(
    other_kinds_of_file_are_named,
    r#"printf '*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n' > plain.aof; exits 4 'plain append-only file' rdbfs mount plain.aof m
    tar cf d.tar dump.rdb; exits 4 'tar archive' rdbfs mount d.tar m
    tar czf d.tgz dump.rdb; exits 4 'tar archive' rdbfs info d.tgz
    python3 -m zipfile -c d.zip dump.rdb; exits 4 'zip archive' rdbfs mount d.zip m
    cp dump.rdb d-0000.dfs; exits 4 'Dragonfly' rdbfs mount d-0000.dfs m
    mkdir appendonlydir; cp dump.rdb appendonlydir/a.aof.1.base.rdb; echo 'file a.aof.1.base.rdb seq 1 type b' > appendonlydir/a.aof.manifest
    exits 4 'a.aof.1.base.rdb' rdbfs mount appendonlydir m; [[ $said == *'AOF directory'* ]]
    exits 4 'manifest' rdbfs mount appendonlydir/a.aof.manifest m"#
);

#[test]
fn a_missing_fuse_device_is_named() {
    Sandbox::new().sh_isolated("mount -t tmpfs none /dev; exits 3 'cannot open /dev/fuse' rdbfs mount dump.rdb m; [[ $said == *modprobe* && ! -e m ]]");
}

#[test]
fn compressed_dumps_mount_and_save_in_their_compression() {
    for packer in ["gzip", "zstd"] {
        let sandbox = Sandbox::new();
        sandbox.sh(&format!(
            "{packer} < dump.rdb > packed; rdbfs mount packed m; holds m/db0/user:1/name Grace
            printf Ada > m/db0/user:1/name; rdbfs unmount m; {packer} -dc < packed > plain.rdb
            head -c 200 packed > cut; exits 5 damaged rdbfs mount cut m"
        ));
        assert_eq!(Release::debian().load(&sandbox.path("plain.rdb")).ask("HGET user:1 name").text(), "Ada");
    }
}

script!(
    the_output_of_redis_cli_opens,
    "redis-8.8-cli-stdout.rdb",
    r#"tail -c 40 dump.rdb > mark; rdbfs mount dump.rdb m; printf x > m/db0/new; rdbfs unmount m
    tail -c 40 dump.rdb | cmp - mark; says ok rdbfs check dump.rdb; ! grep -aq repl-id dump.rdb || die 'repl-id was kept'"#
);

#[test]
fn an_aof_keeps_its_commands() {
    let sandbox = Sandbox::with("redis-6.2-preamble.aof");
    sandbox.sh("mv dump.rdb appendonly.aof; says 'replays them' rdbfs mount appendonly.aof m; printf x > m/db0/new; says 'replays them' rdbfs unmount m");
    let settings = ["--appendonly", "yes", "--dir", sandbox.path("").to_str().unwrap().to_owned().leak()];
    let mut server = Release::debian().try_load(None, &settings).unwrap();
    assert_eq!(
        ["GET new", "EXISTS tail-only", "EXISTS list"].map(|command| server.ask(command).text()),
        ["x", "1", "0"]
    );
}
