# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve_diskless 7000
fill 7000 100
watch_over 7500 7000
for port in 7000 7500; do
  says 'a Sentinel would take' rdbfs backup --force "$(url_of $port)" out.rdb
  loads_as out.rdb 7000
done
is "$(stat_of 7000 sync_full)" 0

# A replica can give the snapshot.
serve_diskless 7001 --replicaof 127.0.0.1 7000
eventually 'on 7000 info replication | grep -q state=online'
eventually 'on 7001 info replication | grep -q link_status:up'
on 7000 set latest write > /dev/null
says out.rdb rdbfs backup --force "$(url_of 7500)" out.rdb
lacks <(echo "$said") instant
is "$(stat_of 7000 sync_full) $(stat_of 7001 sync_full)" '1 1'
loads_as out.rdb 7000
says '1 restored' rdbfs restore dump.rdb "$(url_of 7500)" --key greeting
is "$(on 7000 get greeting)" 'Hello, world'

serve 7002
watch_over 7501 7000 7002
on 7002 set greeting other > /dev/null
exits 3 'p7000, p7002; choose one with --primary' rdbfs get "$(url_of 7501)" greeting
exits 3 'knows no primary' rdbfs get --primary none "$(url_of 7501)" greeting
# The password is the primary's, and the Sentinel has none.
on 7002 config set requirepass pw > /dev/null
is "$(rdbfs get --primary p7002 redis://:pw@127.0.0.1:7501 greeting)" other
