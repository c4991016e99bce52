# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
start=$(rdbfs info --json dump.rdb | jq -r .aux.ctime)
at() { date -u -d "@$((start + $1))" +%FT%TZ; }
log_of "#TS:$((start + 10))
SET a 1
MULTI
SET b 1
#TS:$((start + 20))
SET c 1
EXEC
#TS:$((start + 30))
SELECT 1
FLUSHALL
INCR a"
replays_as '' aof --before 1
replays_as '' aof --before "$(at 5)"
for point in 2 4 5 "$(at 20)" "$(at 11)"; do replays_as 'SET a 1' aof --before "$point"; done
says 'stops ahead of its MULTI, command 2' rdbfs ls aof --before 4
for point in 6 "$(at 30)" "@$((start + 30))999"; do replays_as 'MSET a 1 b 1 c 1' aof --before "$point"; done
for point in 8 "$(at 99)"; do replays_as $'FLUSHALL\nSELECT 1\nSET a 1' aof --before "$point"; done
replays_as $'MSET a 1 b 1 c 1\nSELECT 1\nSET a 1' aof --skip 6
replays_as 'SET c 1' aof --skip 1-3,6 --skip 7
is "$(exiting 1 rdbfs diff --before 7 aof aof)" '+ db1/a'
rdbfs mount -o ro,before=6,skip=1 aof m
[[ -e m/db0/c && ! -e m/db0/a ]]

exits 6 'older than the base' rdbfs ls aof --before "$(at -1)"
exits 6 'only 7 commands' rdbfs ls aof --before 9
exits 6 'only 7 commands' rdbfs ls aof --skip 8
exits 2 'time zone' rdbfs ls aof --before 2026-12-24T03:02:11
exits 2 'from 1' rdbfs ls aof --before 0
exits 2 rising rdbfs ls aof --skip 5-4
log_of 'SET a 1' untimed
exits 6 'no timestamps' rdbfs ls untimed --before "$(at 5)"
exits 2 'one AOF' rdbfs convert aof untimed --before 1 -o out.rdb
log_of $'SET a 1\n'"#TS:$((start + 10))"$'\nFLUSHALL' partly
exits 6 'no timestamps before command 2' rdbfs ls partly --before "$(at 5)"
replays_as 'SET a 1' partly --before "$(at 10)"

log_of $'DEL greeting\nRPUSH greeting x' retyped
says 'passed over 1 command that a server would refuse too; the first is command 2 (RPUSH)' rdbfs ls retyped --skip 1
