# shellcheck shell=bash
rdbfs mount dump.rdb m
ls m/db0/queue > /dev/null
rm m/db0/queue/0
printf X | dd of=dump.rdb bs=1 seek=100 conv=notrunc status=none
exits nonzero 'rdbfs recover' rdbfs save m
rm m/db0/queue/1
exits nonzero 'rdbfs recover' rdbfs save m
rdbfs unmount --discard m

files=(state/*.rescue)
is ${#files[@]} 1
cp "$PROJECT/docs/sample.rdb" copy.rdb
rdbfs recover --dump copy.rdb "${files[0]}"
as_sample copy.rdb $'LPOP queue\nLPOP queue'
says 'nothing to recover' rdbfs recover --dump copy.rdb "${files[0]}"
as_sample copy.rdb $'LPOP queue\nLPOP queue'
