# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/users.sh"
chmod 600 dump.rdb
rdbfs mount dump.rdb m
echo secret > m/db0/secret-name
rdbfs save --to copy.rdb m
is "$(as 1001 cat m/db0/greeting)" 'Hello, world'
for path in m/db0/greeting m/db0/secret-name m/.rdbfs/changes copy.rdb "$(fact log)"; do
  exits 1 'Permission denied' as 1002 cat "$path"
done

# The control socket greets root, and hangs up on another user. In this network namespace, the only one is this mount's.
socket=$(grep -o -m1 '@rdbfs/.*' /proc/net/unix)
listen='
import socket, sys
control = socket.socket(socket.AF_UNIX)
control.connect("\0" + sys.argv[1][1:])
print(control.recv(99))'
says Hello /usr/bin/python3 -c "$listen" "$socket"
is "$(as 1002 /usr/bin/python3 -c "$listen" "$socket")" "b''"

rdbfs unmount m
chmod 644 dump.rdb
rdbfs mount dump.rdb m
is "$(as 1002 cat m/db0/counter)" 41
exits 1 'Permission denied' as 1002 rm -f m/db0/counter
