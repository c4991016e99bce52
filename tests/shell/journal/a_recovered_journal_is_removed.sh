# shellcheck shell=bash
rdbfs mount --log log dump.rdb m
printf hunter2 > m/db0/greeting
crash
journal=$(echo state/*.journal)
says 'lacks edits' rdbfs get dump.rdb greeting
exits 3 'No such file' rdbfs recover "${journal%.*}0.journal"
rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting hunter2'
is "$(names state)" ''
says 'nothing to recover' rdbfs recover dump.rdb
says 'nothing to recover' rdbfs recover "$journal"
exits 3 'No such file' rdbfs recover "elsewhere/${journal##*/}"
