# shellcheck shell=bash
cp dump.rdb original
rdbfs mount dump.rdb m
pid=$(fact pid)
printf ours > m/db0/greeting
sync m
rm dump.rdb
says saved rdbfs save m

cp original new
mv new dump.rdb
exits 6 replaced rdbfs unmount m
kill "$pid"
gone "$pid"
rdbfs recover state/*.rescue
is "$(rdbfs get dump.rdb greeting)" ours
