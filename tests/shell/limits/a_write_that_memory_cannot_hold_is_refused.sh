# shellcheck shell=bash
head -c 30M /dev/urandom > large
(
  ulimit -v 300000
  rdbfs mount dump.rdb m
)
printf kept > m/db0/greeting
for ((count = 0; count < 20; count++)); do
  { cp large "m/db0/large$count" && printf x >> "m/db0/large$count"; } 2> complaint || break
done
says 'Cannot allocate memory' cat complaint
((count > 1))
unmount_after_refusal
is "$(served dump.rdb 'GET greeting')" kept
rdbfs get dump.rdb "large$((count - 1))" | cmp - <(cat large; printf x)
