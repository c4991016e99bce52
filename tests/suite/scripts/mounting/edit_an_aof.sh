# shellcheck shell=bash
mv dump.rdb appendonly.aof
says 'replays them' rdbfs mount appendonly.aof m
printf x > m/db0/new
says 'replays them' rdbfs unmount m
