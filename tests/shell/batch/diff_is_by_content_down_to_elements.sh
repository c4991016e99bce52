# shellcheck shell=bash
quietly rdbfs diff "$CORPUS/redis-8.8-all.rdb" "$CORPUS/redis-8.8-all.rdb"
quietly rdbfs diff --type string,list,set,zset --key '[ilsz]*' "$CORPUS/redis-6.2-all.rdb" "$CORPUS/valkey-9.1-all.rdb"

cp dump.rdb new.rdb
rdbfs mount new.rdb m
cd m/db0
printf x > queue/0.5
rm tags/red greeting
echo 8 > scores/bob
printf 1 > user:1/age
rm .expires/session:42
rm counter
mkdir counter
touch counter/f n
jq '.groups = []' events/.stream | sponge events/.stream
cd ../..
rdbfs unmount m

exits 1 '' rdbfs diff dump.rdb new.rdb
is "$(sort -k2 <<< "$said" | tr -s '\t ' ' ')" '~ db0/counter type string -> hash
~ db0/events/.stream
- db0/greeting
+ db0/n
+ db0/queue/1
~ db0/scores/bob
~ db0/session:42 expiry 2100-01-01T00:00:00.000Z -> never
- db0/tags/red
+ db0/user:1/age'
