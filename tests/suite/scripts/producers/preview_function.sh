# shellcheck shell=bash
rdbfs mount dump.rdb m
holds m/db0/.expires/k '2100-01-01T00:00:00.000Z\n'
printf w > m/db0/k
rdbfs unmount m
grep -aq LUA dump.rdb
grep -aq place dump.rdb
