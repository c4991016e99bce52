# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/private_system.sh"

# umount_saves DUMP TEXT: an edit is in DUMP as soon as umount returns.
umount_saves() {
  printf %s "$2" > m/db0/greeting
  umount m
  cp "$1" copy
  is "$(rdbfs get copy greeting)" "$2"
  not_mounted m
}

says /sbin/mount.rdbfs rdbfs install-helpers
also_said umount.rdbfs
also_said /etc/filesystems
echo "$PWD/dump.rdb $PWD/m rdbfs noauto,pad=2,x-note=1 0 0" > /etc/fstab
cp "$CORPUS/redis-7.0-all.rdb" larger.rdb

mount -t rdbfs dump.rdb m
umount_saves dump.rdb typed
mount m
holds m/db0/queue/00 resize-image
umount_saves dump.rdb fstab
mount dump.rdb m
umount_saves dump.rdb bare
mount larger.rdb m
umount_saves larger.rdb 'bare, by a loop device'
mount -o ro larger.rdb m
refused Read-only 'touch m/db0/k'
umount m
rdbfs mount dump.rdb m
umount_saves dump.rdb direct
head -c 100k /dev/zero > other.img
refused 'not an RDB file' 'mount other.img m'

says 'removed /etc/filesystems' rdbfs uninstall-helpers
quietly find /sbin/ -maxdepth 1 -name '*rdbfs*'

# A list that was there keeps its other lines.
printf 'ext4\n*\n' > /etc/filesystems
rdbfs install-helpers
holds /etc/filesystems 'ext4\nrdbfs\n*\n'
rdbfs uninstall-helpers
holds /etc/filesystems 'ext4\n*\n'
