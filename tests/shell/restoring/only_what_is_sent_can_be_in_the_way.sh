# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
url=redis://127.0.0.1:7000
mkdir shards
for n in 1 2; do
  written "SET key$n x"$'\n'"FUNCTION LOAD \"#!lua name=lib\\nredis.register_function('f', function() return $n end)\"" shards/$n.rdb
done
exits 6 clash rdbfs restore --functions shards $url
says '2 restored' rdbfs restore shards $url

# A db that the user may not select is not one that the server lacks.
on 7000 acl setuser ops on '>secret' '~*' +restore > /dev/null
REDISCLI_AUTH=secret exits 3 NOPERM rdbfs restore --lossy --user ops shards $url --move-db 0=1
