# shellcheck shell=bash
rdbfs convert dump.rdb --clear-expiries -o out.zst
zstd -dc out.zst > out.rdb
