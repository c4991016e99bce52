# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
fill 7000 200
save_as 7000 dump.rdb
serve 7001
nohup rdbfs restore --rate 1000 dump.rdb redis://127.0.0.1:7001 > said 2>&1 &
eventually '(($(on 7001 dbsize) > 10))'
kill -HUP $!
wait $!
is "$(digests 7001)" "$(digests 7000)"
