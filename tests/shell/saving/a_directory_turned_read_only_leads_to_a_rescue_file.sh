# shellcheck shell=bash
# isolated
# The mount n gets the same edits as m, and can save them all.

# saved_edits DB
saved_edits() {
  rm "$1/queue/0"
  printf a > "$1/queue/-1"
  printf b > "$1/queue/-2"
  sync "$1"
}

# unsaved_edits DB
unsaved_edits() {
  printf c > "$1/queue/1.5"
  rm "$1/queue/2"
  mv "$1/tags" "$1/labels"
  echo 1 > "$1/scores/c"
  rm "$1/events/1700000000000-0" "$1/greeting"
  printf 1 > "$1/new"
}

trap 'chattr -i disk' EXIT
for ending in 'kill -TERM $pid' 'umount -l m'; do
  start_afresh
  mkdir disk
  cp dump.rdb disk/
  rdbfs mount disk/dump.rdb m
  pid=$(fact pid)
  cp dump.rdb expected.rdb
  rdbfs mount expected.rdb n
  saved_edits m/db0
  saved_edits n/db0
  chattr +i disk
  unsaved_edits m/db0
  unsaved_edits n/db0
  rdbfs unmount n
  exits 3 'not permitted' rdbfs unmount m

  eval "$ending"
  gone "$pid"
  not_mounted m
  chattr -i disk
  grep -q 'rdbfs recover' state/*.log

  # The next mount names a command, which works as it is printed.
  says 'rdbfs recover' rdbfs mount disk/dump.rdb m
  rdbfs unmount m
  eval "$(grep -o 'rdbfs recover [^`]*' <<< "$said")"
  quietly rdbfs diff expected.rdb disk/dump.rdb
  quietly rdbfs mount disk/dump.rdb m
done
