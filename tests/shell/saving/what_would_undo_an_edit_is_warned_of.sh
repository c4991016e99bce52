# shellcheck shell=bash
rdbfs mount dump.rdb m
touch appendonly.aof
redis-server --port 0 --unixsocket "$PWD/socket" --save '' > /dev/null &
server=$!
trap 'kill "$server"' EXIT
eventually '[[ -S socket ]]'
printf x > m/db0/k
says "(pid $server) is running in $PWD" rdbfs unmount m
also_said 'appendonly.aof lies beside'
