# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve 7000 --maxmemory-policy allkeys-random
each() { on 7000 eval "for n = 1, $1 do local v = string.rep(redis.sha1hex(n), 1) .. redis.sha1hex(-n) redis.call($2) end" 0 > /dev/null; }
each 20000 "'set', n, v"
each 100000 "'rpush', 'log', v"
each 10000 "'append', 'text', v"
on 7000 config set maxmemory $(($(stat_of 7000 used_memory) + 900000)) > /dev/null
url=$(url_of 7000)

# A list that only grows can be read in pieces.
on 7000 -r 1000 -i 0.002 rpush log more > /dev/null &
says '20002 keys' rdbfs backup "$url" out.rdb --via scan
wait $!
is "$(rdbfs get out.rdb log | head -n 100000 | cksum)" "$(on 7000 lrange log 0 99999 | cksum)"

on 7000 -r -1 -i 0.001 lmove log log left right > /dev/null &
exits 6 'would make the server evict keys' rdbfs backup "$url" moving.rdb --via scan
kill $!
is "$(stat_of 7000 evicted_keys)" 0

# To list so many pending entries, the server would send the whole stream in one reply.
serve 7001
on 7001 eval "for n = 1, 30000 do redis.call('xadd', 's', n .. '-1', 'f', string.rep('x', 1000)) end" 0 > /dev/null
on 7001 xgroup create s g 0 > /dev/null
on 7001 xreadgroup group g c streams s '>' > /dev/null
says '1 key' rdbfs backup --via scan "$(url_of 7001)" stream.rdb
is "$(stat_of 7001 'cmdstat_xinfo|stream')" ''
loads_as stream.rdb 7001
