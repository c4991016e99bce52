# shellcheck shell=bash
cp "$PROJECT"/tests/applications/{serialisers.rdb,customer.descriptors} .
mv serialisers.rdb dump.rdb
typed=protobuf:customer.descriptors:shop.Customer
rules=(--decoder 'brotli:*=brotli' --decoder 'snappy:*=snappy' --decoder 'deflate:*=deflate' --decoder "both:*=brotli+$typed" --decoder 'proto:*=protobuf')
says 'no format that rdbfs recognises' rdbfs get --decode dump.rdb brotli:1
is "$(rdbfs get --decode dump.rdb brotli:hash name 2>&1)" Ada
is "$(exiting 1 rdbfs grep --match-opaque 'no such text' dump.rdb "${rules[@]}" --key '[bsd]*' 2>&1)" ''
is "$(rdbfs grep 'write to ada' dump.rdb "${rules[@]}" --key '[bsd]*' | sort | paste -sd' ')" 'db0/brotli:1 db0/brotli:hash/body db0/deflate:1 db0/snappy:1'
is "$(rdbfs get dump.rdb brotli:hash "${rules[@]}" | jq -c '[.count, .name, .body[-3:]]')" '["3","Ada","com"]'

named='{"id":-42,"email":"ada@example.com","plan":"PAID","changes":[-1,300],"address":{"city":"London"},"cart":{"tea":2},"score":0.1,"tags":["new"],"active":true}'
for key in proto:plain proto:gzip; do is "$(rdbfs get dump.rdb $key --decoder "*=$typed" | jq -c .)" "$named"; done
is "$(rdbfs get dump.rdb both:1 "${rules[@]}" | jq -c .)" "$named"
is "$(rdbfs get dump.rdb proto:plain "${rules[@]}" | jq -c '[."1", ."2", ."5", ."6"]')" '[-42,"ada@example.com",{"1":"London"},{"1":"tea","2":2}]'
exits 6 'protobuf data is damaged' rdbfs get dump.rdb proto:plain --decoder '*=protobuf:customer.descriptors:shop.Customer.Address'
exits 6 'brotli data is damaged' rdbfs get dump.rdb snappy:1 --decoder '*=brotli'
mkdir values
printf '\x32\x05\x0a\x03tea' > values/default
printf 'H1' > values/word
printf '\x08\x01' | gzip | head -c 14 > values/cut
dump_of values small.rdb
is "$(rdbfs get small.rdb default --decoder "*=$typed" | jq -c .)" '{"cart":{"tea":0}}'
is "$(rdbfs get small.rdb word --decoder "*=$typed" | jq -c .)" '{"active":true}'
is "$(rdbfs get small.rdb word --decoder '*=protobuf')" H1
exits 6 'gzip data is damaged' rdbfs get small.rdb cut --decoder '*=protobuf'
exits 2 'try shop.Customer' rdbfs get dump.rdb proto:plain --decoder '*=protobuf:customer.descriptors:Customer'
exits 2 'GLOB=CODEC' rdbfs get dump.rdb proto:plain --decoder '*=xz'

is "$(rdbfs get dump.rdb twin --decoder 'twin=exec:A=b tr a-z A-Z')" 'PLAIN TWIN'
says db0/java:snappy rdbfs grep ada@example dump.rdb --key java:snappy --decoder '*=exec:echo nothing'
EDITOR='cat' exits 2 'name one element' rdbfs edit dump.rdb brotli:hash "${rules[@]}"
exits 6 'has failed' rdbfs get dump.rdb twin --decoder '*=exec:echo half; exit 3'
exits 6 'has printed nothing' rdbfs grep . dump.rdb --key twin --decoder '*=exec:false | cat'
exits 6 'limit of 64 MiB' rdbfs get dump.rdb twin --decoder '*=exec:yes'
exits 6 'more than 10 seconds' rdbfs get dump.rdb twin --decoder '*=exec:sleep 600 & echo $! > sleeper; wait'
gone "$(cat sleeper)"
exits 2 'never runs a command' rdbfs mount -o 'decoder=*=exec:cat' dump.rdb m
ln -s "$(command -v rdbfs)" mount.rdbfs
./mount.rdbfs dump.rdb m -s -o 'decoder=*=exec:rev'
holds m/db0/.decoded/twin 'plain twin'
rdbfs unmount m > /dev/null
rdbfs get dump.rdb twin --decoder '*=exec:sleep 600 & echo $! > orphan; wait' &
until [[ -s orphan ]]; do sleep 0.05; done
kill -KILL $!
gone "$(cat orphan)"

cp dump.rdb before.rdb
printf '#!/bin/sh\nrev\n' > reverse
chmod +x reverse
rdbfs mount dump.rdb m -o 'decoder=brotli:*=brotli' "${rules[@]:2}" --decoder 'twin=exec:./reverse'
holds m/db0/.decoded/twin 'niwt nialp'
refused 'Permission denied' 'echo x > m/db0/.decoded/twin'
for key in brotli:1 brotli:hash/body snappy:1 deflate:1; do
  sed -i s/ada@/bob@/ m/db0/.decoded/$key
  is "$(codec_of m/db0/$key)" "${key%%:*}"
done
echo 4 > m/db0/.decoded/brotli:hash/count
holds m/db0/brotli:hash/count 4
brotli -dc < m/db0/brotli:1 | grep -q bob@
rdbfs unmount m > /dev/null
is "$(exiting 1 rdbfs diff --values before.rdb dump.rdb "${rules[@]}" | grep -c 'bob@')" 4
