# shellcheck shell=bash
rdbfs mount -o ro dump.rdb m
rdbfs mount -o ro dump.rdb n
refused 'Read-only file system' 'echo x > m/db0/greeting'
holds m/db0/greeting 'Hello, world'
quietly diff -r m n
says 'read-only' cat m/.rdbfs/status
sync m
rdbfs unmount m
cmp dump.rdb "$PROJECT/docs/sample.rdb"
