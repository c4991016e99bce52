# shellcheck shell=bash
# isolated
# usage: SERVER_PROGRAM
# If the dump kept its replication ID, the replica would carry on where it was and never get the edit.
program=$1

# start DIR SETTING...
start() {
  "$program" --dir "$1" --bind 127.0.0.1 --unixsocket "$PWD/$1/socket" --save '' --repl-diskless-sync-delay 0 \
    "${@:2}" > /dev/null &
}

# ask DIR COMMAND...
ask() { redis-cli -s "$1/socket" "${@:2}" 2>&1; }

ip link set lo up
mkdir primary replica
start primary --port 7001
primary=$!
start replica --port 7002 --replicaof 127.0.0.1 7001
eventually '[[ $(ask replica info) == *link_status:up* ]]'
ask primary set k old
eventually '[[ $(ask replica get k) == old ]]'
ask primary shutdown save
wait "$primary"
grep -aq repl-id primary/dump.rdb

rdbfs mount primary/dump.rdb m
printf new > m/db0/k
rdbfs unmount m
start primary --port 7001
eventually '[[ $(ask replica get k) == new ]]'
