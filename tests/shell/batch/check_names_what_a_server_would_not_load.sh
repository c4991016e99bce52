# shellcheck shell=bash
says 'ok: REDIS0010, 8 keys, checksum verified' rdbfs check dump.rdb
says 'redis-7.2 will load it' rdbfs check --for redis-7.2 dump.rdb
exits 6 'does not read the format REDIS0010' rdbfs check --for redis-6.2 dump.rdb
exits 2 'redis-2.6' rdbfs check --for memcached dump.rdb
exits 6 'listpack form of other releases' rdbfs check --for redis-8.8 "$CORPUS/redis-7.2-backlen.rdb"
exits 6 'databases 1000' rdbfs check --for redis-7.2 "$CORPUS/redis-7.2-db999.rdb"
exits 6 'module demo-Ty_9' rdbfs check --for redis-7.2 "$CORPUS/redis-7.2-module.rdb"
