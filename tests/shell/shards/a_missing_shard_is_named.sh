# shellcheck shell=bash
numbered_dump keys.rdb 1 3000
rdbfs convert keys.rdb --split 3 -o shards 2> /dev/null
says 'ok: 3 shards' rdbfs check shards
mv shards/slots-05461-10922.rdb lost.rdb
present=$(rdbfs ls shards/slots-00000-05460.rdb | sed -n '1s|db0/||p')
absent=$(rdbfs ls lost.rdb | sed -n '1s|db0/||p')

names_it() {
  for command in check ls info report export 'grep nothing' 'diff keys.rdb' "get --key $absent" "ls --key $absent" 'convert -o all.rdb'; do
    # shellcheck disable=SC2086 # It is several words.
    exits 6 "$1" rdbfs $command shards
  done
  [[ ! -e all.rdb ]]
  exits 6 "$1" rdbfs check shards
  [[ $said != *'ok: 2 shards'* ]] || die "$said"
  # These answers do not depend on the missing shard.
  is "$(rdbfs get shards "$present" 2>&1) $(rdbfs ls shards --key "$present" 2>&1)" "value ${present#key:} db0/$present"
  says db0/ rdbfs ls shards --slot 0-5000
  says 'ok: 2 shards' rdbfs check --partial shards
  says "$1" rdbfs mount shards m
  says "$1" fact 'gaps[0]'
  rdbfs unmount m
}
names_it 'none has a key in the slots 54'
rdbfs index shards 2> /dev/null
names_it 'none has a key in the slots 54'
says wrote rdbfs convert --partial shards -o part.rdb

id() { repeated "$1" 40; }
cat > shards/nodes.conf << END
$(id a) 10.0.0.1:7000@17000 myself,master - 0 0 1 connected 0-5460
$(id b) 10.0.0.2:7000@17000 master - 0 0 2 connected 5461-10922
$(id c) 10.0.0.3:7000@17000 master - 0 0 3 connected 10923-16383
$(id d) 10.0.0.4:7000@17000 slave $(id a) 0 0 1 connected
vars currentEpoch 3 lastVoteEpoch 0
END
names_it 'shards/nodes.conf lists'
rm shards/nodes.conf
node() { jq -n --arg name "$(id "$1")" --argjson port "$2" --argjson slots "$3" '{$name, host: "10.0.0.1", $port, replicate: null, $slots}'; }
{ node a 7000 '[[0,5460]]'; node b 7001 '[[5461,10922]]'; node c 7002 '[[10923,16383]]'; } | jq -s . > nodes.json
cp nodes.json shards/
names_it 'the slots 5461-10922, which'
mv lost.rdb shards/
says 'ok: 3 shards' rdbfs check shards

# With so few keys, only the file can tell. An empty shard is not a missing one.
written $'SET b 1\nSET a 2' few.rdb
rdbfs convert few.rdb --split 3 -o few 2> /dev/null
cp nodes.json few/
says 'ok: 3 shards' rdbfs check few
rm few/slots-10923-*
exits 6 10923-16383 rdbfs check few

# A proxy picks the shard by another hash, and hash tags leave most slots empty.
mkdir proxy
numbered_dump proxy/a.rdb 1 1500
numbered_dump proxy/b.rdb 1501 3000
says 'ok: 2 shards' rdbfs check proxy
rdbfs export keys.rdb | sed -E 's/"key":"key:([0-9]*)([0-9])"/"key":"{t\2}\1"/' | rdbfs convert - --split 3 -o tagged 2> /dev/null
says 'ok: 3 shards' rdbfs check tagged
