# shellcheck shell=bash
# isolated
mkdir state
mount -t tmpfs -o size=256K,mode=700 none state
head -c 1M /dev/urandom > large
rdbfs mount --log log -o fsync=defer dump.rdb m
printf before > m/db0/greeting
cp large m/db0/large
says 'cannot write the journal' rdbfs status m

# Only a save can make it durable now.
sync m/db0/large
is "$(fact saves)" 1
rdbfs get dump.rdb large | cmp - large
rdbfs unmount m

# What the journal did get is recovered, and the rest is named as missing.
cp "$PROJECT/docs/sample.rdb" dump.rdb
rdbfs mount --log log dump.rdb m
printf before > m/db0/greeting
cp large m/db0/large
crash
exits 1 'later edits are missing' rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting before'

mount -o remount,ro state
rdbfs mount --log log dump.rdb m
printf after > m/db0/greeting
says 'cannot write the journal' rdbfs unmount m
as_sample dump.rdb 'SET greeting after'

mkdir n
RDBFS_STATE_DIR=$PWD/n/state says 'the mount hides it' rdbfs mount --log log dump.rdb n
printf hidden > n/db0/greeting
rdbfs unmount n
as_sample dump.rdb 'SET greeting hidden'
