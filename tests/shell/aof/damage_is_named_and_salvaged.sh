# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
incr=aof/a.aof.1.incr.aof
log_of $'SET a 1\nMULTI\nSET b 1\nSET c 1\nEXEC'
cp $incr whole
first=$(resp <<< 'SET a 1' | wc -c)
for len in $(seq $((first + 1)) 7 $(($(wc -c < whole) - 1))); do
  head -c "$len" whole > $incr
  says 'as a server drops them' rdbfs ls aof --key '?'
  is "$(grep -v warning <<< "$said")" db0/a
done
says 'ends inside a transaction' rdbfs check aof

log_of $'SET a 1\nSET b 1\nSET c 1\nSET d 1'
cp $incr whole
flip $incr $((first + 4))
for command in ls info export log; do exits 5 "a.aof.1.incr.aof is damaged: byte $((first + 4))" rdbfs $command aof; done
also_said '--before 2 stops ahead of it'
exits 5 damaged rdbfs mount aof m
exits 5 '1 problem in 3 commands' rdbfs check aof
replays_as 'SET a 1' aof --before 2
replays_as 'MSET a 1 c 1 d 1' aof --salvage
exits 6 "bytes $first to $((2 * first)) after command 1 are lost" rdbfs log --salvage aof

# A wrong length looks like a cut tail.
{ head -c "$first" whole; printf '*3\r\n$3\r\nSET\r\n$999999999999\r\n'; tail -c +$((first + 1)) whole; } > $incr
exits 6 'seem to hold more commands' rdbfs ls aof
replays_as 'MSET a 1 b 1 c 1 d 1' aof --salvage
{ cat whole; head -c 5000 /dev/zero; } > $incr
exits 5 "byte $((4 * first))" rdbfs ls aof
replays_as 'MSET a 1 b 1 c 1 d 1' aof --salvage
tr -d '\r' < whole > $incr
exits 5 editor rdbfs ls aof

head -c -3 whole > $incr
echo 'file next seq 2 type i' >> aof/a.aof.manifest
exits 5 'aof/next is damaged: the manifest lists it' rdbfs ls aof
resp <<< 'SET e 1' > aof/next
exits 5 'the file ends inside a command' rdbfs ls aof
replays_as 'MSET a 1 b 1 c 1 e 1' aof --salvage

log_of 'SET a 1' other
truncate -s -1 other/a.aof.manifest
says 'a server refuses' rdbfs ls other
exits 5 'last line has no end' rdbfs check other
echo ' file ../dump.rdb' >> other/a.aof.manifest
exits 5 'a.aof.manifest is damaged: line 2' rdbfs ls other
log_of 'SET a 1' other
resp <<< 'SET a 2' > other/a.aof.2.incr.aof
exits 6 'newer than the manifest' rdbfs ls other
says db0/a rdbfs ls --partial other
flip other/a.aof.1.base.rdb 150
exits 5 a.aof.1.base.rdb rdbfs get other a
exits 5 a.aof.1.base.rdb rdbfs check other
