# shellcheck shell=bash
seq 30000 | sed 's/.*/{"key":"key:&","type":"hash","value":{"n":"value &","filler":"'"$(repeated x 100)"'"}}/' > keys.jsonl
rdbfs convert keys.jsonl dump.rdb --no-compression --db 0 -o all.rdb 2> /dev/null
rdbfs convert all.rdb --split 11 -o shards 2> /dev/null
gzip shards/slots-00000-*
zstd -q --rm shards/slots-01489-*
mkdir shards/7000
mv shards/slots-*-16383.rdb shards/7000/dump.rdb
echo notes > shards/README

quietly rdbfs diff all.rdb shards
quietly rdbfs diff shards all.rdb
for command in ls 'grep -F 777' export 'export --format csv'; do
  # shellcheck disable=SC2086 # It is several words.
  cmp <(rdbfs $command shards | sort) <(rdbfs $command all.rdb | sort)
done
cmp <(rdbfs ls shards) <(rdbfs ls --threads 1 shards)
cmp <(rdbfs ls shards) <(rdbfs ls --threads 7 shards)
is "$(rdbfs report --json shards | jq -c '[.keys, .bytes]')" "$(rdbfs report --json all.rdb | jq -c '[.keys, .bytes]')"
is "$(rdbfs info --json shards | jq -c '[.keys, (.shards | length)]')" "[$(rdbfs ls all.rdb | wc -l),11]"
says 'ok: 11 shards' rdbfs check shards
is "$(rdbfs get shards key:777 n)" 'value 777'
exits 1 'no such key' rdbfs get shards key:0
is "$(rdbfs ls -l shards --key key:24358 | awk '{ print $4, $5 }')" "$(cd shards && echo slots-00000-*) 0"
rdbfs convert shards -o merged.rdb 2> /dev/null
judged merged.rdb all.rdb
exits 6 'a part of the input' rdbfs convert shards -o shards/all.rdb

served all.rdb $'HSET key:5 n five\nDEL key:6\nSET new 1\nSAVE' later.rdb > /dev/null
rdbfs convert later.rdb --split 3 -o later 2> /dev/null
is "$(exiting 1 rdbfs diff shards later | sort | xargs)" '+ db0/new - db0/key:6 ~ db0/key:5/n'

rdbfs index shards 2> /dev/null
is "$(rdbfs info --json shards | jq '[.shards[].from_index] | all')" true
says 'value 777' rdbfs get shards key:777 n
is "$said" 'value 777'
cp dump.rdb shards/7000/dump.rdb.old
says 'dump.rdb.old is left out' rdbfs ls shards --key key:1
mkdir empty
exits 4 'no *.rdb file' rdbfs ls empty
