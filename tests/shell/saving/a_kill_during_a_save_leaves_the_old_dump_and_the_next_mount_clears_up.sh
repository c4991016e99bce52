# shellcheck shell=bash
source "$PROJECT/tests/support/slow_save.sh"
printf 1 > m/db0/k
sync m
printf 2 > m/db0/k
pid=$(fact pid)
rdbfs save --background m
mid_save
kill -9 "$pid"
gone "$pid"
exits 3 'is gone' rdbfs unmount m
says ok rdbfs check big.rdb.gz
says 'an interrupted save left behind' rdbfs mount big.rdb.gz m
holds m/db0/k 1
quietly find . -maxdepth 1 -name '*rdbfs-tmp*'
