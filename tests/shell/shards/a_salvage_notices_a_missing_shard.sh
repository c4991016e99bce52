# shellcheck shell=bash
numbered_dump keys.rdb 1 3000
rdbfs convert keys.rdb --split 3 -o shards 2> /dev/null
mv shards/slots-00000-05460.rdb lost.rdb
exits 6 'none has a key in the slots 0-54' rdbfs convert --salvage shards -o all.rdb
truncate -s -100 shards/slots-10923-16383.rdb
exits 6 'none has a key in the slots 0-54' rdbfs convert --salvage shards -o all.rdb
[[ ! -e all.rdb ]]
says wrote rdbfs convert --salvage --partial shards -o part.rdb
# The damaged shard is not taken for a missing one.
mv lost.rdb shards/
says wrote rdbfs convert --salvage shards -o all.rdb
