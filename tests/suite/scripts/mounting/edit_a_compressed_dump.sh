# shellcheck shell=bash
# usage: PACKER   Leaves the saved dump, unpacked, in plain.rdb.
packer=$1
"$packer" < dump.rdb > packed
rdbfs mount packed m
holds m/db0/user:1/name Grace
printf Ada > m/db0/user:1/name
rdbfs unmount m
"$packer" -dc < packed > plain.rdb
head -c 200 packed > short
exits 5 damaged rdbfs mount short m
