# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000 --appendonly yes --appendfsync no --auto-aof-rewrite-min-size 100kb --auto-aof-rewrite-percentage 1 --hz 100
log=node-7000/appendonlydir
on 7000 mset a 0 b 0 > /dev/null
on 7000 -r -1 eval 'redis.call("incr", "a") redis.call("set", "filler", string.rep("x", 999)) redis.call("incr", "b")' 0 > /dev/null &
writer=$!
rdbfs mount $log m 2> /dev/null
mounted=$(cat m/db0/a)
last=$mounted
until (($(on 7000 info persistence | grep -oP 'aof_rewrites:\K\d+') > 20)); do
  read -r a b < <(rdbfs export $log --key '?' 2> /dev/null | jq -r .value | xargs)
  is "$a" "$b"
  ((a >= last))
  last=$a
done
kill $writer
((last > mounted))
is "$(cat m/db0/a) $(cat m/db0/b)" "$mounted $mounted"

# One file with a preamble, which grows.
{ cat dump.rdb; printf '*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n'; } > single.aof
rdbfs mount --replay single.aof s 2> /dev/null
printf '*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n' >> single.aof
holds s/db0/n 1
says Hello cat s/db0/greeting
