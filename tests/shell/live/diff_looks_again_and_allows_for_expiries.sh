# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

for port in 7000 7001; do
  serve_diskless $port
  fill $port 50
done
save_as 7000 backup.rdb
old=$(url_of 7000) new=$(url_of 7001)
quietly rdbfs diff "$old" "$new"

# The key is missing from the first look, and is there for the second.
late() {
  local before
  on 7001 del zset:1 > /dev/null
  before=$(stat_of 7001 sync_full)
  on 7001 config set rdb-key-save-delay 4000 > /dev/null
  rdbfs diff "$1" "$new" &
  eventually "[[ \$(stat_of 7001 rdb_bgsave_in_progress) == 1 && \$(stat_of 7001 sync_full) != $before ]]"
  on 7001 zadd zset:1 1 m > /dev/null
  wait $!
  on 7001 config set rdb-key-save-delay 0 > /dev/null
}
late backup.rdb
late "$old"

on 7001 > /dev/null <<'END'
DEL zset:2
PEXPIREAT string:1 4102444803000
PEXPIREAT string:2 4102444809000
SET string:3 other PXAT 4102444809000
FUNCTION LOAD "#!lua name=lib\nredis.register_function('f', function() return 1 end)"
END
is "$(exiting 1 rdbfs diff "$old" "$new" --ttl-tolerance 5s | cut -f1 | sort -u | paste -sd' ')" \
  '+ .rdbfs/functions/lib - db0/zset:2 ~ db0/string:2 ~ db0/string:3'
counts() { exiting 1 rdbfs diff backup.rdb "$new" --key 'string:*' --stat --json "$@" | jq -c '[.changed, .expiry]'; }
is "$(counts)" '[1,2]'
is "$(counts --ttl-tolerance 5s)" '[1,1]'
exits 1 'changed     expiry  prefix' rdbfs diff backup.rdb "$new" --stat

# A key that has expired since the backup is no loss.
written $'SET brief 1 PX 1500\nSET lasting 1' brief.rdb
on 7000 flushall > /dev/null
says '2 restored' rdbfs restore brief.rdb "$old"
eventually '[[ $(on 7000 exists brief) == 0 ]]'
quietly rdbfs diff brief.rdb "$old"
exits 1 '- db0/brief' rdbfs diff brief.rdb "$old" --expired=show

with_field() { echo "{\"key\":\"h\",\"type\":\"hash\",\"value\":{\"f\":\"$3\"},\"field_expires\":{\"f\":$2}}" | rdbfs convert - --to redis-7.4 -o "$1" 2> /dev/null; }
with_field a.rdb 4102444800000 v
with_field b.rdb 4102444803000 v
with_field c.rdb 4102444803000 w
quietly rdbfs diff a.rdb b.rdb --ttl-tolerance 3s
exits 1 '"changed":0,"expiry":1' rdbfs diff a.rdb b.rdb --ttl-tolerance 2s --stat --json
exits 1 '"changed":1,"expiry":0' rdbfs diff a.rdb c.rdb --ttl-tolerance 3s --stat --json
