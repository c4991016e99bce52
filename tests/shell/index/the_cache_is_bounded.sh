# shellcheck shell=bash
for filler in a b c; do large_dump $filler.rdb $filler; done
rm -rf cache
export RDBFS_CACHE_SIZE=2500K
rdbfs info a.rdb > /dev/null
rdbfs info b.rdb > /dev/null
touch -d '1 hour ago' cache/*
reads_little rdbfs info a.rdb
touch -d '2 hours ago' cache/not-ours cache/backup.rdb.rdbfs-index
rdbfs info c.rdb > /dev/null
reads_little rdbfs info a.rdb
reads_little rdbfs info c.rdb
is "$(find cache -type f | wc -l)" 4
RDBFS_CACHE_SIZE=lots says 'RDBFS_CACHE_SIZE is not a size' rdbfs info a.rdb

# An index that does not fit, or has nowhere to go, costs only time.
for setting in RDBFS_CACHE_SIZE=100K RDBFS_CACHE_DIR=/proc/none; do
  env $setting rdbfs mount b.rdb m
  is "$(cut -c-7 m/db0/key:70000)" '70000 b'
  is "$(ls m)" db0
  rdbfs unmount m
  reads_much env $setting rdbfs info b.rdb
  says 'keys: 70000' cat output
done
env -u RDBFS_CACHE_DIR XDG_CACHE_HOME="$PWD/xdg" rdbfs info b.rdb > /dev/null
is "$(find xdg/rdbfs -type f | wc -l)" 1
