# shellcheck shell=bash
# isolated
# shellcheck disable=SC2016
# $1 is rclone's --vfs-cache-mode. The remote is a directory.
mkdir bucket remote
large_dump original.rdb
cp original.rdb bucket/big.rdb
rdbfs index bucket/big.rdb
"$RDBFS_TEST_SERVERS/rclone/bin/rclone" mount "$PWD/bucket" remote --config '' --cache-dir rclone-cache \
  --vfs-cache-mode "$1" --vfs-write-back 100ms --log-file rclone.log &
rclone=$!
eventually 'mountpoint -q remote'

reads_little rdbfs get remote/big.rdb key:69999
is "$(cut -c-7 output)" '69999 x'

rdbfs mount --output local.rdb remote/big.rdb m
cmp m/db0/key:70000 <(rdbfs get original.rdb key:70000)
(($(mount_has_read) < 1 << 20))
printf edited > m/db0/key:5
rdbfs unmount m
judged local.rdb original.rdb 'SET key:5 edited'

# A save there could overwrite someone else's upload, or leave no object at all.
says 'mounted read-only, because' rdbfs mount remote/big.rdb m
also_said --output
refused 'Read-only file system' 'printf edited > m/db0/key:5'
rdbfs unmount m
EDITOR='sed -i s/5/6/' exits 3 --output rdbfs edit remote/big.rdb key:5
exits 3 'object store' rdbfs convert --force dump.rdb -o remote/big.rdb
rdbfs mount dump.rdb m
exits 3 'object store' rdbfs save --to remote/copy.rdb m
rdbfs unmount m
cmp bucket/big.rdb original.rdb
eventually '[[ $(names bucket) == "big.rdb big.rdb.rdbfs-index" ]]'

rm remote/big.rdb.rdbfs-index
rdbfs index remote/big.rdb
eventually '[[ -e bucket/big.rdb.rdbfs-index ]]'
reads_little rdbfs get bucket/big.rdb key:69999

# Its change times are modification times, so nothing would show that a dump with no checksum was overwritten.
rdbfs convert dump.rdb --no-checksum -o bare.rdb
cp bare.rdb remote/
exits 3 'no checksum' rdbfs index remote/bare.rdb

umount remote
wait $rclone
