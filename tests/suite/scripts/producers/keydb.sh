# shellcheck shell=bash
rdbfs mount dump.rdb m
is "$(names m/db0)" 'a b c job'
is "$(cat m/db0/.type/job)" module
rm -r m/db0/a
mkdir m/db1
mv m/db0/b m/db1/moved
touch m/db0/c/n
rdbfs unmount m
is "$(grep -aoE 'repl-|stamp-.|when-.|job|moved' dump.rdb | xargs)" 'stamp-c when-c job stamp-b moved when-b'
exits 6 "KeyDB's expiries" rdbfs convert dump.rdb --to redis-7.0 -o out.rdb
