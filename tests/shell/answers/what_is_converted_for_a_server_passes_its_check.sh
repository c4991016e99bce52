# shellcheck shell=bash
use_dump redis-8.8-all.rdb
exits 6 'valkey-9.1 does not have the type vectorset' rdbfs convert dump.rdb --type module --to valkey-9.1 --force -o out.rdb
rdbfs convert dump.rdb --to valkey-9.1 --lossy --force -o out.rdb
says 'will load it' rdbfs check --for valkey-9.1 out.rdb
rdbfs export dump.rdb --type module > vectors.jsonl
exits 6 'does not have the type vectorset' rdbfs convert vectors.jsonl --to redis-7.4 --force -o out.rdb

use_dump redis-7.2-module.rdb
says 'only if it has the module demo-Ty_9' rdbfs convert dump.rdb --to redis-7.0 --force -o out.rdb
says 'left out these keys' rdbfs convert dump.rdb --strip-modules --force -o out.rdb
also_said "$(rdbfs ls dump.rdb --type module | sed -n 1p)"
also_said 'aux records'
also_said 'replaced the file'
exits 1 'aux records' rdbfs diff dump.rdb out.rdb
says "metadata on these keys" rdbfs convert "$CORPUS/redis-8.8-keymeta.rdb" --strip-modules --force -o new.rdb
[[ $said != *replaced* ]]

use_dump redis-7.2-db999.rdb
exits 6 'add --databases 1000' rdbfs convert dump.rdb --to redis-7.0 --lossy --force -o out.rdb
rdbfs convert dump.rdb --to redis-7.0 --databases 1000 --force -o out.rdb
says 'will load it' rdbfs check --for redis-7.0 --databases 1000 out.rdb
exits 6 'databases 1000' rdbfs check --for redis-7.0 --databases 999 out.rdb

# A value that would be copied unread, and one that would be encoded anew.
printf 'REDIS0009\x02\x01s\x02\x01a\x01a\xff\0\0\0\0\0\0\0\0' > twice.rdb
printf 'REDIS0009\x05\x01z\x01\x01a\0\0\0\0\0\0\xf8\x7f\xff\0\0\0\0\0\0\0\0' > nan.rdb
exits 5 'is there twice' rdbfs convert twice.rdb --to redis-6.2 --force -o out.rdb
exits 5 NaN rdbfs convert nan.rdb --to redis-3.2 --force -o out.rdb
says 'left unchecked' rdbfs check --for redis-6.2 --key other twice.rdb
