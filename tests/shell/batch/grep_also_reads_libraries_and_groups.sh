# shellcheck shell=bash
is "$(rdbfs grep audit dump.rdb)" db0/events/.stream
is "$(rdbfs grep name=lib1 "$CORPUS/redis-7.0-all.rdb")" .rdbfs/functions/lib1
