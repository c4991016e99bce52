# shellcheck shell=bash
use_dump redis-7.2-aof-base.rdb
path=$(rdbfs ls dump.rdb 2> warning | sed -n 1p)
says AOF cat warning
says "$(cat warning)" rdbfs get dump.rdb "$path"
says "$(cat warning)" rdbfs get - "$path" < <(cat dump.rdb)
says AOF rdbfs diff dump.rdb dump.rdb

head -c -3 "$PROJECT/docs/sample.rdb" > cut.rdb
exits 6 'not verified' rdbfs get cut.rdb greeting
also_said 'Hello, world'

use_dump redis-6.2-preamble.aof
sed 's/redis-bits/redis-bitz/' dump.rdb > changed.aof
exits 5 '--salvage --no-replay' rdbfs convert --salvage changed.aof -o out.rdb
says wrote rdbfs convert --salvage --no-replay changed.aof -o out.rdb
