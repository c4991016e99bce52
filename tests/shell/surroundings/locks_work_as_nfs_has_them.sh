# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

touch .dump.rdb.rdbfs-tmp-dead
exec 3> .dump.rdb.rdbfs-tmp-live
flock 3
says tmp-dead shimmed SHIM_NFS=1 rdbfs mount dump.rdb m 3>&-
[[ ! -e .dump.rdb.rdbfs-tmp-dead ]]
[[ -e .dump.rdb.rdbfs-tmp-live ]]
exits 6 'already mounted' shimmed SHIM_NFS=1 rdbfs mount dump.rdb n
exits 6 'mounted for writing' shimmed SHIM_NFS=1 rdbfs convert "$PROJECT/docs/sample.rdb" --force -o dump.rdb
printf 42 > m/db0/counter
rdbfs save m
exits 6 'already mounted' shimmed SHIM_NFS=1 rdbfs mount dump.rdb n
rdbfs unmount m

# Elsewhere the dump is not opened for writing.
rdbfs mount dump.rdb m
is "$(find "/proc/$(fact pid)/fd" -lname "$PWD/dump.rdb" -perm -200)" ''
