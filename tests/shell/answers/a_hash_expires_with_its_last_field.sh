# shellcheck shell=bash
cat > keys.jsonl << 'END'
{"key":"gone","type":"hash","value":{"a":"1","b":"2"},"field_expires":{"a":1000,"b":2000}}
{"key":"half","type":"hash","value":{"a":"1","b":"2"},"field_expires":{"a":1000}}
{"key":"old","type":"string","value":"x","expires":3000}
END
rdbfs convert keys.jsonl --to redis-7.4 -o hashes.rdb
rdbfs index hashes.rdb
is "$(rdbfs ls --expired=hide hashes.rdb)" db0/half
is "$(rdbfs ls --expired hashes.rdb | xargs)" 'db0/gone db0/old'
is "$(rdbfs export --expired=hide hashes.rdb | jq -c '[.key, .value]')" '["half",{"b":"2"}]'
lacks <(rdbfs report --json --expired=hide hashes.rdb) gone
exits 1 '' rdbfs grep --expired=hide gone hashes.rdb
for flag in --no-index --no-decode; do exits 1 'no such key' rdbfs get $flag --expired=hide hashes.rdb gone; done
for input in keys.jsonl hashes.rdb; do
  says 'wrote 1 key' rdbfs convert $input --drop --expired --force -o live.rdb
  quietly rdbfs diff --expired=hide live.rdb hashes.rdb
done

# Without the selector they are shown, and get says what a server would make of them.
says 'the key expired at 1970-01-01T00:00:03.000Z' rdbfs get hashes.rdb old
says 'the field expired at 1970-01-01T00:00:01.000Z' rdbfs get hashes.rdb half a
is "$(rdbfs get hashes.rdb half b 2>&1)" 2
exits 1 --clear-expiries rdbfs export --format resp --key old --key half hashes.rdb
says 'the key expired at' rdbfs get hashes.rdb gone
says 'one of its fields expired at 1970-01-01T00:00:01.000Z' rdbfs get hashes.rdb half
is "$(rdbfs get --expired=hide hashes.rdb half 2>&1)" b=2

is "$(rdbfs ls --min-ttl never hashes.rdb) $(rdbfs ls --min-ttl 1h hashes.rdb)" 'db0/half db0/half'
is "$(rdbfs ls --max-ttl 1h hashes.rdb | xargs)" 'db0/gone db0/old'
says 'wrote 2 keys' rdbfs convert <(rdbfs export hashes.rdb) --max-ttl 1h -o short.rdb
is "$(rdbfs report --json hashes.rdb | jq '.by_expiry[0].keys')" 2

# A large hash is read twice for this, and a pipe cannot go back.
seq 300000 | awk '{ printf "%s\"field:%d\":\"%d\"", (NR > 1 ? "," : ""), $1, $1 }' > fields
echo "{\"key\":\"h\",\"type\":\"hash\",\"value\":{$(< fields)},\"field_expires\":{\"field:7\":4102444800000}}" | rdbfs convert - -o large.rdb
is "$(gzip < large.rdb | rdbfs get - h | wc -l)" 300000
is "$(gzip < large.rdb | rdbfs report --json - | jq .by_expiry)" "$(rdbfs report --json large.rdb | jq .by_expiry)"
