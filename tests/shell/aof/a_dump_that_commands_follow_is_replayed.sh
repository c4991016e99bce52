# shellcheck shell=bash
source "$PROJECT/tests/support/logs.sh"
# The first is as Redis 6.2 writes it. The second has no aux field and no name that announce its commands.
{
  printf 'REDIS0009\xfa\x0caof-preamble\xc0\x01\xfe\x00\x00\x08greeting\x05stale\xff\0\0\0\0\0\0\0\0'
  resp <<< 'SET greeting fresh'
} > announced
{ cat dump.rdb; resp <<< 'SET greeting fresh'; } > joined
gzip -k announced
gzip < joined > joined.aof.gz

for file in announced announced.gz joined joined.aof.gz; do
  cp $file original
  quietly test "$(rdbfs get $file greeting 2>&1)" = fresh
  is "$(rdbfs grep fresh $file)" db0/greeting
  says '1 command' rdbfs check $file
  exits 1 '~ db0/greeting' rdbfs diff dump.rdb $file
  says 'mounted read-only' rdbfs mount $file m
  holds m/db0/greeting fresh
  rdbfs unmount m

  # The last of the two flags wins.
  is "$(rdbfs get --no-replay --replay $file greeting)" fresh
  base=$(rdbfs get --replay --no-replay $file greeting 2>&1)
  [[ $base == stale || $base == 'Hello, world' ]]
  quietly rdbfs mount -o replay,no-replay $file m
  holds m/db0/greeting "$base"
  refused 'Read-only file system' 'printf x > m/db0/greeting'
  rdbfs unmount m
  rdbfs convert --no-replay $file -o base.rdb
  is "$(rdbfs get base.rdb greeting)" "$base"
  rm base.rdb

  # Nothing writes to it.
  for flag in --replay --no-replay; do
    EDITOR='sed -i s/e/x/' exits nonzero --output rdbfs edit $flag $file greeting
    exits 6 'never writes' rdbfs convert $flag $file --force -o $file
  done
  exits 6 'never writes' rdbfs convert dump.rdb --force -o $file
  cmp $file original
done
is "$(rdbfs get - greeting < announced)" fresh
is "$(gzip < announced | rdbfs get - greeting)" fresh

# Where nothing shows the commands until the dump has been read, no stale value passes for an answer.
gzip < joined > hidden.gz
for command in 'get hidden.gz greeting' 'grep Hello hidden.gz' 'export hidden.gz' 'mount hidden.gz m'; do
  read -ra words <<< "$command"
  exits 6 'commands follow the dump' rdbfs "${words[@]}"
done
is "$(rdbfs get --replay hidden.gz greeting)" fresh

# A server refuses zeros after the commands.
{ cat announced; head -c 512 /dev/zero; } > zeros.aof
exits 5 problem rdbfs check --for redis-6.2 zeros.aof

log_of 'SET greeting fresh'
is "$(rdbfs get --no-replay aof greeting 2>&1)" 'Hello, world'
for file in aof/*.base.rdb aof/*.incr.aof; do exits 6 'give its directory' rdbfs get "$file" greeting; done
is "$(rdbfs get --no-replay aof/*.base.rdb greeting 2>&1)" 'Hello, world'
says SET rdbfs log aof/*.incr.aof
exits 2 'cannot go with --before' rdbfs get --no-replay --before 1 aof greeting
