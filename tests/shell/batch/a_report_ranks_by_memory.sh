# shellcheck shell=bash
# The pages compress to little in the file. The counters are small there too, but each is a key in a server.
jq -nc '
  (range(20) | {key: "page:\(.)", type: "string", value: ("<p>hello</p>" * 5000)}),
  (range(5000) | {key: "count:\(.)", type: "string", value: "1"}),
  (range(30) | {key: "blob:a;b:\(.)", type: "string", value: ([range(500) | . * 7919 % 1009 | tostring] | add)})
' | rdbfs convert - --to redis-7.2 -o r.rdb

order() { rdbfs report r.rdb --depth 1 "$@" | sed -n '/^By prefix/,/^$/p' | awk 'NR > 2 && NF { print $NF }' | xargs; }
is "$(order)" 'page: count: blob:'
is "$(order --by decoded)" 'page: count: blob:'
is "$(order --by stored)" 'count: blob: page:'
json_order() { rdbfs report r.rdb --json --depth 1 "$@" | jq -r '.biggest[0].path[:8], .by_prefix[].name' | xargs; }
is "$(json_order --by stored)" 'db0/blob count: blob: page:'
is "$(json_order)" 'db0/page page: count: blob:'

memory() { rdbfs report --json r.rdb "$@" | jq .memory; }
is "$(rdbfs report --json r.rdb --key page:7 | jq .decoded_bytes)" 60006
# A selector changes no key's share of the tables.
is "$(memory --key 'count:*')" "$(rdbfs report --json r.rdb | jq '.by_prefix[] | select(.name == "count:").memory')"

rdbfs report --format folded r.rdb > stacks
is "$(cut -d' ' -f1 stacks | xargs)" 'page: count: blob:;a%3Bb:'
is "$(awk -v all="$(memory)" '{ sum += $2 } END { print (sum - all) ^ 2 <= 4 }' stacks)" 1

# ncdu reads the file, and writes back what it has understood.
rdbfs report --format ncdu --by decoded --top 3 r.rdb > tree
ncdu -0 -f tree -o understood
is "$(jq '[.. | .asize? | numbers] | add' understood)" "$(rdbfs report --json r.rdb | jq .decoded_bytes)"
is "$(jq -c '.[3][1] | map(.name)' understood)" '["page:","db0 page:10","db0 page:11","db0 page:12","(17 smaller keys)"]'

says 'is a guess, as the model of redis-5.0 was not measured' rdbfs report --for redis-5.0 r.rdb
says 'in 1 key are a guess' rdbfs report "$CORPUS/redis-7.2-module.rdb" --type module
printf 'maxmemory 1gb\r\nmaxmemory-policy allkeys-lru\r\n' > redis.conf
# With such a policy, each of the 5000 integers needs an object of its own.
is $(($(memory --config redis.conf) - $(memory))) 80000
echo 'hash-max-listpack-entries many' > redis.conf
exits 2 'line 1: "many" is no value of hash-max-listpack-entries' rdbfs report --config redis.conf r.rdb
exits 2 'not text' rdbfs report --config r.rdb r.rdb
echo 'include /etc/redis/more.conf' > redis.conf
says 'includes /etc/redis/more.conf, which is not read' rdbfs report --config redis.conf r.rdb

jq -nc 'range(100) | {key: "k\(.)", type: "string", value: "v", freq: (. * 37 % 100)}' | rdbfs convert - -o lfu.rdb
is "$(rdbfs report --json --top 2 lfu.rdb | jq -c '[.hottest[] | [.path, .freq]], .idlest')" $'[["db0/k27",99],["db0/k54",98]]\n[]'
jq -nc 'range(100) | {key: "k\(.)", type: "string", value: "v", idle: (. * 86400)}' | rdbfs convert - -o lru.rdb
says '99 days' rdbfs report --top 1 lru.rdb
