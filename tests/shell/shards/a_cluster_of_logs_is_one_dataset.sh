# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
for node in 0 1; do
  written "MSET kept$node old changed$node old"
  log_of "#TS:4000000100
SET changed$node new
#TS:4000000200
FLUSHALL
SET last$node 1" c/$node/appendonlydir
done
is "$(rdbfs ls c 2>&1 | sort | xargs)" 'db0/last0 db0/last1'
before=(--before "$(date -u -d @4000000200 +%FT%TZ)")
written 'MSET kept0 old kept1 old changed0 new changed1 new' expected.rdb
quietly rdbfs diff "${before[@]}" c expected.rdb
is "$(rdbfs get "${before[@]}" c changed1 2>&1) $(rdbfs info --json "${before[@]}" c | jq -c '[.keys, .shards[].keys]')" 'new [4,2,2]'
rdbfs convert "${before[@]}" c -o all.rdb 2> /dev/null
judged all.rdb expected.rdb
says 'ok: 2 shards, 4 files, 6 commands' rdbfs check c
rdbfs mount "${before[@]}" c m 2> /dev/null
is "$(names m/db0)" 'changed0 changed1 kept0 kept1'
is "$(getfattr --only-values -n user.rdb.shard m/db0/kept1)" 1/appendonlydir

exits 2 'that of one AOF' rdbfs ls --skip 2 c
exits 2 'several shards' rdbfs log c
resp <<< 'SET last0 2' >> c/1/appendonlydir/a.aof.1.incr.aof
exits 6 'db0/last0: 0/appendonlydir and 1/appendonlydir' rdbfs ls c
exits 6 'more than one shard' rdbfs get c last0
mkdir c/2
written 'SET other 1' c/2/dump.rdb
exits 2 'some shards have none' rdbfs ls "${before[@]}" c
