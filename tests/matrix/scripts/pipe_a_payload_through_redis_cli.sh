# shellcheck shell=bash
# usage: SOCKET
says OK redis-cli -s "$1" -x RESTORE piped 0 < m/db0/.dump/zset:small
redis-cli -s "$1" DUMP piped > n/db0/.dump/zset:small
redis-cli -s "$1" DEL piped
rdbfs unmount n
