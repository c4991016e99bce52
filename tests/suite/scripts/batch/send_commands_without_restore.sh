# shellcheck shell=bash
# usage: SOCKET
lacks commands RESTORE
says 'errors: 0' redis-cli -s "$1" --pipe < commands
