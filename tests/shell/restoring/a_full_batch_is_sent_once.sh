# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
url=redis://127.0.0.1:7000
mkdir v
head -c 200K /dev/urandom > v/large
dump_of v large.rdb
seq 512 | sed 's/.*/{"key":"&","type":"string","value":"x"}/' | rdbfs convert - -o batch.rdb 2> /dev/null
is "$(rdbfs restore large.rdb $url 2>&1)" 'rdbfs: 1 restored, 0 kept, 0 expired, 0 failed'
is "$(rdbfs restore --replace batch.rdb $url 2>&1)" 'rdbfs: 512 restored, 0 kept, 0 expired, 0 failed'
# Each run also sends one that is invalid, to see whether it may.
says cmdstat_restore:calls=515, on 7000 info commandstats
