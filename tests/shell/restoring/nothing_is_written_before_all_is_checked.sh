# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000 --databases 2 --proto-max-bulk-len 1mb
url=redis://127.0.0.1:7000
refuses() {
  exits "$1" "$2" rdbfs restore "${@:3}" $url
  is "$(on 7000 info keyspace | wc -l)" 1
}
large_dump large.rdb
flip large.rdb 70000000
refuses 5 'wrong checksum' large.rdb
refuses 6 'cannot hold' "$CORPUS/redis-8.8-all.rdb" --db 0
refuses 6 'no module for the type' "$CORPUS/redis-7.2-module.rdb"
refuses 6 'the server has no db2' dump.rdb --move-db 0=2
mkdir v twice
head -c 2M /dev/urandom > v/large
echo small > v/small
dump_of v long.rdb
refuses 6 'proto-max-bulk-len' long.rdb
cp long.rdb twice/a.rdb
cp long.rdb twice/b.rdb
refuses 6 'backups of the same data' twice

says '1 restored' rdbfs restore --lossy long.rdb $url
says '0 restored' rdbfs restore --lossy dump.rdb $url --move-db 0=2 --db 0
is "$(on 7000 keys '*')" small
exits 2 '<URL>' rdbfs restore dump.rdb
exits 2 'not a URL' rdbfs restore dump.rdb redis://
exits 2 --move-db rdbfs restore dump.rdb $url/1
exits 3 'nothing was restored' rdbfs restore dump.rdb "unix://$HOME/no-socket"
serve 7001 --replicaof 127.0.0.1 7000
exits 6 replica rdbfs restore dump.rdb redis://127.0.0.1:7001
