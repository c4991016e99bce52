# shellcheck shell=bash
[[ $(stat -c %s dump.rdb) -lt 300 ]]
lacks dump.rdb 12345
