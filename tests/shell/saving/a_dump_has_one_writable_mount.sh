# shellcheck shell=bash
rdbfs mount dump.rdb m
exits 6 "already mounted for writing at $PWD/m" rdbfs mount dump.rdb n
# A save puts a new file in the dump's place, which must be locked too.
printf x > m/db0/k
sync m
exits 6 'already mounted' rdbfs mount dump.rdb n
exits 6 'mounted for writing' rdbfs convert "$PROJECT/docs/sample.rdb" --force -o dump.rdb
rdbfs mount -o ro dump.rdb n
holds n/db0/k x
rdbfs unmount m
rdbfs mount dump.rdb m
