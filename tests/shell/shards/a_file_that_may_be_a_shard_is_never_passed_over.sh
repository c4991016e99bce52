# shellcheck shell=bash
mkdir shards
numbered_dump shards/a.rdb 1 10
printf '\xfd7zXZ\0rest' > packed
for name in b.rdb.xz 7001.xz appendonly.aof.xz; do
  cp packed shards/$name
  exits 6 "$name is left out" rdbfs ls shards
  exits 6 "$name is left out" rdbfs get shards key:1
  also_said 'add --partial'
  rm shards/$name
done
ln -s nowhere shards/7002
exits 6 '7002 is left out' rdbfs ls shards
says 'value 1' rdbfs get --partial shards key:1
rm shards/7002
cp packed shards/redis.log.xz
says 'value 1' rdbfs get shards key:1
