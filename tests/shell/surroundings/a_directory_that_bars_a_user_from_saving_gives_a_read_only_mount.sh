# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
add_user

mkdir -m 1777 sticky
install -m 666 /dev/null sticky/theirs.rdb
says sticky as_user rdbfs mount --output sticky/theirs.rdb dump.rdb m
exits nonzero Read-only as_user touch m/db0/k
as_user rdbfs unmount m

quietly as_user rdbfs mount --output sticky/mine.rdb dump.rdb m
as_user touch m/db0/k
as_user rdbfs unmount m
says db0/k rdbfs ls sticky/mine.rdb

mkdir -m 733 dropbox
says 'cannot be synced' as_user rdbfs mount --output dropbox/new.rdb dump.rdb m
as_user rdbfs unmount m
