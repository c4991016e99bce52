# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
resp <<< $'SET a 1\nINCR a' > plain.aof
gzip -k plain.aof
cp plain.aof nameless
for file in plain.aof plain.aof.gz nameless; do
  is "$(rdbfs get $file a 2>&1) $(rdbfs get - a < $file) $(rdbfs get <(cat $file) a)" '2 2 2'
done
: > empty.aof
quietly rdbfs ls empty.aof
cp plain.aof a.aof.2.incr.aof
exits 6 'only a part of an AOF' rdbfs ls a.aof.2.incr.aof
is "$(rdbfs get --partial a.aof.2.incr.aof a 2>&1)" 2
says INCR rdbfs log a.aof.2.incr.aof

{ cat dump.rdb; resp <<< $'SET greeting later\nDEL greeting'; } > both.aof
says Hello rdbfs get --no-replay both.aof greeting
exits 1 'no such key' rdbfs get both.aof greeting
exits 1 'no such key' rdbfs get --replay both.aof greeting
is "$(rdbfs get --before 2 both.aof greeting 2>&1) $(gzip < both.aof | rdbfs get --skip 2 - greeting 2>&1)" 'later later'
is "$(rdbfs log both.aof | wc -l)" 2
says Hello rdbfs get --replay dump.rdb greeting
says Hello rdbfs get --replay - greeting < <(cat dump.rdb)
exits 2 'it has none' rdbfs ls --before 1 dump.rdb
exits 2 'convert --salvage' rdbfs ls --salvage dump.rdb
exits 4 'not an AOF' rdbfs log dump.rdb
exits 6 'give its directory' rdbfs ls --replay "$CORPUS/redis-7.2-aof-base.rdb"

# An upgrade makes the single file the base, under its old name.
mkdir upgraded
cp both.aof upgraded/appendonly.aof
resp <<< 'SET greeting last' > upgraded/appendonly.aof.1.incr.aof
printf 'file appendonly.aof seq 1 type b\nfile appendonly.aof.1.incr.aof seq 1 type i\n' > upgraded/appendonly.aof.manifest
is "$(rdbfs get --before 2 upgraded greeting 2>&1) $(rdbfs get upgraded greeting 2>&1)" 'later last'
