# shellcheck shell=bash
exec 3< dump.rdb
flock 3
exits 6 'already mounted' strace -f -e trace=flock -o calls rdbfs mount dump.rdb m 3<&-
is "$(grep -c 'flock(' calls)" 2
