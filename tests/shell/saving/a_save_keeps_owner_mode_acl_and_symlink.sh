# shellcheck shell=bash
mkdir real
mv dump.rdb real/
ln -s real/dump.rdb link.rdb
chown 1234:2345 real/dump.rdb
chmod 640 real/dump.rdb
setfacl -m u:77:r real/dump.rdb
# The new file must not inherit this one.
setfacl -d -m u:88:r real
before=$(getfacl -n real/dump.rdb)

rdbfs mount link.rdb m
is "$(stat -c %u:%g m/db0/greeting)" 1234:2345
printf x > m/db0/greeting
rdbfs unmount m
[[ -L link.rdb ]]
is "$(getfacl -n real/dump.rdb)" "$before"
is "$(rdbfs get link.rdb greeting)" x
