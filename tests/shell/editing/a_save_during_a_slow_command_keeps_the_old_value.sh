# shellcheck shell=bash
rdbfs mount dump.rdb m
mkfifo go
{
  read -r < go
  printf late
} > m/db0/greeting &
eventually '[[ ! -s m/db0/greeting ]]'
printf 1 > m/db0/other
sync m
sync m/db0/greeting
is "$(rdbfs get dump.rdb greeting)" 'Hello, world'

echo > go
wait $!
: > m/db0/counter
rdbfs unmount m
is "$(rdbfs get dump.rdb greeting)" late
quietly rdbfs get dump.rdb counter
