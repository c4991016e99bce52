# shellcheck shell=bash
# isolated
# rdbfs writes to /var/tmp when its state disk is full, so the test mounts an empty one.
# That hides the build directory if the checkout is under /var/tmp.
mkdir bin
run_from_copy bin
mount -t tmpfs none /var/tmp
mkdir state
mount -t tmpfs -o size=64K,mode=700 none state
fill() { exiting 1 cp /dev/zero state/filler 2> /dev/null; }
lock() { mount -o remount,ro state; }

# edit_and_crash [OPTION...]: the state disk takes no journal.
edit_and_crash() {
  rdbfs mount --log log "$@" dump.rdb m
  printf lost > m/db0/greeting
  says 'keeps its own edits' rdbfs recover dump.rdb
  crash
}

for spoil in fill lock; do
  $spoil
  edit_and_crash
  says 'may be missing' rdbfs mount -o ro --log log dump.rdb m
  rdbfs unmount m
  exits 1 'may be missing' rdbfs recover dump.rdb
  exits 1 'may be missing' rdbfs recover dump.rdb
  rdbfs recover --discard dump.rdb
  says 'nothing to recover' rdbfs recover dump.rdb

  edit_and_crash --output new.rdb
  exits 1 'may be missing' rdbfs recover new.rdb
  rdbfs recover --discard new.rdb

  # A mount that saves, or that had no edit, has lost nothing.
  rdbfs mount --log log dump.rdb m
  printf %s $spoil > m/db0/greeting
  rdbfs unmount m
  rdbfs mount --log log dump.rdb m
  crash
  says 'nothing to recover' rdbfs recover dump.rdb
done
