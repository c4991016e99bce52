# shellcheck shell=bash
RUST_LOG=rdbfs=info rdbfs mount -f dump.rdb m 2> log &
pid=$!
eventually '[[ -e m/db0 ]]'
is "$(fact pid)" "$pid"
printf new > m/db0/greeting
kill -INT "$pid"
wait "$pid"
grep -q 'INFO.*saved' log
is "$(rdbfs get dump.rdb greeting)" new
not_mounted m
