# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
commands='SET greeting changed
DEL counter
HSET user:1 name Ada
RENAME tags labels
SELECT 5
RPUSH fresh a b
SWAPDB 0 2'
log_of "$commands"
served dump.rdb "$commands"$'\nSAVE' expected.rdb > /dev/null
sums=$(cksum aof/*)
for log in aof aof/a.aof.manifest; do
  replays_as "$commands" $log
  quietly rdbfs diff $log expected.rdb
  quietly rdbfs diff expected.rdb $log
done
same() { is "$(rdbfs "$1" aof "${@:2}" 2>&1 | sort)" "$(rdbfs "$1" expected.rdb "${@:2}" | sort)"; }
same ls
same ls --db 2 --type hash
same get greeting
same get --key 'gree*'
same get db2/user:1/name
same grep Ada
exits 1 'no such key' rdbfs get aof counter
changes() { exiting 1 rdbfs diff dump.rdb "$1" | sort; }
is "$(changes aof)" "$(changes expected.rdb)"
for selector in --expired=show --type=string; do
  is "$(rdbfs info --json aof $selector | jq -c .dbs)" "$(rdbfs info --json expected.rdb $selector | jq -c .dbs)"
done
says 'aof: 2 files; 6 commands replayed' rdbfs info aof
is "$(rdbfs report --json aof | jq .keys)" "$(rdbfs ls aof | wc -l)"
rdbfs export aof | rdbfs convert - -o exported.rdb 2> /dev/null
quietly rdbfs diff exported.rdb expected.rdb
says 'ok: 2 files, 6 commands' rdbfs check aof

rdbfs mount aof m 2> /dev/null
rdbfs mount -o ro expected.rdb e
diff -r m e
# A server saves a set in an order of chance.
lines() { (cd "$1/db2/.text" && grep -ra '' . | sort); }
diff <(lines m) <(lines e)
refused 'Read-only file system' 'printf x > m/db2/greeting'
rdbfs unmount m
is "$(cksum aof/*)" "$sums"
