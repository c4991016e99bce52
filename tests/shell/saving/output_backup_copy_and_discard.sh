# shellcheck shell=bash
cp dump.rdb original
rdbfs mount --output new.rdb dump.rdb m
printf 1 > m/db0/counter
rdbfs unmount m
cmp dump.rdb original
is "$(rdbfs get new.rdb counter)" 1
exits 6 'already exists' rdbfs mount --output new.rdb dump.rdb m

inode=$(stat -c %i dump.rdb)
rdbfs mount --backup dump.rdb m
printf 2 > m/db0/counter
sync m
printf 3 > m/db0/counter
sync m
is "$(stat -c %i dump.rdb.orig)" "$inode"
cmp dump.rdb.orig original

# A mount replaces its own copy, but another file only by force.
printf 4 > m/db0/counter
rdbfs save --to copy.rdb m
rdbfs save --to copy.rdb m
exits 6 --force rdbfs save --to new.rdb m
rdbfs save --force --to new.rdb m
is "$(fact dirty)" 1
rdbfs unmount --discard m
is "$(rdbfs get dump.rdb counter)" 3
is "$(rdbfs get copy.rdb counter)" 4
is "$(rdbfs get new.rdb counter)" 4

exits 6 'dump.rdb.orig already exists' rdbfs mount --backup dump.rdb m
