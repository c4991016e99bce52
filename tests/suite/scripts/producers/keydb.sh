# shellcheck shell=bash
rdbfs mount dump.rdb m
is "$(names m/db0)" 'a b c job'
is "$(cat m/db0/.type/job)" module
rm -r m/db0/a
mkdir m/db1
mv m/db0/b m/db1/moved
touch m/db0/c/n
rdbfs unmount m
is "$(grep -aoE 'repl-|stamp-.|41024448000..|job|moved' dump.rdb | xargs)" 'stamp-c 4102444800099 job stamp-b moved 4102444800098'
exits 6 'the expiry of a field or member' rdbfs convert dump.rdb --to redis-7.0 -o out.rdb
