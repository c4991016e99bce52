//! The commands that read a dump without a mount.

use crate::script;
use crate::support::described::assert_same;
use crate::support::{Release, Sandbox};

script!(
    info_ls_and_get,
    r#"says 'db0: 8 keys, 1 with an expiry' rdbfs info dump.rdb; is "$(rdbfs info --json --type hash dump.rdb | jq -c '[.keys, .dbs[0].types]')" '[1,{"hash":1}]'
    is "$(rdbfs ls dump.rdb --key 's*' --type string,set)" db0/session:42; exits 1 '' rdbfs ls dump.rdb --db 1; exits 1 '' rdbfs ls --expired dump.rdb
    is "$(rdbfs ls -l dump.rdb --key session:42 | xargs)" 'string 30 2100-01-01T00:00:00.000Z db0/session:42'
    holds <(rdbfs get dump.rdb greeting) 'Hello, world'; holds <(rdbfs get dump.rdb db0/queue/1) send-email; holds <(rdbfs get dump.rdb scores bob) '7\n'
    exits 1 'no such key' rdbfs get dump.rdb absent; exits 1 'no such' rdbfs get dump.rdb user:1 absent
    for pack in cat gzip zstd; do
        is "$($pack < dump.rdb | rdbfs get - counter)" 41; $pack < dump.rdb > packed
        for command in info ls check report export 'grep a'; do says '' rdbfs $command packed; $pack < dump.rdb | rdbfs $command - > /dev/null; done
        $pack < dump.rdb | rdbfs diff dump.rdb -
    done"#
);

script!(
    printed_paths_work_on_a_mount,
    "redis-8.8-all.rdb",
    r#"rdbfs mount -o ro dump.rdb m; rdbfs ls dump.rdb > keys; rdbfs grep . dump.rdb > matches
    cat keys matches | (cd m; xargs -d '\n' stat > /dev/null); [[ $(wc -l < matches) -gt 3000 ]]
    diff <(sort keys) <(cd m; find db* -mindepth 1 -maxdepth 1 | sort)
    while IFS= read -r key; do [[ -d m/$key ]] || rdbfs get dump.rdb "$key" | cmp - "m/$key"; done < keys"#
);

#[test]
fn grep_looks_inside_compressed_values() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    let filler = "ab".repeat(200);
    server.run(&format!(
        "SET s {filler}needle\nHSET h f {filler}needle needle v other v\nSADD set {filler}needle\nRPUSH l a needle\nXADD x 1-0 k needle\nSET needle v\nSET no hay
        SETRANGE big 3000000 end\nSETRANGE big 524285 needle"
    ));
    server.save_to(&sandbox.path("dump.rdb"));
    sandbox.sh(r#"is "$(rdbfs grep needle dump.rdb | cut -c1-12 | sort | xargs)" 'db0/big db0/h/f db0/h/needle db0/l/1 db0/needle db0/s db0/set/abab db0/x/1-0'
        is "$(rdbfs grep -il NEEDLE dump.rdb --type hash) $(rdbfs grep dump.rdb 'end$')" 'db0/h db0/big'
        exits 1 '' rdbfs grep -F 'n.edle' dump.rdb; exits 1 '' rdbfs grep '\x00$' dump.rdb; exits 2 -F rdbfs grep '(' dump.rdb"#);
}

script!(
    check_names_what_a_server_would_not_load,
    r#"says 'ok: REDIS0010, 8 keys, checksum verified' rdbfs check dump.rdb; says 'redis-7.2 will load it' rdbfs check --for redis-7.2 dump.rdb
    exits 6 'does not read the format REDIS0010' rdbfs check --for redis-6.2 dump.rdb; exits 2 'redis-2.6' rdbfs check --for memcached dump.rdb
    exits 6 back-length rdbfs check --for redis-8.8 "$CORPUS/redis-7.2-backlen.rdb"; exits 6 'databases 1000' rdbfs check --for redis-7.2 "$CORPUS/redis-7.2-db999.rdb"
    exits 6 'module demo-Ty_9' rdbfs check --for redis-7.2 "$CORPUS/redis-7.2-module.rdb""#
);

script!(
    report_in_three_forms,
    r#"jq -nc '(range(50) | {key: "user:\(.):name", type: "string", value: "v", expires: (now * 1000 + 7200000 | floor)}),
        {key: "<script>alert(1)</script>\"&:x", type: "hash", value: {small: "v", "<b>": ([range(300) | tostring] | join("-"))}}' | rdbfs convert - --no-compression -o r.rdb
    rdbfs report --format json r.rdb > json
    is "$(jq -c '[.keys, .biggest[0].elements, .biggest[0].biggest_element, .by_prefix[0].name, .by_prefix[0].keys, [.by_expiry[].name]]' json)" \
        '[51,2,{"name":"<b>","bytes":1092},"user:*:",50,["within a day","never"]]'
    is "$(jq '[.by_prefix, .by_type, .by_expiry | map(.bytes) | add] + [.bytes] | unique | length' json)" 1
    is "$(jq .bytes json)" "$(rdbfs ls -l r.rdb | awk '{sum += $2} END {print sum}')"
    says 'bytes in the uncompressed RDB file' rdbfs report r.rdb; rdbfs report --format html r.rdb > page
    is "$(grep -cE '<script|https?:' page) $(grep -c '^<div title' page)" '0 2'; grep -q '&lt;script&gt;' page"#
);

script!(
    csv_is_a_row_of_facts_per_key,
    r#"echo '{"key":"=cmd(),\"x\"","type":"list","value":[1,2],"expires":0,"freq":9}' | rdbfs convert - -o c.rdb
    holds <(rdbfs export --format csv c.rdb) 'db,key,type,stored_bytes,elements,expires,idle,freq\n0,"%3Dcmd(),""x""",list,28,2,1970-01-01T00:00:00.000Z,,9\n'"#
);

#[test]
fn a_resp_export_replaces_each_key_on_a_server() {
    for release in Release::all() {
        let sandbox = Sandbox::with(format!("{}-all.rdb", release.name.replace("redis-8.0", "redis-7.4")));
        let mut server = release.start();
        server.run("RPUSH list:small stale\nSET hash:small wrong-type\nSET str:plain v EX 1000");
        sandbox.sh(&format!(
            "rdbfs export --format resp dump.rdb | says 'errors: 0' redis-cli -s {} --pipe",
            server.socket.display()
        ));
        assert_same(&server.data(), &release.load(&sandbox.path("dump.rdb")).data(), &release.name);
    }
}

script!(
    diff_is_by_content_down_to_elements,
    r#"quietly rdbfs diff "$CORPUS/redis-8.8-all.rdb" "$CORPUS/redis-8.8-all.rdb"
    quietly rdbfs diff --type string,list,set,zset --key '[ilsz]*' "$CORPUS/redis-6.2-all.rdb" "$CORPUS/valkey-9.1-all.rdb"
    cp dump.rdb new.rdb; rdbfs mount new.rdb m; cd m/db0
    printf x > queue/0.5; rm tags/red greeting; echo 8 > scores/bob; printf 1 > user:1/age; rm .expires/session:42; rm counter; mkdir counter; touch counter/f n
    jq '.groups = []' events/.stream | sponge events/.stream; cd ../..; rdbfs unmount m
    exits 1 '' rdbfs diff dump.rdb new.rdb
    is "$(sort -k2 <<<"$said" | xargs)" '~ db0/counter type string -> hash ~ db0/events/.stream - db0/greeting + db0/n + db0/queue/1 ~ db0/scores/bob ~ db0/session:42 expiry 2100-01-01T00:00:00.000Z -> never - db0/tags/red + db0/user:1/age'"#
);

script!(
    a_closed_pipe_ends_quietly_and_help_has_examples,
    "redis-8.8-all.rdb",
    r#"for command in export 'export --format resp' 'grep .' ls report info 'convert -o -'; do
        quietly bash -o pipefail -c "(sleep 0.1; rdbfs $command dump.rdb) | true"; done
    exits 3 'No space left' bash -c 'rdbfs export dump.rdb > /dev/full'
    for command in '' $(rdbfs --help | awk '/^  [a-z-]+  / && $1 != "help" && $1 != "rdbfs" {print $1}'); do says Examples: rdbfs $command --help; done
    exits 2 'similar subcommand' rdbfs chek dump.rdb; says _rdbfs rdbfs completions bash"#
);

script!(
    an_export_of_a_damaged_dump_cannot_pass_for_a_whole_one,
    r#"head -c 300 dump.rdb > cut.rdb; exits 5 truncated bash -c 'rdbfs export cut.rdb > part.jsonl'; exits 5 'not valid JSON' rdbfs convert part.jsonl -o out.rdb"#
);

#[test]
fn a_resp_export_never_deletes_a_key_that_it_cannot_replace() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run("SET old live\nSET doc live");
    sandbox.sh(&format!(
        r#"echo '{{"key":"old","type":"string","expires":1,"value":"v"}} {{"key":"doc","type":"json","value":1}}' | rdbfs convert - -o dump.rdb
        says 'left out 1 key that expired' bash -c 'rdbfs export --format resp dump.rdb > commands'
        exits 1 'errors: 1' redis-cli -s {} --pipe < commands; exits 1 'no key matches' rdbfs export --key db0/old dump.rdb"#,
        server.socket.display()
    ));
    assert_eq!(["GET old", "GET doc"].map(|command| server.ask(command).text()), ["live", "live"]);
}

#[test]
fn a_stream_too_large_to_restore_goes_entry_by_entry() {
    let (sandbox, mut original, mut copy) = (Sandbox::new(), Release::debian().start(), Release::debian().start());
    original.run("XADD s 1-5 a 1\nXADD s 2-0 a 2 b 3\nXADD s 3-0 a 4\nXADD s 4-0 a 5\nXDEL s 4-0\nXGROUP CREATE s g 0\nXREADGROUP GROUP g c COUNT 2 STREAMS s >");
    original.save_to(&sandbox.path("dump.rdb"));
    let (input, mut commands) = (rdbfs::snapshot::input::Input::open(&sandbox.path("dump.rdb")).unwrap(), Vec::new());
    let mut writer = rdbfs::text::resp::RespWriter::new(&mut commands, input.format().unwrap());
    writer.max_restore = 0;
    let write = |walker: &mut rdbfs::rdb::Walker| {
        let (head, mut value) = walker.value();
        writer.key(head, &mut value).map(|()| true)
    };
    rdbfs::batch::walk_keys(&input, &Default::default(), write).unwrap();
    std::fs::write(sandbox.path("commands"), commands).unwrap();
    sandbox.sh(&format!(
        "! grep -q RESTORE commands || die restored; says 'errors: 0' redis-cli -s {} --pipe < commands",
        copy.socket.display()
    ));
    for question in ["XRANGE s - +", "XINFO GROUPS s", "XPENDING s g"] {
        assert_eq!(copy.ask(question), original.ask(question));
    }
}

script!(
    grep_also_reads_libraries_and_groups,
    r#"is "$(rdbfs grep audit dump.rdb)" db0/events/.stream; is "$(rdbfs grep name=lib1 "$CORPUS/redis-7.0-all.rdb")" .rdbfs/functions/lib1"#
);

script!(
    check_finds_damage_in_every_stripe_once,
    r#"jq -nc 'range(40000) | {key: "k\(.)", type: "hash", value: {"aa\(.)": "x", "bb\(.)": ("y" * 70)}}' | rdbfs convert - --no-compression --no-checksum -o d.rdb
    LC_ALL=C sed -i -E 's/bb([0-9]?7000@)/aa\1/g' d.rdb
    exits 5 '4 problems in 40000 keys' rdbfs check d.rdb; is "$(grep -o 'key "k[0-9]*' <<<"$said" | cut -c7- | xargs)" '7000 17000 27000 37000'"#
);
