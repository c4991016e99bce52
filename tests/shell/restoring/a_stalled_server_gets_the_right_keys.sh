# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
on 7000 eval 'for n = 1, 100000 do redis.call("rpush", "list", redis.sha1hex(n)) end' 0 > /dev/null
save_as 7000 dump.rdb
serve 7001 --proto-max-bulk-len 1mb
url=redis://127.0.0.1:7001
hidden() { on 7001 keys 'rdbfs:*'; }

# A piece from a try that has timed out may still run, so the next try needs another key.
rdbfs restore --rate 2MB --timeout 1 dump.rdb $url 2> said &
eventually '[[ -n $(hidden) ]]'
first=$(hidden)
kill -STOP "$(pid_of 7001)"
sleep 1.5
kill -CONT "$(pid_of 7001)"
eventually "hidden | grep -v '^\$' | grep -qvF $first"
wait $!
is "$(digests 7001)" "$(digests 7000)"

# A key that expires while it waits for its server must not delete that server's key.
on 7001 mset brief alive > /dev/null
printf '{"key":"%s","type":"string","value":"old","expires":%s}\n' lasting 4102444800000 brief $(($(date +%s%3N) + 1500)) > keys.jsonl
says '1 restored, 0 kept, 1 expired' rdbfs restore --replace --rate 20B keys.jsonl $url
is "$(on 7001 get brief)" alive
