# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
numbered_dump a.rdb 1 20000
numbered_dump b.rdb 20001 20001 second
cat a.rdb b.rdb > joined.rdb
exits 6 'a second dump follows' rdbfs grep --replay second - < <(cat joined.rdb)
exits 6 'a second dump follows' rdbfs edit joined.rdb key:20001
EDITOR='sed -i s/value/new/' exits 6 'a second dump follows' rdbfs edit joined.rdb db0/key:1
cmp joined.rdb <(cat a.rdb b.rdb)

# A reader that stops early still hears of what was known before the first line.
cp a.rdb dump.rdb
log_of 'NEWCOMMAND'
for command in 'export aof' 'diff aof b.rdb'; do
  exits 6 'cannot replay' bash -o pipefail -c "rdbfs $command | head -c 1"
done

log_of $'SET a 1\nSET b secret\nSET c 1'
flip aof/a.aof.1.incr.aof 31
exits 6 'are lost' rdbfs grep --salvage secret aof

log_of 'FUNCTION NEWCOMMAND'
exits 6 'the function libraries may be wrong' rdbfs info aof

head -c 5000 a.rdb > cut.rdb
exits 6 'is not verified' rdbfs get cut.rdb key:1

log_of $'SELECT 20\nFLUSHDB'
exits 6 'databases 21' rdbfs check --for redis-7.4 aof
sed -i 1d aof/a.aof.manifest
exits 6 'the manifest lists no base' rdbfs ls aof
rm aof/*.manifest aof/*.incr.aof
exits 5 'no manifest' rdbfs ls aof
