# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
serve 7000
rdbfs convert - -o old.rdb << 'END'
{"key":"old","type":"string","value":"x","expires":1000}
{"key":"other","type":"string","value":"y"}
END
url=redis://127.0.0.1:7000
exits 1 --clear-expiries rdbfs restore old.rdb $url --key old
exits 1 --clear-expiries rdbfs restore old.rdb $url --key 'ol*' --dry-run
exits 1 --clear-expiries rdbfs restore old.rdb $url --key old --key other
# Any large backup has keys that have expired since.
says '1 kept, 1 expired' rdbfs restore old.rdb $url

says '1 restored' rdbfs restore old.rdb $url --key old --clear-expiries
is "$(on 7000 get old) $(on 7000 ttl old)" 'x -1'
