# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

# read_only WHY ARGUMENT...
read_only() {
  says "$1" "${@:2}" m
  [[ $said == *'mounted read-only'*--output* ]]
  refused Read-only 'touch m/db0/k'
  rdbfs unmount m
}

mkdir disk
mount -t tmpfs none disk
cp dump.rdb disk/
touch bound.rdb empty bound-output.rdb
mount --bind dump.rdb bound.rdb
mount --bind empty bound-output.rdb
read_only 'is a mount point' rdbfs mount bound.rdb
read_only 'is a mount point' rdbfs mount --output bound-output.rdb dump.rdb
rdbfs mount --output out.rdb bound.rdb m
printf 42 > m/db0/counter
rdbfs unmount m
judged out.rdb dump.rdb 'INCR counter'

mkdir logs
cp dump.rdb logs/
trap 'chattr -R -a logs' EXIT
chattr +a logs/dump.rdb
read_only append-only rdbfs mount logs/dump.rdb
chattr -a logs/dump.rdb
chattr +a logs
read_only append-only rdbfs mount logs/dump.rdb
read_only append-only rdbfs mount --output logs/new.rdb dump.rdb
is "$(names logs)" dump.rdb

read_only 'cannot be made' rdbfs mount --output /dev/pts/new.rdb dump.rdb
read_only 'hard link' shimmed SHIM_NO_LINKS=1 rdbfs mount --backup disk/dump.rdb
is "$(names disk)" dump.rdb
long=disk/$(printf 'x%.0s' {1..253})
cp dump.rdb "$long"
read_only 'too long' rdbfs mount --backup "$long"

mkfifo pipe
exits 6 'not a regular file' rdbfs mount --output pipe dump.rdb m
exits 6 'not a regular file' rdbfs mount --force --output disk dump.rdb m
