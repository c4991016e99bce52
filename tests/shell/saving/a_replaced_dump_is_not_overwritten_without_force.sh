# shellcheck shell=bash
rdbfs mount dump.rdb m
printf ours > m/db0/greeting
cp "$CORPUS/redis-7.0-lru.rdb" theirs
cp theirs new
mv new dump.rdb
holds m/db0/user:1/name Grace
refused 'Stale file handle' 'sync m'
exits 6 --force rdbfs unmount m
cmp dump.rdb theirs

rdbfs save --force m
is "$(rdbfs get dump.rdb greeting)" ours
is "$(rdbfs get dump.rdb counter)" 41
