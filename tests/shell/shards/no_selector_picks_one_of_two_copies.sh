# shellcheck shell=bash
mkdir shards
written 'SET k stale' shards/a.rdb
written $'RPUSH k new\nEXPIRE k 9999' shards/b.rdb
for selector in --min-ttl=never --type=string; do
  exits 6 'more than one shard' rdbfs get shards k $selector
  exits 6 db0/k rdbfs convert shards $selector --force -o out.rdb
  says db0/k rdbfs convert shards $selector --on-clash first --force -o out.rdb
done
