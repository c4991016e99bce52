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

rdbfs mount remote/big.rdb m
printf edited > m/db0/key:5
rdbfs save m
eventually '! cmp -s bucket/big.rdb original.rdb'
cmp m/db0/key:40000 <(rdbfs get original.rdb key:40000)
rm m/db0/key:60000
rdbfs unmount m
eventually '[[ $(rdbfs get --no-index bucket/big.rdb key:60000 2>&1) == *"no such key" ]]'
judged bucket/big.rdb original.rdb $'SET key:5 edited\nDEL key:60000'
rm -rf cache
exits 1 'no such key' rdbfs get remote/big.rdb key:60000
[[ ! -e cache ]]
reads_little rdbfs get remote/big.rdb key:69999
eventually '[[ $(names bucket) == "big.rdb big.rdb.rdbfs-index" ]]'

rm remote/big.rdb.rdbfs-index
rdbfs index remote/big.rdb
eventually '[[ -e bucket/big.rdb.rdbfs-index ]]'
reads_little rdbfs get bucket/big.rdb key:69999

# Its change times are modification times, so nothing would show that a dump with no checksum was overwritten.
rdbfs convert dump.rdb --no-checksum -o remote/bare.rdb
exits 3 'no checksum' rdbfs index remote/bare.rdb

# An interrupted rename may have left the only copy under its temporary name.
cp dump.rdb remote/.lost.rdb.rdbfs-tmp-x
rdbfs convert dump.rdb -o remote/lost.rdb
cmp dump.rdb remote/.lost.rdb.rdbfs-tmp-x
umount remote
wait $rclone
