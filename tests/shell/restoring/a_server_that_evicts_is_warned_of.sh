# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
on 7000 debug populate 30000 restored 100 > /dev/null
save_as 7000 dump.rdb
serve 7001 --maxmemory-policy allkeys-random
says '30000 restored' rdbfs restore --dry-run dump.rdb redis://127.0.0.1:7001
[[ $said != *evict* ]]
on 7001 config set maxmemory $(($(on 7001 info memory | grep -oP '^used_memory:\K\d+') + 500000)) > /dev/null
says 'will evict' rdbfs restore --dry-run dump.rdb redis://127.0.0.1:7001
says 'keys meanwhile' rdbfs restore dump.rdb redis://127.0.0.1:7001
