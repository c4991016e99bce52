# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"

# A server logs these spellings as they were sent. In the log, each ? becomes a zero byte.
log_of 'DELEX greeting
RPUSH l b a 0x10
LSET l 4294967297 c
SORT l ALPHA? GET #? STORE sorted
ZADD z -1 a 0 b 0x10 c 17 d
ZREMRANGEBYSCORE z ( 16?x
XADD s 2--0 f v'
sed -i 's/?/\x00/g' aof/a.aof.1.incr.aof
replays_as 'DEL greeting
RPUSH l b c 0x10
RPUSH sorted 0x10 b c
ZADD z -1 a 0 b 17 d
XADD s 2-0 f v' aof

# Releases differ on these counters, and a file of commands does not name its release.
resp > counters.aof <<< 'XADD read 1-1 f v
XGROUP CREATE read g 0 ENTRIESREAD 5
XADD added 1-1 f v
XADD added 2-1 f v
XGROUP CREATE added g $ ENTRIESREAD 2
XDEL added 1-1
XSETID added 2-1 ENTRIESADDED 1
XADD plain 1-1 f v
XGROUP CREATE plain g $ ENTRIESREAD 1'
is "$(exiting 6 rdbfs ls -l counters.aof 2> warnings | awk '$1 == "unknown" { print $NF }' | sort | xargs)" 'db0/added db0/read'
says 'only some releases allow' cat warnings
