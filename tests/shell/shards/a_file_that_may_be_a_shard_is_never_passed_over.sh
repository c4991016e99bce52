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

numbered_dump b.rdb 11 20
tar czf shards/b.tgz b.rdb
exits 6 'b.tgz is left out' rdbfs ls shards
mv shards/b.tgz shards/b.rdb.gpg
flip shards/b.rdb.gpg 0
exits 6 'b.rdb.gpg is left out' rdbfs ls shards
rm shards/b.rdb.gpg
sha256sum shards/a.rdb > shards/a.rdb.sha256
cp b.rdb shards/a.rdb.6380
says 'ok: 2 shards' rdbfs check shards
mkdir shards/6381
cp b.rdb shards/6381/temp-12.rdb
exits 6 'a save that has not ended' rdbfs ls shards
