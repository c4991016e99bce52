# shellcheck shell=bash
for saves in no yes; do
  start_afresh
  rdbfs mount --output out.rdb dump.rdb m
  rm m/db0/queue/0
  [[ $saves == no ]] || sync m
  rm m/db0/queue/1
  crash
  says out.rdb rdbfs recover dump.rdb
  cmp dump.rdb "$PROJECT/docs/sample.rdb"
  as_sample out.rdb $'LPOP queue\nLPOP queue'
done

# What a later mount has saved to the output stays.
start_afresh
rdbfs mount --output out.rdb dump.rdb m
printf A > m/db0/greeting
crash
sleep 0.05
rdbfs mount --output out.rdb dump.rdb m
printf B > m/db0/counter
rdbfs unmount m
exits 6 --force rdbfs recover dump.rdb
rdbfs recover --force dump.rdb
as_sample out.rdb $'SET greeting A\nSET counter B'

start_afresh
rdbfs mount --backup dump.rdb m
printf A > m/db0/greeting
crash
rdbfs recover dump.rdb
cmp dump.rdb.orig "$PROJECT/docs/sample.rdb"
as_sample dump.rdb 'SET greeting A'
