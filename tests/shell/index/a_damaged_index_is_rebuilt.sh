# shellcheck shell=bash
large_dump big.rdb
rdbfs index big.rdb
index=big.rdb.rdbfs-index
cp $index sound
size=$(stat -c %s sound)
pages=$((size / 4096))
zero() { dd if=/dev/zero of=$index bs=4096 seek="$1" count="$2" conv=notrunc status=none; }
for damage in 'truncate -s 0 $index' 'truncate -s -4096 $index' 'flip $index 12' 'flip $index 20' 'zero 1 100' \
  "zero 100 $((pages - 105))" "zero $((pages - 5)) 3" "zero $((pages - 2)) 1" "zero $((pages - 1)) 1"; do
  rm -rf cache
  cp sound $index
  eval "$damage"
  says '35000 x' rdbfs get big.rdb key:35000
  exits 1 'no such key' rdbfs get big.rdb absent
  reads_little rdbfs get big.rdb key:69000
  is "$(cut -c-7 output)" '69000 x'
done

# Under a mount, with an edit that was made before.
for next in 'ls -f m/db0' 'cat m/db0/key:69000' 'rdbfs save m'; do
  rm -rf cache
  cp big.rdb edited.rdb
  index=edited.rdb.rdbfs-index
  cp sound $index
  rdbfs mount edited.rdb m
  printf new > m/db0/key:5
  zero 1 "$pages"
  $next > /dev/null
  holds m/db0/key:5 new
  is "$(in_order m/db0 | wc -l)" 70000
  rdbfs unmount m
  exits 1 '' rdbfs diff --no-index big.rdb edited.rdb
  is "$said" '~ db0/key:5'
done
