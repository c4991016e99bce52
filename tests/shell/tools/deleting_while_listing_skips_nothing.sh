# shellcheck shell=bash
{
  jq -nc 'range(20000) | {key: "k\(.)", type: "string", value: "v"}'
  jq -nc '{key: "z", type: "zset", value: ([range(20000) | {key: "m\(.)", value: (. % 7)}] | from_entries)}'
} | rdbfs convert - -o many.rdb
rdbfs mount many.rdb m
echo 3.5 > m/db0/z/new
echo 9 > m/db0/z/m0

# Each of these is given its listing in another way.
is "$(du -s --inodes m/db0 | cut -f1)" 40004
ls -f m/db0 > plain
is "$(wc -l < plain)" 20003
ls -l m/db0/z > long
is "$(wc -l < long)" 20002

python3 -c 'import os; [os.unlink(entry.path) for entry in os.scandir("m/db0/z")]'
quietly names m/db0/z
find m/db0 -mindepth 1 -delete
quietly names m/db0
rdbfs unmount m
quietly rdbfs ls many.rdb
