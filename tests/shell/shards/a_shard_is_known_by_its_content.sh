# shellcheck shell=bash
numbered_dump keys.rdb 1 300
rdbfs convert keys.rdb --split 3 -o split 2> /dev/null
mkdir shards
number=0
for file in split/*; do dd if="$file" of=shards/node$((number += 1)) bs=512 conv=sync status=none; done
gzip < shards/node3 > packed
mv packed shards/node3
echo notes > shards/README
sha256sum shards/node1 > shards/node1.rdb.sha256
quietly rdbfs diff keys.rdb shards
rdbfs ls -l shards --key 'key:1?' > listed
is "$(rdbfs ls keys.rdb --keys-from listed 2>&1 | wc -l)" 10

# What cannot be read is a gap, and not a smaller dataset.
printf '\3757zXZ\0' > shards/node4.rdb.xz
exits 6 'node4.rdb.xz is left out: it is compressed with xz' rdbfs ls shards
rm shards/node4.rdb.xz
mkdir -p shards/a/b/c/d
exits 6 'lies too deep' rdbfs ls shards
quietly rdbfs diff --partial keys.rdb shards
