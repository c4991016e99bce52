# shellcheck shell=bash
# usage: FUNCTION   Has the function copy db0 from dump.rdb, on m, to copy.rdb, on n.

cp_r_out_and_back() {
  cp -r m/db0 disk/
  cp -r disk/db0 n/
}

cp_a_out_and_back() {
  cp -a m/db0 disk/
  cp -a disk/db0 n/
}

cp_a_between_mounts() { cp -a m/db0 n/; }

tar_out_and_back() {
  tar -C m -cf disk/t db0
  tar -C n -xf disk/t
  # Once more, over the files that are now there.
  tar -C n -xf disk/t
}

tar_with_attributes() { tar -C m --xattrs -c db0 | tar -C n --xattrs -x; }

rsync_out_and_back() {
  rsync -a m/db0 disk/
  rsync -a disk/db0 n/
  rsync -aI m/db0 n/
}

rsync_with_attributes() { rsync -aX m/db0 n/; }

rdbfs convert dump.rdb --drop --db 0 -o copy.rdb
rdbfs mount dump.rdb m
rdbfs mount copy.rdb n
mkdir disk
quiet_steps "$1"
quietly diff -r m/db0 n/db0
rdbfs unmount n
rdbfs mount copy.rdb n
quietly diff -r m/db0 n/db0
