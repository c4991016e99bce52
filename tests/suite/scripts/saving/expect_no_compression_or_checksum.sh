# shellcheck shell=bash
[[ $(stat -c %s dump.rdb) -gt 1000 ]]
grep -aq 12345 dump.rdb
holds <(tail -c 8 dump.rdb) '\0\0\0\0\0\0\0\0'
