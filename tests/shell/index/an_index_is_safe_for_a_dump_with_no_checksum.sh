# shellcheck shell=bash
large_dump first.rdb x --no-checksum
middle=$(($(grep -abo '35000 x' first.rdb | cut -d: -f1) + 100))
index=big.rdb.rdbfs-index
start_over() {
  rm -rf cache
  cp first.rdb big.rdb
  rdbfs index big.rdb 2> /dev/null
  pages=$(($(stat -c %s $index) / 4096))
}
zero() { dd if=/dev/zero of=$index bs=4096 seek="$1" count="$2" conv=notrunc status=none; }

# The last pages hold the root and the CRCs of the dump's blocks.
for back in 1 2 3 4 5 6; do
  start_over
  zero $((pages - back)) 1
  for key in 1 35000 70000; do says "$key x" rdbfs get big.rdb key:$key; done
done

# An overwrite under a mount is no touch, whether or not the index is still there to tell.
# shellcheck disable=SC2016
for damage in true 'zero 1 $pages'; do
  start_over
  rdbfs mount big.rdb m
  cat m/db0/key:35000 > /dev/null
  printf new > m/db0/key:5
  eval "$damage"
  flip big.rdb $middle
  flip big.rdb $((middle + 10000000))
  cp big.rdb theirs.rdb
  exits 1 'Input/output error' cat m/db0/key:{44500..45000}
  exits nonzero '' rdbfs save m
  rdbfs unmount --discard m
  cmp big.rdb theirs.rdb
done
