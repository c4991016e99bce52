# shellcheck shell=bash
# Seven releases of RedisJSON wrote these, with the same document as the key `store`.
files=("$1"/*.rdb)
is ${#files[@]} 7
expected=$(rdbfs get "${files[0]}" store | jq -cS .)
says true jq 'type == "object" and length > 0' <<< "$expected"
for file in "${files[@]}"; do
  says 'checksum verified' rdbfs check "$file"
  is "$(rdbfs get "$file" store | jq -cS .)" "$expected"
  rdbfs export "$file" | rdbfs convert - --force -o imported.rdb
  rdbfs diff "$file" imported.rdb
  says 'has the module ReJSON-RL' rdbfs convert "$file" --to valkey-9.0 --force -o valkey.rdb
  rdbfs diff "$file" valkey.rdb
  exits 6 'needs the module ReJSON-RL' rdbfs check --for valkey-9.0 valkey.rdb
  [[ $said != *encoding* ]]

  cp "$file" dump.rdb
  chmod u+w dump.rdb
  rdbfs mount dump.rdb m
  jq -c '.added = 1' m/db0/store | sponge m/db0/store
  rdbfs unmount m
  is "$(rdbfs get dump.rdb store | jq -cS 'select(.added == 1) | del(.added)')" "$expected"
done
