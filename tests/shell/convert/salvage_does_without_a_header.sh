# shellcheck shell=bash
use_dump redis-7.0-all.rdb
dd if=/dev/zero of=dump.rdb bs=64 count=1 conv=notrunc
exits 4 'with --to' rdbfs convert --salvage dump.rdb -o out.rdb
rdbfs convert --salvage dump.rdb --to redis-7.0 -o out.rdb
quietly rdbfs diff --key '?*' "$CORPUS/redis-7.0-all.rdb" out.rdb
