# shellcheck shell=bash
# usage: SOCKET
rdbfs convert - --force -o dump.rdb << 'END'
{"key":"old","type":"string","expires":1,"value":"v"}
{"key":"doc","type":"json","value":1}
END
says 'left out 1 key that expired' bash -c 'rdbfs export --format resp dump.rdb > commands'
# The server has no JSON module.
exits 1 'errors: 1' redis-cli -s "$1" --pipe < commands
exits 1 'no key matches' rdbfs export --key db0/old dump.rdb
