# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
serve 7000
url=redis://127.0.0.1:7000
exits 1 'has no key "greting"' rdbfs restore dump.rdb $url --key greting --key queue
is "$(on 7000 exists queue)" 1
says '1 restored' rdbfs restore dump.rdb $url --key greeting --key greeting
says '1 kept' rdbfs restore dump.rdb $url --key 'greet*' --key greeting --key 'nothing*'
exits 1 'has no key "greting"' rdbfs restore dump.rdb $url --key 'gre*' --key greting
rdbfs index dump.rdb
exits 1 'has no key "greting"' rdbfs restore dump.rdb $url --key queue --key greting
says '2 kept' rdbfs restore dump.rdb $url --key queue --key greeting
