# shellcheck shell=bash
# isolated
mount -t tmpfs none /dev
exits 3 'cannot open /dev/fuse' rdbfs mount dump.rdb m
also_said modprobe
[[ ! -e m ]]
