# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/private_system.sh"
rdbfs install-helpers
mkdir disk
mount -t tmpfs -o size=64k none disk
cp dump.rdb disk/
mount -t rdbfs disk/dump.rdb m
head -c 1M /dev/urandom > m/db0/big
exits 3 'No space left' umount m
is "$(stat -c %s m/db0/big)" 1048576

mount -o remount,size=4m disk
umount m
is "$(rdbfs get disk/dump.rdb big | wc -c)" 1048576
