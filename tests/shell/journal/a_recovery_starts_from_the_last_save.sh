# shellcheck shell=bash
rdbfs mount dump.rdb m
rm m/db0/queue/0
sync m
rm m/db0/queue/1
crash
cp -a state state.before

rdbfs recover dump.rdb
as_sample dump.rdb $'LPOP queue\nLPOP queue'

# The original put back gets the saved edits too.
rm -r state
cp -a state.before state
cp "$PROJECT/docs/sample.rdb" dump.rdb
rdbfs recover dump.rdb
as_sample dump.rdb $'LPOP queue\nLPOP queue'

# A crash with everything saved leaves nothing to tell.
rdbfs mount dump.rdb m
printf saved > m/db0/greeting
sync m
crash
quietly rdbfs mount dump.rdb m
is "$(find state -name '*.journal' -o -name '*.rescue')" ''
