# shellcheck shell=bash
use_dump redis-8.8-cli-stdout.rdb
# redis-cli leaves the 40 bytes that end a transfer after the checksum.
tail -c 40 dump.rdb > mark
rdbfs mount dump.rdb m
printf x > m/db0/new
rdbfs unmount m
tail -c 40 dump.rdb | cmp - mark
says ok rdbfs check dump.rdb
lacks dump.rdb repl-id
