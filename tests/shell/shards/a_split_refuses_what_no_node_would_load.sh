# shellcheck shell=bash
id() { repeated "$1" 40; }
nodes() {
  echo "$(id a) 10.0.0.1:7000@17000,one myself,master - 0 0 1 connected 0-9000 9001 [9001->-$(id b)]"
  echo "$(id b) 10.0.0.2:7000@17000 master - 0 0 2 connected ${1:-9002-16383} [9001-<-$(id a)]"
  echo "$(id c) 10.0.0.3:7000@17000 slave $(id a) 0 0 1 connected"
  echo "$(id d) :0@0 master,fail,noaddr - 0 0 0 disconnected"
  echo 'vars currentEpoch 2 lastVoteEpoch 0'
}
written $'SET foo 1\nSET bar 1\nFUNCTION LOAD "#!lua name=lib\\nredis.register_function(\'f\', function() return 7 end)"\nSELECT 2\nSET baz 1'
exits 6 'a cluster has no db2' rdbfs convert dump.rdb --split 2 -o out
[[ ! -e out ]]
nodes | sed 's/$/\r/' | rdbfs convert dump.rdb --move-db 2=0 --split - -o out 2> /dev/null
is "$(names out)" '10.0.0.1-7000.rdb 10.0.0.2-7000.rdb'
is "$(served out/10.0.0.1-7000.rdb $'DBSIZE\nFCALL f 0' | xargs) $(served out/10.0.0.2-7000.rdb $'KEYS *\nFCALL f 0' | xargs)" '2 7 foo 7'
is "$(rdbfs export out | grep -c register_function)" 1
exits 6 'would lie among the new shards' rdbfs convert dump.rdb --db 0 --split 3 -o out
exits 6 db0/foo rdbfs convert dump.rdb --db 0 --split <(nodes 9002-12000) -o other
exits 2 'slot 9000 belongs to both' rdbfs convert dump.rdb --db 0 --split <(nodes 9000-16383) -o other
exits 2 'line 1' rdbfs convert dump.rdb --db 0 --split <(echo port 7000) -o other
exits 2 '1 to 1000' rdbfs convert dump.rdb --split 0 -o other
exits 6 functions rdbfs convert dump.rdb --db 0 --split 2 --to redis-6.2 -o other
[[ ! -e other ]]
