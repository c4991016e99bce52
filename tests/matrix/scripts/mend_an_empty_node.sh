# shellcheck shell=bash
exits 5 'key "k": a stream has a node all of whose entries are deleted' rdbfs check dump.rdb
exits 6 'first at key "k"' rdbfs check --for redis-8.8 dump.rdb
says 'will load it' rdbfs check --for redis-7.4 older.rdb
says db0/k rdbfs check older.rdb
exits 6 'first at key "k"' rdbfs check --for redis-8.8 older.rdb
rdbfs convert dump.rdb -o mended.rdb
rdbfs convert older.rdb --to redis-8.8 -o upgraded.rdb
quietly rdbfs diff dump.rdb mended.rdb
