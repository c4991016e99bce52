# shellcheck shell=bash
# A rescue file keeps its edits through a lazy discard.
rdbfs mount dump.rdb m
printf kept > m/db0/greeting
printf X | dd of=dump.rdb bs=1 seek=100 conv=notrunc status=none
exits nonzero 'rdbfs recover' rdbfs save m
pid=$(fact pid)
exec 3< m
rdbfs unmount --discard --lazy m
exec 3<&-
gone "$pid"
cp "$PROJECT/docs/sample.rdb" dump.rdb
rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting kept'

# A dead mount's journal stays its own while another mount comes and goes.
start_afresh
rdbfs mount dump.rdb m
printf dropped > m/db0/greeting
pid=$(fact pid)
kill -9 "$pid"
gone "$pid"
says 'rdbfs recover' rdbfs mount -o ro dump.rdb n
rdbfs unmount n
says 'discarded the edits' rdbfs unmount --discard m
says 'nothing to recover' rdbfs recover dump.rdb

rdbfs mount dump.rdb m
printf saved > m/db0/greeting
sync m
cp "$PROJECT/docs/sample.rdb" new.rdb
mv new.rdb dump.rdb
says 'has been replaced' rdbfs unmount --discard m

# A journal that someone deletes is written again.
rdbfs mount dump.rdb m
printf 1 > m/db0/a
rm state/*.journal
printf 2 > m/db0/b
crash
rdbfs recover dump.rdb
as_sample dump.rdb $'SET a 1\nSET b 2'
