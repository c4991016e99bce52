# shellcheck shell=bash
mkdir shards
written $'SET both one\nSET a 1\nSELECT 1\nSET other-db 1' shards/a.rdb
written $'SET both two\nSET b 1\nSET other-db 0' shards/b.rdb
for command in ls 'grep one' export 'export --format resp' report 'diff shards'; do
  # shellcheck disable=SC2086 # It is several words.
  exits 6 'db0/both: a.rdb and b.rdb' rdbfs $command shards
done
is "$(exiting 6 rdbfs ls shards 2> /dev/null | wc -l)" 6
is "$(rdbfs ls shards --key '[ab]' 2>&1 | xargs)" 'db0/a db0/b'
exits 5 'db0/both: a.rdb and b.rdb' rdbfs check shards
exits 6 'a.rdb and b.rdb' rdbfs get shards both
exits 6 'a.rdb and b.rdb' rdbfs get shards --key 'bo*'
is "$(rdbfs get shards other-db)" 0
exits 6 '~ db0/both' rdbfs diff shards/a.rdb shards
exits 6 db0/both rdbfs convert shards -o all.rdb
rdbfs convert shards --on-clash last -o all.rdb 2> /dev/null
is "$(served all.rdb 'GET both')" two

rdbfs mount shards m
ls -l m/db0 > /dev/null 2>&1 || true
exits 1 'Input/output error' cat m/db0/both
exits 1 'Input/output error' cat m/db0/.json/both
says 'is in two shards, a.rdb and b.rdb' rdbfs status m
holds m/db0/b 1
