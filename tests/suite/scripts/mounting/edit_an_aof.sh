# shellcheck shell=bash
mv dump.rdb appendonly.aof
rdbfs mount --output edited.rdb appendonly.aof m
printf x > m/db0/new
rdbfs unmount m
cmp appendonly.aof "$CORPUS/redis-6.2-preamble.aof"
