# shellcheck shell=bash
# isolated
# $1 is the server's program.
SERVER=$1
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7100
fill 7100 1000
save_as 7100 dump.rdb
expected=$(digests 7100)
nodes=(7000 7001 7002)
url=redis://127.0.0.1:7001
cluster "${nodes[@]}"
empty() { for port in "$@"; do on "$port" flushall > /dev/null; done; }

# Nodes start on a split, by their own map or by a count.
on 7000 cluster nodes | rdbfs convert dump.rdb --split - -o by-nodes 2> /dev/null
rdbfs convert dump.rdb --split node-7001/nodes.conf -o by-file 2> /dev/null
rdbfs convert dump.rdb --split 3 -o by-count 2> /dev/null
is "$(cat by-count/* | cksum) $(cat by-file/* | cksum)" "$(cat by-nodes/* | cksum) $(cat by-nodes/* | cksum)"
for port in "${nodes[@]}"; do
  halt "$port"
  cp "by-nodes/127.0.0.1-$port.rdb" "node-$port/dump.rdb"
  serve_node "$port"
done
cluster_is_ok "${nodes[@]}"
says 'All 16384 slots covered' redis-cli --cluster check 127.0.0.1:7000
is "$(digests "${nodes[@]}")" "$expected"
mkdir shards
for port in "${nodes[@]}"; do save_as "$port" "shards/$port.rdb"; done
quietly rdbfs diff dump.rdb shards

empty "${nodes[@]}"
exits 6 'no db1' rdbfs restore shards $url --move-db 0=1
says '5000 restored' rdbfs restore shards $url
is "$(digests "${nodes[@]}")" "$expected"

# A slot that is half moved answers ASK for a key that it lacks.
empty "${nodes[@]}"
slot=$(on 7000 cluster keyslot user:3)
on 7000 set '{user:3}:set' newer > /dev/null
on 7001 cluster setslot "$slot" importing "$(on 7000 cluster myid)" > /dev/null
on 7000 cluster setslot "$slot" migrating "$(on 7001 cluster myid)" > /dev/null
says '1 restored, 1 kept' rdbfs restore shards $url --key '{user:3}*'
is "$(on 7001 keys '*')" '{user:3}:hash'
empty "${nodes[@]}"
for port in 7000 7001; do on $port cluster setslot "$slot" stable > /dev/null; done

rdbfs restore --rate 1500 dump.rdb $url 2> said &
redis-cli --cluster reshard 127.0.0.1:7000 --cluster-from "$(on 7000 cluster myid)" --cluster-to "$(on 7002 cluster myid)" \
  --cluster-slots 1500 --cluster-yes > /dev/null
wait $!
says '5000 restored, 0 kept, 0 expired, 0 failed' cat said
says errorstat_MOVED on 7000 info errorstats
is "$(digests "${nodes[@]}")" "$expected"

# A replica takes over from a node that stops halfway. What it had not got yet comes with a second run.
serve_node 7003
on 7003 cluster meet 127.0.0.1 7000 > /dev/null
eventually "on 7003 cluster replicate $(on 7000 cluster myid) | grep -q OK"
eventually 'on 7003 info replication | grep -q link_status:up'
for port in 7001 7002; do eventually "on $port cluster nodes | grep -q slave"; done
empty "${nodes[@]}"
rdbfs restore --rate 2500 shards $url 2> said &
eventually '(($(on 7000 dbsize) > 50))'
halt 7000
wait $!
says ' 0 failed' cat said
(($(on 7003 dbsize) > 1000))
rdbfs restore shards $url 2> /dev/null
is "$(digests 7001 7002 7003)" "$expected"
