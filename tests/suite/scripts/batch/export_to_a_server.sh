# shellcheck shell=bash
# usage: SOCKET
rdbfs export --format resp dump.rdb | says 'errors: 0' redis-cli -s "$1" --pipe
