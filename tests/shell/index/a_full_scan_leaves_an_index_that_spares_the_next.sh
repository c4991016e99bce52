# shellcheck shell=bash
large_dump big.rdb
rm -rf cache
rdbfs info dump.rdb > /dev/null
reads_much rdbfs info --no-index big.rdb
cp output scanned
rdbfs get big.rdb key:1 > /dev/null
rdbfs mount -o index=off big.rdb m
ls m
rdbfs unmount m
is "$(find . -path './cache/*')" ''

for scan in 'rdbfs ls big.rdb' 'rdbfs mount big.rdb m; ls m; rdbfs unmount m'; do
  rm -rf cache
  eval "$scan" > /dev/null
  is "$(stat -c %a cache cache/* | xargs)" '700 600'
  (($(stat -c %s cache/*) <= 16 * 70000))
  reads_little rdbfs get big.rdb key:70000
  is "$(cut -c-7 output)" '70000 x'
  reads_little rdbfs get big.rdb key:0
  holds output ''
  reads_little rdbfs info big.rdb
  is "$(sed 's/not verified now.*/verified/' output)" "$(cat scanned)"
done
exits 1 'no such key' rdbfs get big.rdb key:1 --type hash
reads_much rdbfs get --no-index big.rdb key:70000
reads_much rdbfs check big.rdb

rdbfs mount big.rdb m
is "$(ls m)" db0
is "$(cut -c-7 m/db0/key:70000)" '70000 x'
(($(mount_has_read) < 1 << 20))
is "$(in_order m/db0 | md5sum)" "$(seq -f key:%g 70000 | md5sum)"
printf edited > m/db0/key:35000
rm m/db0/key:7
printf new > m/db0/new
cp big.rdb original.rdb
rdbfs save m
reads_little rdbfs get big.rdb key:35000
holds output edited
printf again > m/db0/key:35000
rdbfs unmount m
reads_little rdbfs get big.rdb key:35000
holds output again
judged big.rdb original.rdb $'SET key:35000 again\nDEL key:7\nSET new new'
