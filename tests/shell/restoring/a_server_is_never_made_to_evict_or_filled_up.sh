# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
url=redis://127.0.0.1:7000
# Little in the file, and 8 MiB in a server.
seq 8000 | sed "s/.*/{\"key\":\"key:&\",\"type\":\"string\",\"value\":\"$(repeated x 1000)\"}/" | rdbfs convert - -o big.rdb
serve 7000 --maxmemory 3mb --user blind on nopass '~*' +@all -info
evicted() { on 7000 info stats | grep -oP 'evicted_keys:\K\d+'; }
on 7000 set own value

for policy in allkeys-lru noeviction; do
  on 7000 config set maxmemory-policy $policy
  for flag in --dry-run --replace --functions; do
    exits 6 'left below its maxmemory' rdbfs restore $flag big.rdb $url
    also_said --ignore-maxmemory
  done
done
exits 6 'may not run INFO' rdbfs restore --user blind big.rdb $url
is "$(on 7000 dbsize) $(evicted)" '1 0'
says '1111 restored' rdbfs restore big.rdb $url --key 'key:1*'

# The keys that it has already need no room, so a second run is safe.
on 7000 config set maxmemory 14mb maxmemory-policy allkeys-lru
says '6889 restored, 1111 kept' rdbfs restore big.rdb $url
says '8000 kept' rdbfs restore big.rdb $url
says '8000 restored' rdbfs restore --replace big.rdb $url
is "$(on 7000 dbsize) $(evicted)" '8001 0'

# A limit that comes meanwhile stops it, with room left for the server's clients.
for policy in allkeys-lru noeviction; do
  on 7000 flushall
  on 7000 config set maxmemory 0 maxmemory-policy $policy
  rdbfs restore --rate 2000 big.rdb $url 2> said &
  eventually '(($(on 7000 dbsize) > 0))'
  on 7000 config set maxmemory 6mb
  exiting 6 wait $!
  grep -q 'stopped to spare the server' said
  is "$(on 7000 set own value) $(evicted)" 'OK 0'
done

on 7000 config set maxmemory 3mb maxmemory-policy allkeys-lru
says 'has evicted' rdbfs restore --ignore-maxmemory big.rdb $url

# In a cluster each node has its own limit.
cluster 7001 7002 7003
on 7002 config set maxmemory 3mb
exits 6 '127.0.0.1:7002 has' rdbfs restore big.rdb redis://127.0.0.1:7001
is "$(on 7001 dbsize)" 0
