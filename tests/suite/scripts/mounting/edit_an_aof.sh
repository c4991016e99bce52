# shellcheck shell=bash
mv dump.rdb appendonly.aof
says 'replays them' rdbfs mount appendonly.aof m
# shellcheck disable=SC2154
is "$(grep -c 'this is an AOF' <<< "$said")" 1
printf x > m/db0/new
says 'replays them' rdbfs unmount m
