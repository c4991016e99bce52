# shellcheck shell=bash
# isolated
# $1 is the server's program, and the rest a command that flushes the slot 12182, which the key foo is in.
SERVER=$1
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve_node 7000 --appendonly yes --cluster-require-full-coverage no
on 7000 cluster addslotsrange 0 16383 > /dev/null
cluster_is_ok 7000
for key in '{foo}base' '{foo}both' bar; do on 7000 rpush "$key" old > /dev/null; done
on 7000 bgrewriteaof > /dev/null
eventually 'grep -q 2.base node-7000/appendonlydir/*.manifest'
for key in '{foo}both' '{foo}log' '{foo}again' bar; do on 7000 rpush "$key" new > /dev/null; done
log=node-7000/appendonlydir
if [[ $2 == trimslots ]]; then
  # A node trims only what is not its own, so this one is put into the log by hand.
  halt 7000
  printf '*5\r\n$9\r\nTRIMSLOTS\r\n$6\r\nRANGES\r\n$1\r\n1\r\n$5\r\n12182\r\n$5\r\n12182\r\n' >> $log/*.2.incr.aof
  printf '*3\r\n$5\r\nRPUSH\r\n$9\r\n{foo}both\r\n$4\r\nlast\r\n' >> $log/*.2.incr.aof
else
  on 7000 "${@:2}" > /dev/null
  on 7000 rpush '{foo}both' last > /dev/null
  is "$(on 7000 dbsize)" 2
fi
is "$(rdbfs export $log | jq -c '[.key, .value]' | sort | xargs)" '[bar,[old,new]] [{foo}both,[last]]'
says 'keys: 2' rdbfs info $log
is "$(rdbfs ls --before "$(rdbfs log --destructive $log | cut -d' ' -f1)" $log | wc -l)" 5
