# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
rdbfs convert - --force -o dump.rdb 2> /dev/null << 'END'
{"key":"user:1","type":"string","value":"old"}
{"key":"user:2","type":"string","value":"old","expires":4102444800123,"idle":5000}
{"key":"gone","type":"string","value":"old","expires":1000}
{"db":3,"key":"third","type":"string","value":"old"}
END
serve 7000
url=unix://$HOME/node-7000/socket
on 7000 mset user:1 newer gone alive > /dev/null
says 'it would be 2 restored, 1 kept, 1 expired, 0 failed' rdbfs restore --dry-run dump.rdb "$url"
is "$(rdbfs restore --dry-run --replace dump.rdb "$url" 2> /dev/null | sort | xargs)" 'add db0/user:2 add db3/third expired db0/gone replace db0/user:1'
is "$(on 7000 dbsize)" 2
says '2 restored, 1 kept, 1 expired, 0 failed' rdbfs restore dump.rdb redis://127.0.0.1:7000
(($(on 7000 object idletime user:2) >= 5000))
is "$(on 7000 mget user:1 user:2 gone | xargs) $(on 7000 pexpiretime user:2) $(on 7000 -n 3 get third)" 'newer old alive 4102444800123 old'
says '3 restored, 0 kept, 1 expired' rdbfs restore --replace dump.rdb "$url"
is "$(on 7000 mget user:1 gone | xargs)" 'old alive'
says '1 restored' rdbfs restore dump.rdb "$url" --key user:1 --rename user:=was: --move-db 0=5
is "$(on 7000 -n 5 keys '*')" was:1
exits 1 'no key matches' rdbfs restore dump.rdb "$url" --key nothing

on 7000 config set maxmemory-policy allkeys-lfu > /dev/null
says '1 restored' rdbfs restore - "$url" <<< '{"key":"hot","type":"string","value":"x","freq":200}'
(($(on 7000 object freq hot) >= 199))

written 'FUNCTION LOAD "#!lua name=lib\nredis.register_function([[f]], function() return 7 end)"' library.rdb
says 'only with --functions' rdbfs restore library.rdb "$url"
is "$(on 7000 function list)" ''
says 'libraries: 1 restored' rdbfs restore --functions library.rdb "$url"
says 'libraries: 0 restored, 1 kept' rdbfs restore --functions library.rdb "$url"
is "$(on 7000 fcall f 0)" 7

on 7000 config set maxmemory-policy noeviction maxmemory 1 > /dev/null
exits 3 '0 restored, 0 kept, 1 expired, 3 failed' rdbfs restore --ignore-maxmemory --replace dump.rdb "$url"
also_said OOM
