# shellcheck shell=bash
rdbfs convert dump.rdb --key nothing --force -o copy.rdb
rdbfs mount dump.rdb m
rdbfs mount copy.rdb n
mkdir n/db0
ls m/db0 > /dev/null
