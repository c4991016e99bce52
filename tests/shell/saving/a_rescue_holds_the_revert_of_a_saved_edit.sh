# shellcheck shell=bash
cp dump.rdb original
rdbfs mount dump.rdb m
pid=$(fact pid)
rm m/db0/events/1700000000001-0 m/db0/greeting
sync m
rdbfs revert m
# With the dump replaced, the last save is refused.
cp dump.rdb new
mv new dump.rdb
kill "$pid"
gone "$pid"
rdbfs recover state/*.rescue
quietly rdbfs diff original dump.rdb
