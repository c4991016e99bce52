# shellcheck shell=bash
use_dump redis-7.2-db999.rdb
rdbfs mount dump.rdb m
mkdir -p m/db0
mv m/db999/* m/db0/
rdbfs unmount m
says 'will load it' rdbfs check --for redis-7.2 dump.rdb
