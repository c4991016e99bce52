# shellcheck shell=bash
# killed_at CALL COUNT: the options with which strace kills a process as it enters that system call.
killed_at() { echo "-f -o /dev/null -e trace=$1 -e inject=$1:signal=KILL:when=$2"; }

for step in 'fsync 1' 'fsync 2' 'fsync 3' 'fdatasync 1' 'rename,renameat,renameat2 1'; do
  start_afresh
  # shellcheck disable=SC2086
  read -ra options <<< "$(killed_at $step)"
  rdbfs mount dump.rdb m
  rm m/db0/queue/0
  pid=$(fact pid)
  strace "${options[@]}" -p "$pid" 2> attached &
  eventually 'grep -q attached attached'
  exits 3 'ended before it answered' rdbfs save m
  gone "$pid"
  exits 3 'is gone' rdbfs unmount m
  rdbfs recover dump.rdb
  as_sample dump.rdb 'LPOP queue'
done

for step in 'fsync 1' 'fsync 2' 'fdatasync 1' 'rename,renameat,renameat2 1' 'unlink,unlinkat 1' 'unlink,unlinkat 3' 'unlink,unlinkat 5'; do
  start_afresh
  # shellcheck disable=SC2086
  read -ra options <<< "$(killed_at $step)"
  rdbfs mount dump.rdb m
  rm m/db0/queue/0
  crash
  exits 137 '' strace "${options[@]}" rdbfs recover dump.rdb
  rdbfs recover dump.rdb
  as_sample dump.rdb 'LPOP queue'
done
