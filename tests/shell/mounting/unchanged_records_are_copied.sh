# shellcheck shell=bash
use_dump redis-8.8-all.rdb
cp dump.rdb before.rdb
rdbfs mount dump.rdb m
printf 7 > m/db0/int:1
rdbfs unmount m
# One byte of the value, and the checksum.
[[ $(exiting 1 cmp -l before.rdb dump.rdb | wc -l) -le 9 ]]
exits 1 '~ db0/int:1' rdbfs diff before.rdb dump.rdb
