//! Streams, functions, modules, and the views.

use crate::editing::CLASSIC;
use crate::script;
use crate::support::{Release, Sandbox};

const STREAM: &str =
    "XADD s 1-5 a 1\nXADD s 2-0 a 2 a 3\nXADD s 3-0 b 4\nXGROUP CREATE s g 0\nXREADGROUP GROUP g c COUNT 2 STREAMS s >";

#[test]
fn stream_entries_are_added_and_removed_as_by_commands() {
    for release in Release::all() {
        let script = r#"is "$(names s)" '.stream .type 1-5 2-0 3-0'; holds s/2-0 '[["a","2"],["a","3"]]\n'
            is "$(jq -c '.groups[0] | [.last_delivered_id, [.pending[].id], .consumers[0].name]' s/.stream)" '["2-0",["1-5","2-0"],"c"]'
            rm s/1-5; printf '\xef\xbb\xbf{\r\n "n": 1.50,\r\n "raw": {"base64": "/w=="}\r\n}\r\n' > s/9-1; holds s/9-1 '{"n":"1.50","raw":{"base64":"/w=="}}\n'
            cp -r s copy; mkdir new; echo stream > new/.type; echo '{"k":"v"}' > new/5-0; mkdir empty; echo stream > empty/.type
            jq '.groups += [{name: "h", last_delivered_id: "5-0"}]' new/.stream | sponge new/.stream"#;
        let commands = "XDEL s 1-5\nXADD s 9-1 n 1.50 raw \"\\xff\"\nCOPY s copy\nXADD new 5-0 k v\nXGROUP CREATE new h 5-0\nXGROUP CREATE empty g 0 MKSTREAM\nXGROUP DESTROY empty g";
        release.judge(STREAM, "", script, commands);
    }
}

#[test]
fn stream_entries_are_changed_and_inserted() {
    for release in Release::all() {
        let setup = "XADD s 1-0 a 1\nXADD s 3-0 a 3";
        let script = r#"sed -i s/1/one/ s/1-0; echo '{"b":"2"}' > s/2-0; printf '{"big":"%s"}' "$(head -c 16378 /dev/zero | tr '\0' x)" > s/4-0
            refused 'Invalid argument' 'echo {} > s/5-0'; refused 'Invalid argument' 'echo "{a:1}" > s/5-0'; refused 'Invalid argument' 'echo "{\"a\":1}" > s/0-0'
            refused 'Invalid argument' "echo '{\"last_id\":\"2-0\"}' > s/.stream"
            refused 'Invalid argument' "echo '{\"groups\":[{\"name\":\"g\",\"pending\":[{\"id\":\"1-0\"}]}]}' > s/.stream"
            says 'has no owner' rdbfs status"#;
        release.judge(
            setup,
            "",
            script,
            &format!("DEL s\nXADD s 1-0 a one\nXADD s 2-0 b 2\nXADD s 3-0 a 3\nXADD s 4-0 big {}", "x".repeat(16_378)),
        );
    }
}

#[test]
fn functions_are_read_edited_added_and_removed() {
    let library = |name: &str, answer: u8| {
        format!("#!lua name={name}\\nredis.register_function('{name}', function() return {answer} end)")
    };
    let setup = format!("SET k v\nFUNCTION LOAD \"{}\"\nFUNCTION LOAD \"{}\"", library("one", 1), library("two", 2));
    let script = format!(
        r#"cd ../.rdbfs/functions; is "$(names .)" 'one two'; sed -i s/1/7/ one; rm two; printf "{}" > three
        refused 'Invalid argument' 'sed -i s/end/ned/ one'; refused 'Invalid argument' 'cp one misnamed'
        is "$(names .)" 'one three'; exits 6 'does not compile' rdbfs save"#,
        library("three", 3)
    );
    let commands = format!(
        "FUNCTION LOAD REPLACE \"{}\"\nFUNCTION DELETE two\nFUNCTION LOAD \"{}\"",
        library("one", 7),
        library("three", 3)
    );
    Release::all()
        .iter()
        .filter(|release| release.name != "redis-6.2")
        .for_each(|release| _ = release.judge(&setup, "", &script, &commands));
}

script!(
    what_the_version_cannot_hold_is_refused,
    "redis-6.2-all.rdb",
    r#"rdbfs mount dump.rdb m; cd m/db0; field=$(ls hash:small | head -1)
    refused 'Invalid argument' "setfattr -n user.rdb.expires -v +1h hash:small/$field"
    mkdir a; refused 'Invalid argument' 'echo array > a/.type'
    refused 'Invalid argument' "printf '#!lua name=f\nredis.register_function()' | dd status=none of=../.rdbfs/functions/f"
    refused 'Invalid argument' "echo '{\"type\":\"hash\",\"value\":{\"f\":1},\"field_expires\":{\"f\":5}}' > .json/h"
    says 'REDIS0009 cannot hold the expiry of a field' rdbfs status; [[ $said == *'cannot hold the type array'* && $said == *'cannot hold functions'* ]]"#
);

script!(
    the_read_only_views,
    r#"rdbfs mount dump.rdb m; cd m/db0
    holds .type/scores 'zset\n'; holds .text/scores 'bob=7\nalice=12.5\n'; holds .text/queue 'resize-image\nsend-email\nrebuild-index\n'
    printf 'x\ny%%' > user:1/a=b; says 'a%3Db=x%0Ay%25' cat .text/user:1
    is "$(names .by-type/string) $(readlink .by-type/set/tags) $(cat .by-type/hash/user:1/name)" 'counter greeting session:42 ../../tags Grace'
    is "$(names .expires)" session:42; holds .expires/session:42 '2100-01-01T00:00:00.000Z\n'
    is "$(getfattr --only-values -n user.rdb.expires session:42)" 2100-01-01T00:00:00.000Z
    holds .json/session:42 '{"db":0,"key":"session:42","type":"string","expires":4102444800000,"value":"c2VjcmV0"}\n'
    refused 'Permission denied' 'echo x > .text/queue'; refused 'Permission denied' 'rm .type/queue'
    says 'db0: 8 keys, 1 with an expiry' cat ../.rdbfs/info; says 'dirty:    1 edit' cat ../.rdbfs/status
    for key in a a: a:b a::b; do printf "[$key]" > $key; done
    is "$(find .tree/a -type l | sort | xargs cat)" '[a:][a::b][a][a:b]'; holds .tree/user/1/name Grace; holds .tree/a/%self '[a]'
    is "$(find .tree -type l | wc -l)" 12; rm a:*; holds .tree/a '[a]'"#
);

script!(
    another_separator_splits_the_tree,
    "rdbfs mount -o separator=ee dump.rdb m; holds m/db0/.tree/gr/ting 'Hello, world'"
);

#[test]
fn a_change_through_one_path_shows_at_once_through_every_other() {
    let script = r#"cat greeting user:1/name .json/greeting .text/user:1 > /dev/null; ls -l user:1 tags > /dev/null
        printf '\xef\xbb\xbf{\r\n  "value": 12,\r\n  "Type": "STRING",\r\n  "expires": "2100-01-01 01:00:00+01:00"\r\n}\r\n' > .json/greeting
        holds greeting 12; is "$(stat -c %s greeting)" 2; holds .expires/greeting '2100-01-01T00:00:00.000Z\n'
        sed -i s/Grace/Ada/ .json/user:1; holds user:1/name Ada; says name=Ada cat .text/user:1
        printf Eve > user:1/name; says '"name":"Eve"' cat .json/user:1
        echo '{"type":"string","value":"now a string"}' > .json/tags; holds tags 'now a string'; holds .type/tags 'string\n'
        cat .dump/queue > .dump/counter; holds counter/1 b; is "$(names .by-type/list)" 'counter queue'
        vim -u NONE -i NONE -N -es -c 'set backupskip= backupcopy=no' -c s/12.5/13/ -c wq .json/scores; holds scores/alice '13\n'
        setfattr -n user.rdb.expires -v @4102444805000 counter; sed -i s/05/06/ .expires/counter; rm .expires/queue; rm .json/ttl
        refused 'Invalid argument' "echo '{\"type\":\"string\",\"value\":\"v\",\"expire\":5}' > .json/greeting"
        refused 'Invalid argument' "echo '{\"type\":\"set\",\"value\":[1,\"1\"]}' > .json/greeting"
        refused 'Invalid argument' 'echo 2100-01-01 00:00 > .expires/greeting'; refused 'No such file' 'echo +1h > .expires/absent'
        says '"expire" is unknown' rdbfs status; [[ $said == *'is there twice'* && $said == *'no time zone'* ]]"#;
    let commands = "SET greeting 12 PXAT 4102444800000\nHSET user:1 name Eve\nSET tags \"now a string\"\nCOPY queue counter REPLACE
        PEXPIREAT counter 4102444806000\nPERSIST queue\nZADD scores 13 alice\nDEL ttl";
    Release::debian().judge(CLASSIC, "", script, commands);
}

script!(
    a_module_value_is_opaque_but_passes_through,
    "redis-7.2-module.rdb",
    r#"cp dump.rdb before.rdb; rdbfs mount dump.rdb m; cd m/db0; key=$(ls .by-type/module | head -1)
    says 'rdbfs module value: demo-Ty_9 encver 5' head -1 $key; says '"module":"demo-Ty_9"' cat .json/$key
    cp .json/$key .json/a; cp .dump/$key .dump/b; cp $key c; for copy in a b c; do cmp .dump/$key .dump/$copy; done
    refused 'Invalid argument' "echo x | dd status=none conv=fsync of=$key"
    mv c d; rm a b; cd ../..; rdbfs unmount m
    exits 1 '+ db0/d' rdbfs diff before.rdb dump.rdb; is "$said" '+ db0/d'; is "$(rdbfs info dump.rdb | grep -c 'module aux')" 2"#
);

#[test]
fn json_documents_are_edited_and_copied() {
    let sandbox = Sandbox::new();
    sandbox.sh(r#"rdbfs mount dump.rdb m; cd m/db0
        echo '{"type":"json","value":{"a": [1, 2.50, 12345678901234567890], "s": "x y"}}' > .json/doc
        holds doc '{"a":[1,2.50,12345678901234567890],"s":"x y"}\n'; holds .type/doc 'json\n'
        sed -i 's/x y/z/' doc; holds .type/doc 'json\n'; refused 'Invalid argument' 'echo "{oops" > doc'; refused 'Invalid argument' 'sed -i s/}// doc'
        printf '\xef\xbb\xbf{\r\n "b": null\r\n}\r\n' > doc; holds doc '{"b":null}\n'; rm -f sed*
        mkdir ../db1 ../db2 ../db3; cp -a doc ../db1/; tar --xattrs -c doc | tar -C ../db2 --xattrs -x; rsync -aX doc ../db3/
        is "$(cat ../db?/.type/doc | xargs) $(cat ../db?/doc | uniq)" 'json json json json {"b":null}'
        cd ../..; rdbfs unmount m; is "$(rdbfs get --dump dump.rdb doc | head -c 23 | od -An -tx1 | xargs)" '07 81 45 e2 52 38 df 91 2c 03 05 0a 7b 22 62 22 3a 6e 75 6c 6c 7d 00'"#);
}

script!(
    a_name_in_a_view_always_means_the_key_of_that_name,
    r#"rdbfs mount dump.rdb m; cd m/db0
    sed s/Hello/Edited/ .json/greeting > t; mv t .json/greeting; mv greeting old; echo '{"type":"string","value":"new"}' > .json/greeting
    holds old 'Edited, world'; holds greeting new
    echo @4102444800000 > t; mv t .expires/counter; mv counter moved; printf 1 > counter; echo +5s > .expires/counter; says 2100 cat .expires/moved"#
);

script!(
    json_may_arrive_a_byte_at_a_time,
    r#"rdbfs mount dump.rdb m
    echo '{"type":"zset","expires":null,"value":{"é\u00e9":-1.5e+3}}' | dd bs=1 status=none of=m/db0/.json/z; holds m/db0/z/éé '-1500\n'"#
);
