# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/users.sh"
as 1001 rdbfs mount dump.rdb m
is "$(as 1001 stat -c %u m/db0/greeting)" 1001
as 1001 sed -i s/Grace/Ada/ m/db0/user:1/name
as 1001 cp -a m/db0/queue m/db0/copy
as 1001 bash -c 'echo +1h > m/db0/.expires/copy'
exits nonzero 'Permission denied' as 1002 cat m/db0/greeting
exits 3 'another user' as 1002 rdbfs status m
as 1001 rdbfs unmount m
is "$(rdbfs get dump.rdb user:1 name)" Ada
is "$(stat -c %u dump.rdb)" 1001

rdbfs install-helpers
as 1001 rdbfs mount dump.rdb m
as 1001 bash -c 'printf x > m/db0/k'
as 1001 umount m
is "$(rdbfs get dump.rdb k)" x

exits 3 'install the package fuse3' as 1001 env PATH=/nowhere "$(command -v rdbfs)" mount dump.rdb m
