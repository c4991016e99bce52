# shellcheck shell=bash
RDBFS_TEST_PANIC=1 rdbfs mount dump.rdb m
printf kept > m/db0/greeting
refused 'Input/output error' 'cat m/db0/panic'
holds m/db0/greeting kept
refused 'Read-only' 'printf x > m/db0/new'
exits 6 'rdbfs recover' rdbfs unmount m
cmp dump.rdb "$PROJECT/docs/sample.rdb"
rdbfs unmount --discard m
rdbfs recover state/*.rescue
is "$(rdbfs get dump.rdb greeting)" kept
