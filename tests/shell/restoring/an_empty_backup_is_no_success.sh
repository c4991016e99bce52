# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
url=redis://127.0.0.1:7000
exits 4 'is empty' rdbfs restore - $url < /dev/null
exits 2 'standard input' rdbfs restore - $url --password-file - < dump.rdb
exits 2 'standard input' rdbfs restore dump.rdb $url --keys-from - --password-file - <<< greeting
