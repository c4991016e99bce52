# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

shimmed SHIM_MID_SAVE="touch -d yesterday $PWD/dump.rdb" rdbfs mount --backup -o journal=off dump.rdb m
printf 42 > m/db0/counter
rdbfs unmount m
[[ dump.rdb.orig -ot shim.so ]]
cmp dump.rdb.orig "$PROJECT/docs/sample.rdb"
judged dump.rdb dump.rdb.orig 'INCR counter'
