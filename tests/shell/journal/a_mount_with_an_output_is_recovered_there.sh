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
