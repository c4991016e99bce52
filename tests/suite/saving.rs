//! Saving: the choices, and each way in which it can go wrong.

use crate::script;
use crate::support::{Release, Sandbox};

/// Makes `big.rdb.gz`, whose save takes long enough to act during it, and mounts it.
const SLOW: &str = r#"printf '{"key":"k","type":"string","value":"0"} {"key":"bulk","type":"string","value":"%s"}' "$(head -c 12M /dev/urandom | base64 -w0)" |
    rdbfs convert - -o big.rdb.gz; rdbfs mount big.rdb.gz m
    mid_save() { eventually 'compgen -G ".big.rdb.gz.rdbfs-tmp-*" > /dev/null'; }
"#;

script!(
    a_background_save_holds_the_state_at_its_freeze,
    &format!(
        "{SLOW}{}",
        r#"printf 1 > m/db0/k; pid=$(fact pid); says started rdbfs save --background m; mid_save
        printf 2 > m/db0/k; holds m/db0/k 2; is "$(fact saving) $(fact dirty)" 'true 2'
        eventually '[[ $(fact saving) == false ]]'; is "$(rdbfs get big.rdb.gz k) $(fact dirty) $(fact saves)" '1 1 1'
        rdbfs save --background m; mid_save; printf 3 > m/db0/k; says scheduled rdbfs save --background m
        eventually '[[ $(fact saving) == false ]]'; is "$(rdbfs get big.rdb.gz k) $(fact dirty)" '3 0'
        [[ $(($(date +%s) - $(fact lastsave))) -lt 60 ]]"#
    )
);

script!(
    a_long_save_shows_progress_only_on_a_terminal_and_can_be_interrupted,
    &format!(
        "{SLOW}{}",
        r#"printf 1 > m/db0/k; says 'saving' script -qec 'rdbfs save m' /dev/null
        printf 2 > m/db0/k; is "$(rdbfs save m 2>&1)" "saved $PWD/big.rdb.gz"
        printf 3 > m/db0/k; sync m/db0/k & mid_save; kill $!; wait $! || true
        is "$(fact saving)" true; rdbfs unmount m; is "$(rdbfs get big.rdb.gz k)" 3"#
    )
);

script!(
    a_kill_during_a_save_leaves_the_old_dump_and_the_next_mount_clears_up,
    &format!(
        "{SLOW}{}",
        r#"printf 1 > m/db0/k; sync m; printf 2 > m/db0/k; pid=$(fact pid)
        rdbfs save --background m; mid_save; kill -9 $pid; gone $pid
        exits 3 'is gone' rdbfs unmount m; says ok rdbfs check big.rdb.gz
        says 'an interrupted save left behind' rdbfs mount big.rdb.gz m; holds m/db0/k 1; is "$(ls -A | grep -c rdbfs-tmp)" 0"#
    )
);

script!(
    an_acknowledged_fsync_outlives_any_kill,
    r#"for delay in 0.02 0.05 0.08 0.11 0.14 0.17 0.2 0.23; do
        rdbfs mount dump.rdb m 2>/dev/null; pid=$(fact pid); n=$(cat m/db0/counter); echo $n > acknowledged
        while n=$((n + 1)); printf $n | dd of=m/db0/counter conv=fsync status=none 2>/dev/null; do echo $n > acknowledged; done &
        sleep $delay; kill -9 $pid; wait $!; gone $pid; rdbfs unmount --discard m
        says ok rdbfs check dump.rdb; [[ $(($(rdbfs get dump.rdb counter) - $(cat acknowledged))) == [01] ]]
    done; [[ $(cat acknowledged) -gt 41 ]]"#
);

script!(
    save_points_and_deferred_fsync,
    r#"rdbfs mount --save '3600 1 1 2' -o fsync=defer dump.rdb m
    printf 1 | dd of=m/db0/a conv=fsync status=none; sync m/db0; sleep 1.5; is "$(fact saves) $(fact dirty)" '0 1'
    printf 2 > m/db0/b; eventually '[[ $(fact saves) == 1 ]]'; is "$(rdbfs get dump.rdb b)" 2
    printf 3 > m/db0/b; sync m; is "$(rdbfs get dump.rdb b)" 3
    exits 2 pairs rdbfs mount --save 900 dump.rdb n"#
);

#[test]
fn compression_and_the_checksum_can_be_turned_off() {
    let script = "head -c 1000 /dev/zero | tr '\\0' a > long; printf 12345 > number";
    let commands = format!("SET long {}\nSET number 12345", "a".repeat(1000));
    Release::debian()
        .judge("SET k v", "", script, &commands)
        .sh("[[ $(stat -c %s dump.rdb) -lt 300 ]]; ! grep -aq 12345 dump.rdb || die text");
    Release::debian()
        .judge("SET k v", "--no-compression --no-checksum", script, &commands)
        .sh(r"[[ $(stat -c %s dump.rdb) -gt 1000 ]]; grep -aq 12345 dump.rdb; holds <(tail -c 8 dump.rdb) '\0\0\0\0\0\0\0\0'");
}

script!(
    output_backup_copy_and_discard,
    r#"cp dump.rdb original; rdbfs mount --output new.rdb dump.rdb m; printf 1 > m/db0/counter; rdbfs unmount m
    cmp dump.rdb original; is "$(rdbfs get new.rdb counter)" 1
    exits 6 'already exists' rdbfs mount --output new.rdb dump.rdb m
    inode=$(stat -c %i dump.rdb); rdbfs mount --backup dump.rdb m; printf 2 > m/db0/counter; sync m; printf 3 > m/db0/counter; sync m
    is "$(stat -c %i dump.rdb.orig)" $inode; cmp dump.rdb.orig original
    printf 4 > m/db0/counter; rdbfs save --to copy.rdb m; rdbfs save --to copy.rdb m; exits 6 --force rdbfs save --to new.rdb m
    rdbfs save --force --to new.rdb m; is "$(fact dirty)" 1; rdbfs unmount --discard m
    is "$(for file in dump copy new; do rdbfs get $file.rdb counter; done)" 344
    exits 6 'dump.rdb.orig already exists' rdbfs mount --backup dump.rdb m"#
);

script!(
    a_save_keeps_owner_mode_acl_and_symlink,
    r#"mkdir real; mv dump.rdb real/; ln -s real/dump.rdb link.rdb; chown 1234:2345 real/dump.rdb; chmod 640 real/dump.rdb
    setfacl -m u:77:r real/dump.rdb; setfacl -d -m u:88:r real; before=$(getfacl -n real/dump.rdb)
    rdbfs mount link.rdb m; is "$(stat -c %u:%g m/db0/greeting)" 1234:2345; printf x > m/db0/greeting; rdbfs unmount m
    [[ -L link.rdb ]]; is "$(getfacl -n real/dump.rdb) $(rdbfs get link.rdb greeting)" "$before x""#
);

#[test]
fn a_full_disk_keeps_the_old_dump_and_the_edits() {
    Sandbox::new().sh_isolated(
        r#"mkdir disk; mount -t tmpfs -o size=256k none disk; cp dump.rdb disk/; rdbfs mount disk/dump.rdb m
        head -c 1M /dev/urandom > value; cp value m/db0/big
        refused 'No space left' 'sync m'; exits 3 'save --to' rdbfs save m; exits 3 'No space left' rdbfs unmount m
        refused busy "umount $PWD/m"; cmp disk/dump.rdb dump.rdb; is "$(ls -A disk)" dump.rdb; cmp value m/db0/big; says 'No space' fact last_save_error
        rdbfs save --to elsewhere.rdb m; rdbfs get elsewhere.rdb big | cmp - value
        mount -o remount,size=4m disk; sleep 0.6; rdbfs unmount m; rdbfs get disk/dump.rdb big | cmp - value"#,
    );
}

#[test]
fn a_directory_turned_read_only_leads_to_a_rescue_file() {
    for ending in ["kill -TERM $pid", "umount -l m"] {
        Sandbox::new().sh_isolated(&format!(
            r#"mkdir disk; cp dump.rdb disk/; trap 'chattr -i disk' EXIT; rdbfs mount disk/dump.rdb m; pid=$(fact pid)
            edit() {{ printf $2 > $1/db0/queue/1.5; rm $1/db0/queue/$3; mv $1/db0/$4 $1/db0/$5; echo 1 > $1/db0/scores/$2; }}
            cp dump.rdb expected.rdb; rdbfs mount expected.rdb n
            for dir in m n; do (cd $dir/db0; rm queue/0; printf a > queue/-1; printf b > queue/-2; sync .); done
            chattr +i disk
            for dir in m n; do edit $dir c 2 tags labels; (cd $dir/db0; rm events/1700000000000-0 greeting; printf 1 > new); done
            rdbfs unmount n; exits 3 'not permitted' rdbfs unmount m
            {ending}; gone $pid; ! mountpoint -q m || die 'still mounted'
            chattr -i disk; grep -q 'rdbfs recover' state/*.log
            says 'rdbfs recover' rdbfs mount disk/dump.rdb m; rdbfs unmount m
            eval "$(grep -o 'rdbfs recover [^`]*' <<<"$said")"; quietly rdbfs diff expected.rdb disk/dump.rdb
            quietly rdbfs mount disk/dump.rdb m"#
        ));
    }
}

script!(
    signals_and_a_lazy_unmount_save,
    r#"for ending in 'kill -TERM $pid' 'kill -HUP $pid' 'kill -INT $pid' 'umount -l m' 'fusermount3 -u m'; do
        rdbfs mount dump.rdb m; pid=$(fact pid); printf %s "$ending" > m/db0/greeting
        eval "$ending"; gone $pid; is "$(rdbfs get dump.rdb greeting)" "$ending"; [[ ! -e m ]]
    done
    rdbfs mount dump.rdb m; pid=$(fact pid); exec 3> m/db0/late; exits 3 busy rdbfs unmount m
    umount -l m; printf written >&3; exec 3>&-; gone $pid; is "$(rdbfs get dump.rdb late)" written"#
);

script!(
    plain_umount_waits_for_the_save,
    &format!("{SLOW}printf 1 > m/db0/k; umount -i $PWD/m && cp big.rdb.gz copy; is \"$(rdbfs get copy k)\" 1")
);

script!(
    a_replaced_dump_is_not_overwritten_without_force,
    r#"rdbfs mount dump.rdb m; printf ours > m/db0/greeting; cp "$CORPUS/redis-7.0-lru.rdb" theirs; cp theirs new; mv new dump.rdb
    holds m/db0/user:1/name Grace; refused 'Stale file handle' 'sync m'; exits 6 --force rdbfs unmount m; cmp dump.rdb theirs
    rdbfs save --force m; is "$(rdbfs get dump.rdb greeting) $(rdbfs get dump.rdb counter)" 'ours 41'"#
);

#[test]
fn a_dump_changed_in_place_gives_errors_and_the_edits_are_rescued() {
    for change in [
        "cat $CORPUS/redis-7.0-lru.rdb > dump.rdb",
        "truncate -s 50 dump.rdb",
        "sed s/world/earth/ original | dd of=dump.rdb conv=notrunc",
    ] {
        Sandbox::new().sh(&format!(
            r#"cp dump.rdb original; rdbfs mount dump.rdb m; printf Ada > m/db0/user:1/name; rm m/db0/counter; mv m/db0/tags m/db0/labels; printf n > m/db0/new
            sleep 0.02; {change}; cp dump.rdb theirs
            refused 'Input/output error' 'cat m/db0/greeting'; holds m/db0/new n
            exits nonzero 'rdbfs recover' rdbfs unmount --force m; cmp dump.rdb theirs; rdbfs unmount --discard m
            exits nonzero --dump rdbfs recover state/*.rescue; rdbfs recover --dump original state/*.rescue
            exits 1 '' rdbfs diff "$PROJECT/docs/sample.rdb" original; is "$(sort <<<"$said" | xargs)" '+ db0/labels + db0/new - db0/counter - db0/tags ~ db0/user:1/name'"#
        ));
    }
}

script!(
    touching_the_dump_does_no_harm,
    r#"rdbfs mount dump.rdb m; touch -d yesterday dump.rdb; holds m/db0/greeting 'Hello, world'"#
);

script!(
    a_dump_has_one_writable_mount,
    r#"rdbfs mount dump.rdb m; exits 6 "already mounted for writing at $PWD/m" rdbfs mount dump.rdb n
    printf x > m/db0/k; sync m; exits 6 'already mounted' rdbfs mount dump.rdb n; exits 6 'mounted for writing' rdbfs convert "$PROJECT/docs/sample.rdb" -o dump.rdb
    rdbfs mount -o ro dump.rdb n; holds n/db0/k x; rdbfs unmount m; rdbfs mount dump.rdb m"#
);

script!(
    a_panic_in_a_handler_rescues_the_edits,
    r#"RDBFS_TEST_PANIC=1 rdbfs mount dump.rdb m; printf kept > m/db0/greeting
    refused 'Input/output error' 'cat m/db0/panic'; holds m/db0/greeting kept; refused 'Read-only' 'printf x > m/db0/new'
    exits 6 'rdbfs recover' rdbfs unmount m; cmp dump.rdb "$PROJECT/docs/sample.rdb"
    rdbfs unmount --discard m; rdbfs recover state/*.rescue; is "$(rdbfs get dump.rdb greeting)" kept"#
);

script!(
    what_would_undo_an_edit_is_warned_of,
    r#"rdbfs mount dump.rdb m; touch appendonly.aof
    redis-server --port 0 --unixsocket "$PWD/socket" --save '' > /dev/null & trap "kill $!" EXIT; eventually '[[ -S socket ]]'
    printf x > m/db0/k; says "(pid $!) is running in $PWD" rdbfs unmount m; [[ $said == *'appendonly.aof lies beside'* ]]"#
);

script!(
    a_new_name_in_a_cluster_dump_is_warned_of,
    "redis-8.8-cluster.rdb",
    "rdbfs mount dump.rdb m; printf x > m/db0/new; says 'cluster node' rdbfs unmount m"
);

#[test]
fn a_replica_ends_with_an_edit_to_its_primarys_dump() {
    for release in Release::all() {
        let sandbox = Sandbox::new();
        let script = r#"ip link set lo up; mkdir primary replica
            start() { $server --dir $1 --bind 127.0.0.1 --unixsocket "$PWD/$1/socket" --save '' --repl-diskless-sync-delay 0 "${@:2}" > /dev/null & }
            ask() { redis-cli -s $1/socket "${@:2}" 2>&1; }
            start primary --port 7001; primary=$!; start replica --port 7002 --replicaof 127.0.0.1 7001
            eventually '[[ $(ask replica info) == *link_status:up* ]]'; ask primary set k old; eventually '[[ $(ask replica get k) == old ]]'
            ask primary shutdown save; wait $primary; grep -aq repl-id primary/dump.rdb
            rdbfs mount primary/dump.rdb m; printf new > m/db0/k; rdbfs unmount m
            start primary --port 7001; eventually '[[ $(ask replica get k) == new ]]'"#;
        sandbox.sh_isolated(&format!("server={}; {script}", release.program.display()));
    }
}

#[test]
fn files_of_every_released_format_still_open() {
    let sandbox = Sandbox::new();
    sandbox.sh(
        r#"cp "$PROJECT"/tests/released/* .; rdbfs recover --dump base.rdb version-1.rescue; quietly rdbfs diff base.rdb edited.rdb
        rdbfs convert version-1.jsonl -o imported.rdb; quietly rdbfs diff imported.rdb edited.rdb"#,
    );
}

script!(
    edits_that_were_saved_to_a_file_which_is_gone_are_unsaved_again,
    r#"cp dump.rdb original; rdbfs mount dump.rdb m; pid=$(fact pid); printf ours > m/db0/greeting; sync m
    rm dump.rdb; says saved rdbfs save m; cp original new; mv new dump.rdb; exits 6 replaced rdbfs unmount m
    kill $pid; gone $pid; rdbfs recover state/*.rescue; is "$(rdbfs get dump.rdb greeting)" ours"#
);

script!(
    a_rescue_holds_the_revert_of_a_saved_edit,
    r#"cp dump.rdb original; rdbfs mount dump.rdb m; pid=$(fact pid); rm m/db0/events/1700000000001-0 m/db0/greeting; sync m; rdbfs revert m
    cp dump.rdb new; mv new dump.rdb; kill $pid; gone $pid; rdbfs recover state/*.rescue; quietly rdbfs diff original dump.rdb"#
);
