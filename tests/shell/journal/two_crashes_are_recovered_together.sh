# shellcheck shell=bash
rdbfs mount dump.rdb m
printf first > m/db0/greeting
printf first > m/db0/a
crash
rdbfs mount dump.rdb m
printf second > m/db0/greeting
printf second > m/db0/user:1/name
crash
rdbfs recover dump.rdb
as_sample dump.rdb $'SET a first\nSET greeting second\nHSET user:1 name second'
