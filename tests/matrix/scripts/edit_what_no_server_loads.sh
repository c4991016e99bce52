# shellcheck shell=bash
if rdbfs mount dump.rdb m 2> why; then
  cp dump.rdb before.rdb
  cp -r m copy
  mkdir -p m/db0
  printf x > m/db0/added
  rdbfs unmount m
  exits 1 '' rdbfs diff before.rdb dump.rdb
  is "$said" '+ db0/added'
else
  grep -q 'too new' why
fi
