# shellcheck shell=bash
mkdir shards
for number in $(seq 14); do
  { printf '{"key":"big%s","type":"string","value":"' "$number"; repeated $((number % 10)) 20000000; echo '"}'; } |
    rdbfs convert - --no-compression -o - 2> /dev/null | if ((number % 2)); then zstd -1; else gzip -1; fi > "shards/$number"
done
ulimit -n 30
rdbfs mount -o index=off shards m
for number in $(seq 14); do cmp "m/db0/big$number" <(repeated $((number % 10)) 20000000); done
