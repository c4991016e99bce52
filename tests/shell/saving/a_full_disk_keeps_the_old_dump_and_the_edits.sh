# shellcheck shell=bash
# isolated
mkdir disk
mount -t tmpfs -o size=256k none disk
cp dump.rdb disk/
rdbfs mount disk/dump.rdb m
head -c 1M /dev/urandom > value
cp value m/db0/big

refused 'No space left' 'sync m'
exits 3 'save --to' rdbfs save m
exits 3 'No space left' rdbfs unmount m
exits nonzero busy umount "$PWD/m"
cmp disk/dump.rdb dump.rdb
is "$(names disk)" dump.rdb
cmp value m/db0/big
says 'No space' fact last_save_error

rdbfs save --to elsewhere.rdb m
rdbfs get elsewhere.rdb big | cmp - value

mount -o remount,size=4m disk
sleep 0.6
rdbfs unmount m
rdbfs get disk/dump.rdb big | cmp - value
