# shellcheck shell=bash
rdbfs mount dump.rdb m
for key in tags user:1 queue scores; do
  rm "m/db0/$key"/*
  refused 'Invalid argument' "cp m/db0/.dump/$key m/db0/.dump/copy"
  cp "m/db0/.json/$key" "m/db0/.json/json-$key"
done
says 'is an empty set' rdbfs status m
unmount_after_refusal
as_sample dump.rdb 'DEL tags user:1 queue scores'
says 'RDB looks OK' redis-check-rdb dump.rdb

# Such a key from elsewhere is named, and no copy or edit of it is written.
printf 'REDIS0009\xfe\x00\x02\x01s\x00\x00\x01k\x01v\xff\0\0\0\0\0\0\0\0' > empty.rdb
exits 5 'the set is empty' rdbfs check empty.rdb
says 'no elements' rdbfs convert empty.rdb -o converted.rdb
says 'ok: ' rdbfs check converted.rdb
rdbfs mount empty.rdb m
mv m/db0/s m/db0/renamed
rdbfs unmount m
is "$(rdbfs ls empty.rdb)" db0/k
