# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of 'SET a 1'
resp <<< 'SET a 1' > plain.aof
sums=$(cksum aof/* plain.aof)
for part in aof/* plain.aof; do
  exits 6 'never writes' rdbfs convert --force dump.rdb -o "$part"
  exits 6 'never writes' rdbfs mount --force --output "$part" dump.rdb m
  exits 6 'never writes' rdbfs mount --log "$part" aof m
done
is "$(cksum aof/* plain.aof)" "$sums"

touch file
exits 3 'mount point' rdbfs mount --output fixed.rdb aof file/m
[[ ! -e fixed.rdb ]]

# It stands in for a Redis 6.2, which appends to a dump that commands follow.
mkdir live
cd live || exit
cp "$CORPUS/redis-6.2-preamble.aof" appendonly.aof
chmod u+w appendonly.aof
cp "$(command -v sleep)" ../redis-server
../redis-server 60 >> appendonly.aof &
appender=$!
eventually "[[ \$(cat /proc/$appender/comm) == redis-server ]]"
VISUAL=true exits 3 'never writes' rdbfs edit appendonly.aof counter
exits 6 'never writes' rdbfs convert --lossy --force appendonly.aof -o appendonly.aof
kill $appender
cmp appendonly.aof "$CORPUS/redis-6.2-preamble.aof"
