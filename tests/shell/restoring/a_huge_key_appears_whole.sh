# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
on 7000 eval 'local call = redis.call
for n = 1, 100000 do
  local member = redis.sha1hex(n)
  call("sadd", "set", member)
  call("rpush", "list", member)
  call("hset", "hash", member, n)
  call("zadd", "zset", n / 7, member)
  call("xadd", "stream", n .. "-1", "f", member)
end
call("zadd", "zset", "-inf", "low")
call("pexpireat", "set", "4102444800123")
call("xgroup", "create", "stream", "group", 0)
call("xreadgroup", "group", "group", "reader", "count", 9, "streams", "stream", ">")
call("xdel", "stream", "3-1", "100000-1")' 0 > /dev/null
save_as 7000 dump.rdb
serve 7001 --proto-max-bulk-len 1mb
url=redis://127.0.0.1:7001

on 7001 sadd set newer > /dev/null
says '0 restored, 1 kept' rdbfs restore dump.rdb $url --key set
on 7001 -r -1 -i 0.001 scard set > sizes &
says '1 restored' rdbfs restore --replace --rate 8MB dump.rdb $url --key set
eventually "grep -q 100000 sizes"
is "$(grep -x '[0-9][0-9]*' sizes | head -n -1 | uniq | sed -n 1,2p | xargs)" '1 100000'
(($(grep -cx 1 sizes) > 20))
says '4 restored, 1 kept' rdbfs restore dump.rdb $url
is "$(digests 7001)" "$(digests 7000)"
is "$(on 7001 pexpiretime set) $(on 7001 ttl list)" '4102444800123 -1'
state() { on "$1" xinfo stream stream full count 9 | sed '/^radix-tree/,+1d'; }
is "$(state 7001)" "$(state 7000)"

# Ctrl-C leaves nothing, and nor does a hidden key that is evicted.
hidden() { on 7001 keys 'rdbfs:*'; }
for mishap in interrupt evict; do
  on 7001 flushall > /dev/null
  env --default-signal=INT rdbfs restore --rate 1MB dump.rdb $url --key list 2> said &
  eventually '[[ -n $(hidden) ]]'
  if [[ $mishap == interrupt ]]; then kill -INT $!; else on 7001 del "$(hidden)" > /dev/null; fi
  code=0
  wait $! || code=$?
  is "$mishap $code $(on 7001 dbsize)" "$mishap $([[ $mishap == evict ]] && echo 3 || echo 130) 0"
done
