# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
rdbfs install-helpers
mkdir m

# round PID VALUE MOUNT UMOUNT
round() {
  "$3" -N "$1" -t rdbfs "$PWD/dump.rdb" "$PWD/m"
  [[ ! -e m/db0 ]]
  printf %s "$2" > "/proc/$1/root$PWD/m/db0/greeting"
  "$4" -N "$1" "$PWD/m"
  is "$(rdbfs get dump.rdb greeting)" "$2"
  [[ ! -e /proc/$1/root$PWD/m/db0 ]]
}

unshare --mount sh -c 'touch ready; exec sleep 600' &
eventually '[[ -e ready ]]'
round $! 'through mount' mount umount
round $! directly mount.rdbfs umount.rdbfs

# A container has a /proc of its own, in which the helper is not.
unshare --mount --pid --fork --mount-proc sh -c 'touch contained; exec sleep 600' &
eventually '[[ -e contained ]]'
round $! contained mount.rdbfs umount.rdbfs

exits 3 namespace mount.rdbfs -N dump.rdb dump.rdb m

mount -t rdbfs dump.rdb m
umount.rdbfs dump.rdb
[[ ! -e m/db0 ]]
