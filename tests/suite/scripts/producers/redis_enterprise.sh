# shellcheck shell=bash
rdbfs mount dump.rdb m
rm m/db0/a
printf x > m/db0/b
rdbfs unmount m
# The opcode 6b before a key goes or stays with that key.
is "$(od -An -tx1 -j9 -N10 dump.rdb | xargs)" '79 05 6b 08 00 01 62 01 78 ff'
