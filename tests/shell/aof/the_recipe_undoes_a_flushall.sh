# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 6379 --appendonly yes --aof-timestamp-enabled yes
fill 6379 200
on 6379 bgrewriteaof > /dev/null
eventually 'on 6379 info persistence | grep -q aof_rewrites:1 && on 6379 info persistence | grep -q aof_rewrite_in_progress:0'
on 6379 set string:1 changed > /dev/null
expected=$(digests 6379)
sleep 1.1
on 6379 flushall > /dev/null
on 6379 set string:2 newer > /dev/null
recipe 'Undo a FLUSHALL' | sed 's|/var/lib/redis|node-6379|; s|/mnt/rdb|m|; s/48211/2/; s/^redis-cli/on 6379/; s/localhost/127.0.0.1/' > undo.sh
# shellcheck source=/dev/null
source undo.sh > said 2>&1
says '2  20' cat said
is "$(on 6379 get string:2)" newer
is "$(digests 6379 | grep -vP '^string:2\t')" "$(grep -vP '^string:2\t' <<< "$expected")"
