# shellcheck shell=bash
rdbfs mount dump.rdb m
printf A > m/db0/a
sync m
rdbfs convert --drop --key counter "$PROJECT/docs/sample.rdb" -o other.rdb
mv other.rdb dump.rdb
printf B > m/db0/b
stop
cp dump.rdb replaced.rdb

exits 6 --force rdbfs recover dump.rdb
cmp dump.rdb replaced.rdb
rdbfs recover --force dump.rdb
as_sample dump.rdb $'DEL counter\nSET a A\nSET b B'
