# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve 7000 --requirepass s3cret
on 7000 -a s3cret --no-auth-warning set greeting hello > /dev/null
url=$(url_of 7000)
is "$(rdbfs get redis://s3cret@127.0.0.1:7000 greeting)" hello
is "$(VALKEYCLI_AUTH=s3cret rdbfs get "$url" greeting)" hello
is "$(REDISCLI_AUTH=wrong VALKEYCLI_AUTH=s3cret rdbfs get valkey://127.0.0.1:7000 greeting)" hello
exits 3 'does not accept' rdbfs get redis://s3cret2@127.0.0.1:7000 greeting
lacks <(echo "$said") s3cret

serve 7001 --maxclients 2 --busy-reply-threshold 10
on 7001 set greeting hello > /dev/null
on 7001 acl setuser open on nopass '~*' +@all > /dev/null
is "$(REDISCLI_AUTH=for-another rdbfs get "$(url_of 7001)" greeting)" hello
is "$(rdbfs get redis://open@127.0.0.1:7001 greeting)" hello
exits 3 'as it has none' rdbfs get redis://:s3cret@127.0.0.1:7001 greeting

exec 3<> /dev/tcp/127.0.0.1/7001 4<> /dev/tcp/127.0.0.1/7001
for full in redis://:s3cret@127.0.0.1:7001 "$(url_of 7001)" "unix://$HOME/node-7001/socket"; do
  exits 3 'max number of clients' rdbfs restore dump.rdb "$full"
done
exec 3>&- 4>&-

# A script that keeps the server busy is waited for.
serve 7002 --busy-reply-threshold 10
on 7002 eval 'while true do end' 0 > /dev/null &
eventually 'on 7002 ping | grep -q BUSY'
exits 3 BUSY rdbfs restore dump.rdb "$(url_of 7002)" --timeout 1
rdbfs restore dump.rdb "$(url_of 7002)" --move-db 0=1 2> said &
sleep 0.5
on 7002 script kill > /dev/null
wait $!
is "$(on 7002 -n 1 dbsize)" 8

/usr/bin/python3 -m http.server --bind 127.0.0.1 7080 &> /dev/null &
eventually '(: < /dev/tcp/127.0.0.1/7080) 2> /dev/null'
exits 3 'does not answer as Redis' rdbfs report "$(url_of 7080)"
is "$(wc -l <<< "$said")" 1
