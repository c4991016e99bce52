# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

einval=22 eio=5
shimmed SHIM_DIR_FSYNC=$einval rdbfs mount --backup -o journal=off dump.rdb m
printf 42 > m/db0/counter
rdbfs unmount m
judged dump.rdb dump.rdb.orig 'INCR counter'
shimmed SHIM_DIR_FSYNC=$einval rdbfs convert dump.rdb --force -o copy.rdb

exits 3 'cannot sync the directory' shimmed SHIM_DIR_FSYNC=$eio rdbfs convert dump.rdb --force -o copy.rdb
