# shellcheck shell=bash
large_dump big.rdb
rdbfs index big.rdb
flip big.rdb $(($(grep -abo '35000 x' big.rdb | cut -d: -f1) + 100))
cp big.rdb damaged.rdb
exits 5 'not what they were when it was indexed' rdbfs get big.rdb key:35000
exits 5 'wrong checksum' rdbfs check big.rdb
exits 5 'wrong checksum' rdbfs mount --verify big.rdb m

rdbfs mount big.rdb m
exits 1 'Input/output error' cat m/db0/key:35000
printf new > m/db0/key:5
exits 5 'not what they were' rdbfs save m
rdbfs unmount --discard m
cmp big.rdb damaged.rdb

# A touch does no harm, and an overwrite is noticed in bytes that were never read.
large_dump big.rdb
rdbfs index big.rdb
rdbfs mount big.rdb m
touch big.rdb
printf new > m/db0/key:5
flip big.rdb 50000000
exits nonzero '' rdbfs save m
exits 1 'Input/output error' cat m/db0/key:100
