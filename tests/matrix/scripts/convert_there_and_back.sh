# shellcheck shell=bash
# usage: SERVER
rdbfs convert dump.rdb --to "$1" --force -o out.rdb
quietly rdbfs diff dump.rdb out.rdb
rdbfs convert out.rdb --to redis-7.4 --force -o back.rdb
