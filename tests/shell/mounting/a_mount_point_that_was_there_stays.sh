# shellcheck shell=bash
mkdir m
rdbfs mount dump.rdb m
printf 42 > m/db0/counter
rdbfs unmount m
[[ -d m ]]
judged dump.rdb "$PROJECT/docs/sample.rdb" 'INCR counter'
