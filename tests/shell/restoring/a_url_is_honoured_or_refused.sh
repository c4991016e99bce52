# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
serve 7000
on 7000 set greeting live
socket=unix://$HOME/node-7000/socket
for url in redis://127.0.0.1:7000{/3,'?db=3','?DB=3','/0?db=3','?db=0&db=3'} "$socket?db=3"; do
  exits 2 'names a db' rdbfs restore --replace dump.rdb "$url"
done
for rest in '?ssl=true' '?tls=1' '?ssl_cert_reqs=none' '?password=hunter2' '?pass=hunter2' '?protocol=3' '?hunter2' '#hunter2'; do
  exits 2 'the URL has a' rdbfs restore --replace dump.rdb "redis://127.0.0.1:7000$rest"
  lacks <(echo "$said") hunter2
done
exits 2 rediss:// rdbfs restore --replace dump.rdb "$socket?ssl=true"

# Db 0 holds as long as every key goes there.
exits 2 'names a db' rdbfs restore --replace --move-db 0=3 dump.rdb redis://127.0.0.1:7000/0
exits 2 'applies to no key' rdbfs restore --replace --rename 'g*=old:' dump.rdb redis://127.0.0.1:7000
is "$(on 7000 info keyspace | grep -c ^db) $(on 7000 dbsize) $(on 7000 get greeting)" '1 1 live'
says '8 restored' rdbfs restore --replace dump.rdb 'redis://127.0.0.1:7000/0?protocol=2'
