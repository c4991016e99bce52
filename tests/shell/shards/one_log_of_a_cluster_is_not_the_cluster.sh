# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
numbered_dump keys.rdb 1 3000
rdbfs convert keys.rdb --split 3 -o shards 2> /dev/null
cp shards/slots-00000-05460.rdb dump.rdb
log_of 'SET b 1' cluster/0/appendonlydir
exits 6 'none has a key in the slots' rdbfs check cluster
says ok rdbfs check cluster/0

# The other nodes have only dumps, so their commands are unknown.
mkdir cluster/1 cluster/2
cp shards/slots-05461-10922.rdb cluster/1/dump.rdb
cp shards/slots-10923-16383.rdb cluster/2/dump.rdb
says 'ok: 3 shards' rdbfs check cluster
exits 2 'give one of them, such as cluster/0/' rdbfs log --destructive cluster
