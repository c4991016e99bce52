# shellcheck shell=bash
rdbfs convert dump.rdb --db 0 --split 3 -o shards 2> /dev/null
rdbfs convert dump.rdb --db 0 -o all.rdb 2> /dev/null
sums=$(cksum shards/*)
rdbfs mount -o ro all.rdb whole
for options in rw ro; do
  rdbfs mount -o $options shards m
  diff -r whole/db0 m/db0
  diff -r whole/db0/.text m/db0/.text
  is "$(getfattr --only-values -n user.rdb.slot m/db0/greeting)" 12714
  is "$(getfattr --only-values -n user.rdb.shard m/db0/greeting)" slots-10923-16383.rdb
  says 'shards: 3' cat m/.rdbfs/info
  exits 6 "mount $PWD/shards/slots-10923-16383.rdb" rdbfs edit m/db0/greeting
  for edit in 'printf x > m/db0/new' 'rm m/db0/greeting' 'mv m/db0/greeting m/db0/other' 'printf x > m/db0/user:1/name'; do
    refused 'Read-only file system' "$edit"
  done
  [[ $options == ro ]] || says "db0/user:1/name: the mount is read-only: it is of a directory of shards; to edit this key, mount $PWD/shards/slots-05461" rdbfs status m
  rdbfs unmount m
done
is "$(cksum shards/*)" "$sums"
exits 2 read-only rdbfs mount --output new.rdb shards m
exits 2 'one shard' rdbfs edit shards greeting
