# shellcheck shell=bash
{
  jq -nc 'range(1; 3001) | {key: "k\(.)", type: "string", value: "v\(.)."}'
  jq -nc '{key: "h", type: "hash", value: ([range(3000) | {key: "f\(.)", value: "v\(.)."}] | from_entries)}'
} | rdbfs convert - -o many.rdb
rdbfs mount -o ro many.rdb m
is "$(grep -r '^v' m | grep -cE '/[kf]([0-9]+):v\1\.$')" 6000
is "$(tar c m | tar t | wc -l)" 6004
