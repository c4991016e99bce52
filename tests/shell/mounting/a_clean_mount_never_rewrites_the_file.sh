# shellcheck shell=bash
before=$(stat -c '%i %y' dump.rdb)
rdbfs mount dump.rdb m
grep -rq Grace m
chmod 600 m/db0/counter
touch m/db0/greeting
printf 'Hello, world' > m/db0/greeting
echo 12.50 > m/db0/scores/alice
is "$(fact dirty)" 0
is "$(stat -c %a m/db0/counter)" 600
printf x > m/db0/passing
rm m/db0/passing
mkdir m/db0/empty
sync m
says 'nothing to save' rdbfs save m
rdbfs unmount m
is "$(stat -c '%i %y' dump.rdb)" "$before"
