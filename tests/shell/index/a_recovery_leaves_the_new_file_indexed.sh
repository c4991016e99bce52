# shellcheck shell=bash
rdbfs index dump.rdb
rdbfs mount dump.rdb m
printf new > m/db0/greeting
crash
rdbfs recover dump.rdb
says '' rdbfs get dump.rdb greeting
# shellcheck disable=SC2154
is "$said" new
is "$(rdbfs info --json dump.rdb | jq .from_index)" true
is "$(rdbfs info --json --no-index dump.rdb | jq .from_index)" false
