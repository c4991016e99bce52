# shellcheck shell=bash
says 'ok: ' rdbfs check dump.rdb
is "$(rdbfs get dump.rdb j; rdbfs get dump.rdb old)" $'[1]\n[2]'
exits 6 'value type 18' rdbfs check --for redis-6.2 --key l dump.rdb
rdbfs convert dump.rdb --key l --to redis-6.2 -o list.rdb
says 'will load it' rdbfs check --for redis-6.2 list.rdb
rdbfs convert dump.rdb --to redis-7.4 --lossy -o out.rdb
is "$(rdbfs get out.rdb s)" stays
rdbfs convert dump.rdb "$CORPUS/redis-8.8-empty.rdb" --key j -o merged.rdb
says 'ok: ' rdbfs check merged.rdb
rdbfs convert dump.rdb -o same.rdb
quietly rdbfs diff dump.rdb same.rdb

rdbfs mount dump.rdb m
printf x > m/db0/h/f
rdbfs unmount m
is "$(rdbfs get --json dump.rdb h | jq -c '[.value, .field_expires]')" '[{"f":"x","g":"w"},{"f":4102444800000}]'

# A payload with the version of a plain Redis dump has the same newer type.
cp "$CORPUS/redis-6.2-empty.rdb" plain.rdb
rdbfs mount plain.rdb m
mkdir -p m/db0
rdbfs get --dump dump.rdb l > m/db0/.dump/l
rdbfs unmount m
says 'will load it' rdbfs check --for redis-6.2 plain.rdb
