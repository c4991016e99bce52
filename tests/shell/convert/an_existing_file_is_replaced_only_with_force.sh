# shellcheck shell=bash
cp dump.rdb only-copy.rdb
exits 6 'only-copy.rdb already exists' rdbfs convert dump.rdb --key greeting -o only-copy.rdb
cmp dump.rdb only-copy.rdb
says 'replaced the file' rdbfs convert dump.rdb --key greeting --force -o only-copy.rdb
is "$(rdbfs ls only-copy.rdb)" db0/greeting

rdbfs convert dump.rdb --split 2 -o shards
exits 6 'already exists' rdbfs convert only-copy.rdb --split 2 -o shards
quietly rdbfs diff dump.rdb shards

# An empty file holds nothing to lose.
rdbfs convert dump.rdb -o "$(mktemp -p .)"
