# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve 7000 --maxmemory 4gb
each() { on 7000 eval "for n = 1, $1 do local v = string.rep(redis.sha1hex(n), 25) redis.call($2) end" 0 > /dev/null; }
each 20000 "'append', 'string', v"
each 20000 "'rpush', 'list', v"
each 20000 "'sadd', 'set', v"
each 30000 "'zadd', 'zset', n / 3, v"
each 20000 "'hset', 'hash', n, v"
each 20000 "'xadd', 'stream', n .. '-1', 'f', v, 'f', n"
on 7000 > /dev/null <<'END'
ZADD zset inf top -inf bottom 1e-320 tiny
PEXPIREAT list 4102444800123
HPEXPIREAT hash 4102444800456 FIELDS 2 7 8
XGROUP CREATE stream g 0
XGROUP CREATE stream unread $
XREADGROUP GROUP g ada COUNT 300 STREAMS stream >
XREADGROUP GROUP g bob COUNT 2 STREAMS stream >
XACK stream g 5-1
XDEL stream 2-1 20000-1
END
says '6 keys' rdbfs backup --via scan "$(url_of 7000)" out.rdb
is "$(stat_of 7000 cmdstat_dump)" ''
loads_as out.rdb 7000
save_as 7000 saved.rdb
quietly rdbfs diff saved.rdb out.rdb

# The pieces of a list that moves would not fit together.
on 7000 -r -1 -i 0.001 lmove list list left right > /dev/null &
rotating=$!
on 7000 -r -1 -i 0.001 hincrby hash counter 1 > /dev/null &
says 'kept changing' rdbfs backup --force --via scan "$(url_of 7000)" out.rdb
kill $rotating $!
also_said 'elements are not of one instant'
is "$(rdbfs get out.rdb list | sort | cksum)" "$(rdbfs get saved.rdb list | sort | cksum)"
is "$(exiting 1 rdbfs diff saved.rdb out.rdb --key hash)" '+ db0/hash/counter'
