# shellcheck shell=bash
use_dump redis-7.2-module.rdb
cp dump.rdb before.rdb
rdbfs mount dump.rdb m
cd m/db0
modules=(.by-type/module/*)
key=${modules[0]##*/}
says 'rdbfs module value: demo-Ty_9 encver 5' head -1 "$key"
says '"module":"demo-Ty_9"' cat ".json/$key"

cp ".json/$key" .json/a
cp ".dump/$key" .dump/b
cp "$key" c
for copy in a b c; do
  cmp ".dump/$key" ".dump/$copy"
done
exits nonzero 'Invalid argument' dd status=none conv=fsync of="$key" <<< x

mv c d
rm a b
cd ../..
rdbfs unmount m
exits 1 '+ db0/d' rdbfs diff before.rdb dump.rdb
is "$said" '+ db0/d'
is "$(rdbfs info dump.rdb | grep -c 'module aux')" 2
