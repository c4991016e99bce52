# shellcheck shell=bash
jq -nc '{key: "l", type: "list", value: [range(1000000)]}' | rdbfs convert - -o long.rdb
rdbfs mount long.rdb m
: > m/db0/l/-1
rdbfs unmount m
is "$(rdbfs get long.rdb l 1)" 0
