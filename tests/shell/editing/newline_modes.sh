# shellcheck shell=bash
rdbfs mount dump.rdb m
echo 42 > m/db0/counter
holds m/db0/counter 42
echo 7 > m/db0/fresh
holds m/db0/fresh '7\n'
echo hi > m/db0/greeting
holds m/db0/greeting hi
printf 'hi\n\n' > m/db0/session:42
says saved rdbfs unmount m
lacks <(echo "$said") warning

rdbfs mount -o newline=raw dump.rdb m
echo 43 > m/db0/counter
holds m/db0/counter '43\n'
rdbfs unmount --discard m

rdbfs mount -o newline=text dump.rdb m
holds m/db0/user:1/name 'Grace\n'
holds m/db0/session:42 'hi\n\n\n'
# shellcheck disable=SC2012 # The size must be right as a listing gives it, too.
is "$(ls -l m/db0/ | awk '/counter/ {print $5}')" 3
echo Ada > m/db0/user:1/name
echo text > m/db0/new
printf '\xff\n' > m/db0/binary
holds m/db0/binary '\xff\n'
rdbfs unmount m
holds <(rdbfs get dump.rdb user:1 name) Ada
holds <(rdbfs get dump.rdb new) text
holds <(rdbfs get dump.rdb binary) '\xff\n'
