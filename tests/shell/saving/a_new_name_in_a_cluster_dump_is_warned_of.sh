# shellcheck shell=bash
use_dump redis-8.8-cluster.rdb
rdbfs mount dump.rdb m
printf x > m/db0/new
says 'cluster node' rdbfs unmount m
