# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/users.sh"

# mounts_read_only DUMP REASON
mounts_read_only() {
  says "$2" as 1001 rdbfs mount "$1" m
  exits nonzero Read-only as 1001 touch m/db0/k
  as 1001 rdbfs unmount m
}

cp dump.rdb ../locked.rdb
mounts_read_only ../locked.rdb 'is not writable'
cp dump.rdb theirs.rdb
chmod 666 theirs.rdb
mounts_read_only theirs.rdb 'could not keep the owner'

as 1001 rdbfs mount --output mine.rdb ../locked.rdb m
as 1001 touch m/db0/k
as 1001 rdbfs unmount m
says db0/k rdbfs ls mine.rdb
