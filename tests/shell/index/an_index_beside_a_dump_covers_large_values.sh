# shellcheck shell=bash
written "EVAL \"for i = 1, 150000 do \
  local text = redis.sha1hex(i) \
  redis.call('hset', 'hash', 'f' .. i, text) redis.call('rpush', 'list', text) \
  redis.call('zadd', 'zset', i % 977, text) redis.call('sadd', 'set', text) \
  redis.call('xadd', 'stream', i .. '-0', 'f', text) redis.call('append', 'string', text .. text .. text) \
  end redis.call('hset', 'hash', 'long', redis.call('get', 'string'))\" 0
XGROUP CREATE stream group 0"
cp dump.rdb plain.rdb
rdbfs index dump.rdb
last=$(printf 149999 | sha1sum | cut -c-40)
paths=(hash/f149999 list/149998 "zset/$last" "set/$last" stream/149999-0 hash/absent list/150000 stream/0-1)
for path in "${paths[@]}"; do
  reads_little rdbfs get dump.rdb "db0/$path"
  mv output indexed
  reading rdbfs get plain.rdb "db0/$path"
  cmp indexed output
done

# digest DIR: what a mount shows, from the far end of each value first.
digest() {
  for file in string hash/long; do tail -c 1000 "$1/db0/$file"; done
  for path in "${paths[@]}" stream/.stream; do cat "$1/db0/$path" 2> /dev/null || echo absent; done
  for key in list zset stream; do in_order "$1/db0/$key" | md5sum; done
  md5sum < "$1/db0/string"
}
rdbfs mount -o ro plain.rdb p
expected=$(digest p)
rdbfs mount dump.rdb m
holds m/db0/hash/f149999 "$last"
(($(mount_has_read) < 1 << 20))
tail -c 10 m/db0/string > /dev/null
(($(mount_has_read) < 3 << 20))
is "$(digest m)" "$expected"
printf x > m/db0/hash/f75000
rm m/db0/list/7 m/db0/stream/70000-0
echo -1 > "m/db0/zset/$last"
rdbfs save --to edited.rdb m
rdbfs unmount --discard m
judged edited.rdb plain.rdb "HSET hash f75000 x
LREM list 1 $(printf 8 | sha1sum | cut -c-40)
XDEL stream 70000-0
ZADD zset -1 $last"

# The index fails when each value has been opened by it.
rdbfs mount -o ro dump.rdb m
head -c 1 m/db0/{string,hash/long,hash/f1,list/0,stream/1-0} > /dev/null
[[ -e m/db0/zset/$last && -e m/db0/set/$last ]]
truncate -s 4096 dump.rdb.rdbfs-index
is "$(digest m)" "$expected"
