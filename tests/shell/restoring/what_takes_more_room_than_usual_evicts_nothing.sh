# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
url=redis://127.0.0.1:7000
serve 7000 --maxmemory-policy allkeys-lru --hash-max-listpack-entries 0 --user blind on nopass '~*' +@all -config
stat_of() { on 7000 info | grep -oP "^$1:\K\d+"; }
# leave BYTES: sets the limit that far above what the server uses.
leave() { on 7000 config set maxmemory $(($(stat_of used_memory) + $1)); }
on 7000 eval "for n = 1, 2000 do redis.call('set', 'own:' .. n, string.rep('x', 500)) end" 0

# These hashes take 1 MB with the default settings, and several times as much here.
fields=$(seq 100 | sed 's/.*/"&":"1"/' | paste -sd,)
seq 1500 | sed "s/.*/{\"key\":\"h:&\",\"type\":\"hash\",\"value\":{$fields}}/" | rdbfs convert - -o hashes.rdb
leave 2500000
exits 6 'nothing was restored' rdbfs restore hashes.rdb $url
is "$(on 7000 dbsize)" 2000
# A user who cannot read the settings is stopped on the way.
exits 6 'stopped to spare' rdbfs restore --user blind hashes.rdb $url
is "$(stat_of evicted_keys)" 0

# A server holds a large value and its command at once.
printf '{"key":"big","type":"string","value":"%s"}' "$(head -c 6400000 /dev/urandom | base64 -w0)" | rdbfs convert - -o big.rdb
for room in 17 18 19 20 22 24 26 28 30; do
  on 7000 del big
  leave $((room << 20))
  rdbfs restore big.rdb $url || is $? 6
  is "$room: $(stat_of evicted_keys)" "$room: 0"
done
is "$(on 7000 exists big)" 1

# Even the questions about which keys it has would push a full server over its limit.
on 7000 del big
leave 30000
exits 6 'nothing was restored' rdbfs restore hashes.rdb $url
is "$(stat_of evicted_keys)" 0
