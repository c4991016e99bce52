# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve 7000
fill 7000 2000
save_as 7000 lasting.rdb
# The table grows and shrinks, which makes SCAN repeat keys, and a value always names its own expiry.
churn='for n = 1, 20000 do redis.call("set", "churn:" .. n, 1) end for n = 1, 20000 do redis.call("del", "churn:" .. n) end'
on 7000 -r -1 -i 0.05 eval "$churn" 0 > /dev/null &
churning=$!
on 7000 -r -1 eval 'local at = 4102444800000 + redis.call("incr", "n") redis.call("set", "timed", at, "pxat", at)' 0 > /dev/null &
eventually '[[ $(on 7000 exists timed) == 1 ]]'
for _ in 1 2 3; do
  says 'out.rdb' rdbfs backup --force --via scan "$(url_of 7000)" out.rdb
  says '' rdbfs check out.rdb
  is "$(exiting 1 rdbfs diff lasting.rdb out.rdb | sort | paste -sd' ')" '+ db0/n + db0/timed'
  is "$(rdbfs get --json out.rdb timed | jq '.value == (.expires | tostring)')" true
done
kill $churning $!

# Reading leaves the idle times alone if the server allows that.
if [[ $(on 7000 client no-touch on) == OK ]]; then
  on 7000 dump string:1 | head -c -1 > payload
  on 7000 -X PAYLOAD restore idle 0 PAYLOAD idletime 5000 < payload > /dev/null
  says 'out.rdb' rdbfs backup --force --via scan "$(url_of 7000)" out.rdb
  (($(on 7000 object idletime idle) >= 5000))
else
  on 7000 config set maxmemory 4gb > /dev/null
  on 7000 config set maxmemory-policy allkeys-lru > /dev/null
  says 'counted each key as used' rdbfs backup --force --via scan "$(url_of 7000)" out.rdb
fi
