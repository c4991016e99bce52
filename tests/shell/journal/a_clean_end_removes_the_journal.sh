# shellcheck shell=bash
no_journal() { is "$(find state -type f ! -name '*.log')" ''; }

for ending in 'rdbfs unmount m' 'rdbfs unmount --discard m' stop 'umount m; gone $pid' 'kill -9 $pid; gone $pid; rdbfs unmount --discard m'; do
  rdbfs mount dump.rdb m
  pid=$(fact pid)
  printf %s "$pid" > m/db0/greeting
  [[ -s $(fact journal) ]]
  eval "$ending"
  no_journal
done

rdbfs mount -o journal=off dump.rdb m
printf lost > m/db0/greeting
no_journal
crash
says 'nothing to recover' rdbfs recover dump.rdb

rdbfs mount dump.rdb m
printf dropped > m/db0/greeting
exits 6 'still running' rdbfs recover "$(fact journal)"
crash
says removed rdbfs recover --discard dump.rdb
no_journal
exits 3 'check the path' rdbfs recover misspelt.rdb
exits 4 'a rescue file' rdbfs recover "$PROJECT/README.md"
