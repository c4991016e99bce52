# shellcheck shell=bash
rdbfs mount dump.rdb m
is "$(names m/db0)" 'h j k'
is "$(names m/db1/s)" '.type m'
holds m/db0/j '[1]\n'
printf x > m/db0/h/f
echo '[2]' > m/db0/j
printf w > m/db0/k
rdbfs unmount m
is "$(rdbfs get --json dump.rdb h | jq -c '[.value, .field_expires]')" '[{"f":"x","g":"w"},{"f":4102444800000}]'
is "$(rdbfs get dump.rdb j)" '[2]'
exits 6 'does not know' rdbfs check --for redis-7.4 dump.rdb
rdbfs convert dump.rdb --to redis-7.4 --strip-modules -o out.rdb
says 'will load it' rdbfs check --for redis-7.4 out.rdb
