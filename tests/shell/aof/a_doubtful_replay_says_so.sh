# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
resp <<< $'#TS:1700000100\nSET a 1\nFLUSHALL' > a.aof
says 'no command is as late as' rdbfs ls --before 2023-11-15T00:00:00Z a.aof

resp <<< $'MULTI\nSET a 1\nSET b 1\nEXEC\nSET c 1' > a.aof
says 'only a part of the transaction that starts with command 1' rdbfs ls --skip 3 a.aof
for whole in 1-4 2-3 5; do is "$(rdbfs ls --skip $whole a.aof 2>&1 > /dev/null)" ''; done

# The server never logged the expiry of what it had flushed.
resp > timed.aof << END
#TS:1700000100
RPUSH jobs old
PEXPIREAT jobs 1700000101000
HSETEX sums PXAT 1700000101000 FIELDS 1 n 5
FLUSHALL
#TS:1700000103
RPUSH jobs new
HINCRBY sums n 1
END
is "$(rdbfs export --skip 4 timed.aof | jq -c 'select(.key == "jobs") | [.value, .expires]')" '[["new"],null]'
is "$(rdbfs get --skip 4 timed.aof sums n)" 1
grep -av '^#' timed.aof > untimed.aof
says 'such as db0/jobs, expired' rdbfs ls --skip 4 untimed.aof

log_of 'EVAL script 0'
for command in export 'grep x' 'diff dump.rdb' ls info report 'get --key greeting'; do
  # shellcheck disable=SC2086
  exits 6 'any key may be wrong' rdbfs $command aof
done
log_of 'FT.CREATE index SCHEMA a TEXT'
exits 6 FT.CREATE rdbfs export aof
for command in ls report 'export --key greeting'; do
  # shellcheck disable=SC2086
  says greeting rdbfs $command aof
done
log_of 'FLUSHALL LAZILY'
says 'FLUSHALL LAZILY' rdbfs log --destructive aof
