# shellcheck shell=bash
source "$PROJECT/tests/support/slow_save.sh"
printf 1 > m/db0/k
says 'saving' script -qec 'rdbfs save m' /dev/null
printf 2 > m/db0/k
is "$(rdbfs save m 2>&1)" "saved $PWD/big.rdb.gz"

# The one who waits can be killed, and the save goes on.
printf 3 > m/db0/k
sync m/db0/k &
mid_save
kill $!
wait $! || true
is "$(fact saving)" true
rdbfs unmount m
is "$(rdbfs get big.rdb.gz k)" 3
