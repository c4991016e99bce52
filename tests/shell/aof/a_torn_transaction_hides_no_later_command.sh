# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of $'SET a 1\nMULTI\nSET torn x\nSELECT 0\nSET later 2\nFLUSHALL'
for command in ls export check 'ls --before 5' 'get --key later' 'convert -o out.rdb'; do
  # shellcheck disable=SC2086 # It is several words.
  exits 6 '--skip 2-3' rdbfs $command aof
done
says '--skip 2-3' rdbfs log aof
replays_as 'MSET a 1 later 2' aof --skip 2-3 --before 5
quietly rdbfs ls aof --skip 2-3
says 'ok: 2 files' rdbfs check aof --skip 2-3

# The server may go on in another db, and may write whole transactions later.
log_of $'SELECT 0\nMULTI\nSET torn x\nSELECT 1\nSET torn y\nSELECT 1\nSET later 2\nMULTI\nSET b 1\nEXEC'
exits 6 '--skip 1-3' rdbfs ls aof
replays_as $'SELECT 1\nMSET later 2 b 1' aof --skip 1-3
log_of "$(echo MULTI; seq 200 | sed 's/.*/SET k& 1/')"
exits 6 '--skip 1-201' rdbfs ls aof
replays_as PING aof --skip 1-201

# A short end without EXEC is what a server drops, and a whole transaction may change its db.
log_of $'SET a 1\nMULTI\nSELECT 1\nSET torn x'
says 'as a server drops them' rdbfs ls aof
log_of $'MULTI\nSET a 1\nSELECT 1\nSET b 1\nEXEC'
says 'stops ahead of its MULTI' rdbfs ls aof --before 4
replays_as $'SET a 1\nSELECT 1\nSET b 1' aof
