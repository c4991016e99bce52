# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
base=aof/a.aof.1.base.rdb
incr=aof/a.aof.1.incr.aof
log_of 'SET a 1'
: > $base
for command in ls check; do exits 5 'the base is empty' rdbfs $command aof; done
log_of 'SET a 1'
flip $base 0
exits 5 'does not start as a dump' rdbfs convert --salvage aof -o out.rdb

# The keys of a preamble outlive damage to its header.
cat $base $incr | tee damaged.aof > damaged.bin
for ending in aof bin; do rdbfs convert --salvage --to redis-7.2 damaged.$ending -o $ending.rdb; done
rdbfs diff aof.rdb bin.rdb

log_of 'SET a 1'
rm aof/a.aof.manifest
exits 5 'no manifest' rdbfs convert aof -o out.rdb

log_of $'SET a 1\nSET b 1\nSET c 1\nSET d 1'
sed -i '4s/1/999/' $incr
exits 6 'seem to hold more commands' rdbfs convert aof -o out.rdb
for command in export ls info log check; do exits nonzero '' rdbfs $command aof; done
replays_as 'MSET b 1 c 1 d 1' aof --salvage

# A timestamp right after damage still counts.
{ resp <<< $'#TS:1700000100\nSET a 1'; printf garbage; resp <<< $'#TS:1700000200\nFLUSHALL'; } > late.aof
is "$(exiting 6 rdbfs ls --salvage --before 2023-11-14T22:16:00Z late.aof 2> /dev/null)" db0/a
resp <<< $'#TS:1700000100\nSET a 1\n#TS:17000002x0\nFLUSHALL' > late.aof
says 'is no number' rdbfs check late.aof
