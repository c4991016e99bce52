# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve 7100
fill 7100 300
save_as 7100 dump.rdb
for port in 7000 7001 7002; do serve_node $port --repl-diskless-sync yes; done
redis-cli --cluster create 127.0.0.1:700{0,1,2} --cluster-yes > /dev/null
cluster_is_ok 7000 7001 7002
url=$(url_of 7001)
says '1500 restored' rdbfs restore dump.rdb "$url"
quietly rdbfs diff dump.rdb "$url"
is "$(rdbfs get "$url" string:7 2>&1)" 7

for via in sync scan; do
  entry=$(rdbfs backup --via $via "$url" backups/ 2> /dev/null)
  is "$(names "$entry")" "$(echo 127.0.0.1-700{0,1,2}.rdb.zst{,.rdbfs-index}) nodes.json"
  quietly rdbfs diff dump.rdb "$entry"
  loads_as "$entry/127.0.0.1-7002.rdb.zst" 7002
done
is "$(rdbfs history backups | grep -c dump-)" 2
cp -r "$entry" lacking
rm lacking/127.0.0.1-7000.*
exits 6 'a shard is missing' rdbfs check lacking
exits 2 'is a directory' rdbfs backup "$url" cluster.rdb

says 'edits are saved there' rdbfs mount --output merged.rdb "$url" m
echo 8 > m/db0/string:7
says '' rdbfs unmount m
is "$(exiting 1 rdbfs diff dump.rdb merged.rdb)" '~ db0/string:7'

before=$(ls -A backups)
slot=$(on 7000 cluster keyslot user:3)
on 7000 cluster setslot "$slot" migrating "$(on 7001 cluster myid)" > /dev/null
exits 3 'moving' rdbfs backup "$url" backups
on 7000 cluster setslot "$slot" stable > /dev/null

rdbfs backup --rate 400 "$url" backups 2> said &
eventually 'ls -A backups | grep -q tmp'
redis-cli --cluster reshard 127.0.0.1:7000 --cluster-from "$(on 7000 cluster myid)" --cluster-to "$(on 7002 cluster myid)" \
  --cluster-slots 1 --cluster-yes > /dev/null
exiting 3 wait $!
says 'has moved' cat said

halt 7002
exits 3 'a primary of the cluster does not answer' rdbfs backup "$url" backups
exits 3 'does not answer' rdbfs ls "$url"
is "$(ls -A backups)" "$before"
