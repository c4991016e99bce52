# shellcheck shell=bash
seq 200000 | sed 's/.*/{"key":"old:&","type":"string","value":""}/' | rdbfs convert - --force -o dump.rdb
rdbfs mount dump.rdb m
printf x > m/db0/new:0
for ((count = 1; ; count++)); do
  [[ -e enough ]] && break
  printf x > "m/db0/new:$count"
done &
writer=$!
# The writer stops only after these, so a listing that waited for it would never end.
is "$(names m/db0/.tree)" 'new old'
holds m/db0/.tree/new/0 x
touch enough
wait $writer
