# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

serve_web
noisy_dump www/plain.rdb 20000
rdbfs convert www/plain.rdb -o www/packed.rdb.zst 2> /dev/null
for name in plain.rdb packed.rdb.zst; do
  # The first look leaves an index in the cache. The second round has one beside the object instead.
  exiting 1 rdbfs get "$WEB/$name" none 2> /dev/null
  for _ in cached beside; do
    for key in key:1 key:9876 key:20000; do
      faults
      is "$(rdbfs get "$WEB/$name" $key)" "$(rdbfs get www/plain.rdb $key)"
      at_most "$(request_count)" 8
      at_most "$(bytes_sent)" $((1 << 20))
    done
    rm -rf cache
    rdbfs index www/$name 2> /dev/null
  done
  faults
  rdbfs mount "$WEB/$name" m
  cmp m/db0/key:12345 <(rdbfs get www/plain.rdb key:12345 | tr -d '\n')
  at_most "$(bytes_sent)" $((2 << 20))
  rdbfs unmount m
done

# A server that ignores ranges sends the dump once.
faults
says 'checksum verified' rdbfs check "$WEB/flat/plain.rdb"
is "$(grep -c 'plain.rdb ' requests)" 1
faults
rdbfs mount --output out.rdb "$WEB/flat/plain.rdb" m
echo new > m/db0/key:5
rdbfs unmount m > /dev/null
is "$(grep -c 'plain.rdb ' requests)" 1
is "$(exiting 1 rdbfs diff www/plain.rdb out.rdb)" '~ db0/key:5'

# Without a checksum, two dumps can have the same size, end and time, and must still not share an index.
for name in aaa bbb; do
  printf '{"key":"%s","type":"string","value":"%s"}\n' $name 1 tail "$(repeated x 5000)" |
    rdbfs convert - --no-checksum --no-compression -o www/$name.rdb 2> /dev/null
done
touch -d yesterday www/aaa.rdb www/bbb.rdb
for place in "$WEB" "$WEB/flat"; do
  exits 1 'no such key' rdbfs get "$place/aaa.rdb" none
  is "$(rdbfs get "$place/bbb.rdb" bbb)" 1
done
