# shellcheck shell=bash
use_dump redis-8.8-all.rdb
exits 6 'cannot hold the type array' rdbfs convert dump.rdb --to redis-7.2 --force -o out.rdb
also_said db0/array:sparse
also_said db0/hash:ttl-small
also_said XNACK
also_said --lossy
[[ ! -e out.rdb ]]

rdbfs convert dump.rdb --to redis-2.6 --lossy --force -o out.rdb
is "$(head -c 9 out.rdb)" REDIS0006
quietly rdbfs diff --type string,list,set,zset dump.rdb out.rdb

exits 6 --to rdbfs convert "$CORPUS/redis-8.8-empty.rdb" "$CORPUS/valkey-9.1-empty.rdb" --force -o out.rdb
