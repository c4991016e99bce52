# shellcheck shell=bash
long=$(repeated k 300)
written "MSET foo 1 {foo}x 1 {}foo 1 123456789 1 \"a b\" 1 a/b 1 $long 1 .dot 1 \"\" 1 \"\\xff\\n\" 1
HSET h f needle
SELECT 1
SET foo 2"
is "$(rdbfs ls dump.rdb --slot 12182 | sort | xargs)" 'db0/foo db0/{foo}x db1/foo'
is "$(rdbfs ls dump.rdb --slot 0,12700-12739)" "$(rdbfs ls dump.rdb --key 123456789 --key '')"
for bad in 16384 5-4 x 1-; do exits 2 'from 0 to 16383' rdbfs ls dump.rdb --slot $bad; done

rdbfs ls dump.rdb > all
selects_all() { quietly cmp all <(rdbfs ls dump.rdb --keys-from - 2>&1); }
selects_all < all
rdbfs ls -l dump.rdb | selects_all
{ printf '\xef\xbb\xbf'; sed 's/$/\r/' all; } | selects_all
{ printf '\xff\xfe'; iconv -f utf8 -t utf16le all; } | selects_all
head -c -1 all | selects_all
mkdir -p 'two words/db0'
cp dump.rdb 'two words/db0/a b.rdb'
rdbfs ls -l 'two words' | selects_all
written PING empty.rdb
for flag in --values --json; do exiting 1 rdbfs diff $flag dump.rdb empty.rdb | selects_all; done
is "$(rdbfs grep needle dump.rdb | rdbfs ls dump.rdb --keys-from -)" db0/h
served dump.rdb $'EXPIRE "a b" 1000\nSAVE' later.rdb > /dev/null
is "$(exiting 1 rdbfs diff dump.rdb later.rdb | rdbfs ls dump.rdb --keys-from -)" 'db0/a b'
is "$(printf 'foo\na/b\n' | rdbfs ls dump.rdb --keys-from - | sort | xargs)" 'db0/a%2Fb db0/foo db1/foo'

exits 1 '' rdbfs ls dump.rdb --keys-from /dev/null
is "$said" ''
{ echo db1/foo; seq -f 'db0/absent:%.0f' 1000000; } > many
says 'lacks 1000000 keys of the list; the first is "absent:1" on line 2' rdbfs ls dump.rdb --keys-from many
exits 2 binary rdbfs ls dump.rdb --keys-from dump.rdb
exits 2 both rdbfs ls - --keys-from - < all
exits 3 missing rdbfs ls dump.rdb --keys-from missing

written 'MSET "    indented" 1 .rdbfs/x 1 plain 1' odd.rdb
is "$(served odd.rdb 'KEYS *' | rdbfs ls odd.rdb --keys-from - | wc -l)" 3
