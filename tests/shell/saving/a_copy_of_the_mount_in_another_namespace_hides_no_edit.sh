# shellcheck shell=bash
# isolated
# with_copy: mounts the dump, edits it, and has a new mount namespace copy the mount.
with_copy() {
  rdbfs mount dump.rdb m
  printf %s "$1" > m/db0/greeting
  unshare --mount --propagation private sleep 60 > /dev/null 2>&1 &
  holder=$!
  eventually "[[ \$(cat /proc/$holder/comm) == sleep ]]"
}

with_copy edited
pid=$(fact pid)
fusermount3 -u m
is "$(rdbfs get dump.rdb greeting 2>&1)" edited
kill $holder
gone "$pid"

with_copy discarded
pid=$(fact pid)
rdbfs unmount --discard m
is "$(rdbfs get dump.rdb greeting 2>&1)" edited
kill $holder
gone "$pid"
as_sample dump.rdb 'SET greeting edited'
